//! All that depends on the processor and its calling conventions.
//!
//! A port gives what `x86_64` and `aarch64` do, and a part of [`assembler`]. A target without one has no JIT.

pub mod abi;
pub mod assembler;

#[cfg(all(target_arch = "x86_64", target_pointer_width = "64", any(unix, windows)))]
#[path = "x86_64.rs"]
mod port;
#[cfg(all(target_arch = "aarch64", any(target_os = "linux", target_os = "macos")))]
#[path = "aarch64.rs"]
mod port;
#[cfg(not(any(
    all(target_arch = "x86_64", target_pointer_width = "64", any(unix, windows)),
    all(target_arch = "aarch64", any(target_os = "linux", target_os = "macos"))
)))]
#[path = "unsupported.rs"]
mod port;

pub(crate) use port::*;

use perilune_vm::{Value, Vm};

/// Two words returned in registers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Pair(pub u64, pub u64);

impl Pair {
    /// The caller has been materialised; or, from a helper, the operation is declined.
    pub const NOTHING: Pair = Pair(0, 0);
}

impl From<Value> for Pair {
    fn from(value: Value) -> Self {
        Pair(value.tag().into(), value.bits())
    }
}

/// The top of the native stack during a yield.
#[repr(C)]
pub struct Suspension {
    pub registers: Preserved,
    /// Where the yielding frame has saved its caller's.
    pub frame_pointer: *mut u64,
    /// The yielding frame starts here.
    pub return_address: u64,
}

/// What [`yielding`] calls. It is a trait so that the call is direct.
pub trait Park {
    /// Takes the trampoline's own arguments, and what it has pushed.
    ///
    /// # Safety
    /// Only [`yielding`] may call it.
    unsafe extern "C-unwind" fn park(
        vm: &mut Vm,
        func: *mut Value,
        count: usize,
        wanted: i64,
        suspension: *mut Suspension,
    ) -> Pair;
}
