//! Lua 5.4's C API on perilune's VM. Internal: the stable interface is the C one.
//!
//! The functions have the manual's names and meanings, but no symbols: those would take over the
//! calls meant for another Lua in the same program. [`export_symbols!`] gives them symbols.
//!
//! `access` has what they all share, and `jump` says how errors and yields leave C. On a platform
//! that `jump` does not know, the crate offers nothing and C modules cannot be loaded.

macro_rules! where_supported {
    ($($item:item)*) => {$(
        #[cfg(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64"))]
        $item
    )*};
}

macro_rules! api_modules {
    ($($module:ident)*) => {
        where_supported! {
            $(#[allow(missing_docs, non_snake_case)] mod $module;)*

            /// The functions, for [`export_symbols!`].
            #[doc(hidden)]
            pub mod api {
                $(pub use crate::$module::*;)*
            }
        }
    };
}

api_modules! {
    auxiliary buffer calls checks chunks debug format functions hooks libraries stack state tables values
}

where_supported! {
    mod abi;
    mod access;
    mod exports;
    mod jump;
    mod loader;
    mod texts;
    mod thunks;

    pub use loader::allow_c_modules;
}

/// There is no C API on this platform, so nothing changes.
#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64")))]
pub fn allow_c_modules(_: &mut perilune_vm::Vm) {}

/// There is no C API on this platform, so there are no symbols.
#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64")))]
#[macro_export]
macro_rules! export_symbols {
    () => {};
}
