//! The addresses at which compiled code calls Rust functions.
//!
//! On x86-64 that code follows the System V convention, whatever the system. So on Windows each function gets
//! an adapter of that convention, into which the compiler can inline it.

/// The address at which compiled code calls a function of the C convention, with a token for each parameter:
/// `callee!("C" power[_, _])`.
#[cfg(not(all(windows, target_arch = "x86_64")))]
#[macro_export]
macro_rules! callee {
    ($abi:literal $function:path[$($parameter:tt),* $(,)?]) => {
        $function as *const () as usize
    };
}

/// The address at which compiled code calls a function of the C convention, with a token for each parameter:
/// `callee!("C" power[_, _])`.
#[cfg(all(windows, target_arch = "x86_64"))]
#[macro_export]
macro_rules! callee {
    ($abi:literal $function:path[$($parameter:tt),* $(,)?]) => {{
        struct Own;
        impl $crate::adapters::Function for Own {
            const ADDRESS: *const () = $function as *const ();
        }
        let typed = $function as unsafe extern $abi fn($($crate::callee!(@type $parameter)),*) -> _;
        $crate::adapters::Signature::adapter_of::<Own>(typed)
    }};
    (@type $parameter:tt) => { _ };
}

/// What [`callee!`] is made of, where it needs anything.
pub mod adapters {
    /// Names a function by a type, so that an adapter can be made for it alone.
    #[cfg(all(windows, target_arch = "x86_64"))]
    pub trait Function {
        /// Where it is.
        const ADDRESS: *const ();
    }

    /// The type of a pointer to a function.
    #[cfg(all(windows, target_arch = "x86_64"))]
    pub trait Signature {
        /// The address of an adapter for `F`, which may be called only if `F` has this type.
        fn adapter_of<F: Function>(self) -> usize;
    }

    #[cfg(all(windows, target_arch = "x86_64"))]
    macro_rules! signatures {
        ($($abi:literal ($($argument:ident: $own:ident),*);)*) => {$(
            impl<$($own,)* R> Signature for unsafe extern $abi fn($($own),*) -> R {
                fn adapter_of<F: Function>(self) -> usize {
                    /// A panic ends here, as it does at a compiled frame on other systems. Callers compare its
                    /// address, so it must not be copied.
                    #[inline(never)]
                    unsafe extern "sysv64" fn adapter<F: Function, $($own,)* R>($($argument: $own),*) -> R {
                        // SAFETY: the caller's promise.
                        unsafe {
                            let function: unsafe extern $abi fn($($own),*) -> R = std::mem::transmute(F::ADDRESS);
                            function($($argument),*)
                        }
                    }
                    adapter::<F, $($own,)* R> as *const () as usize
                }
            }
        )*};
    }

    #[cfg(all(windows, target_arch = "x86_64"))]
    signatures! {
        "C" ();
        "C" (a: A);
        "C" (a: A, b: B);
        "C" (a: A, b: B, c: C);
        "C" (a: A, b: B, c: C, d: D);
        "C" (a: A, b: B, c: C, d: D, e: E);
        "C" (a: A, b: B, c: C, d: D, e: E, g: G);
        "C-unwind" (a: A, b: B, c: C);
        "C-unwind" (a: A, b: B, c: C, d: D);
        "C-unwind" (a: A, b: B, c: C, d: D, e: E, g: G);
    }
}
