//! All that lowering knows of the processor and of its calling conventions.

use crate::ir::{Ty, convention};
use cranelift_codegen::ir::{AbiParam, Signature, Type, types};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};

/// The arguments that the preserving trampoline passes on.
pub const PRESERVED_ARGUMENTS: usize = 6;
/// Windows grows a stack only when the page just below it is touched. So a larger frame touches each of its own.
pub const PROBES_STACK: bool = cfg!(windows);
pub const PROBE_INTERVAL: u32 = 4 << 10;

/// Cranelift's description of this processor; none if it has no such description.
pub fn host(verify: bool) -> Option<OwnedTargetIsa> {
    let choices = [
        ("opt_level", "none"),
        ("enable_verifier", if verify { "true" } else { "false" }),
        // Parking finds and relocates frames by these.
        ("preserve_frame_pointers", "true"),
        ("unwind_info", "true"),
        ("is_pic", "false"),
        ("enable_probestack", if PROBES_STACK { "true" } else { "false" }),
        ("probestack_strategy", "inline"),
        ("probestack_size_log2", &PROBE_INTERVAL.ilog2().to_string()),
    ];
    let mut flags = settings::builder();
    for (name, value) in choices {
        flags.set(name, value).ok()?;
    }
    let mut processor = cranelift_native::builder().ok()?;
    for (name, value) in super::PROCESSOR_SETTINGS {
        processor.set(name, value).ok()?;
    }
    processor.finish(settings::Flags::new(flags)).ok()
}

fn signature(call_conv: CallConv, params: &[Type], returns: &[Type]) -> Signature {
    let list = |types: &[Type]| types.iter().map(|&ty| AbiParam::new(ty)).collect();
    Signature { params: list(params), returns: list(returns), call_conv }
}

/// A compiled function. With the second payload as its middle result, Cranelift's tail convention passes and returns
/// these words in the same registers as x86-64 System V, so that there Rust functions can call and stand in for
/// compiled ones without a trampoline.
pub fn lua_signature() -> Signature {
    signature(CallConv::Tail, &[types::I64; convention::WORDS], &[types::I64; 3])
}

/// The results of [`lua_signature`] for a status word and two payloads.
pub fn lua_results<T>(status: T, first: T, second: T) -> [T; 3] {
    [status, second, first]
}

/// The status word and the two payloads among the results of [`lua_signature`].
pub fn status_and_payloads<T: Copy>(results: &[T]) -> [T; 3] {
    [results[0], results[2], results[1]]
}

/// A C function that gives a float, or else up to two words. On either processor, System V returns both in registers.
pub fn c_signature(params: &[Type], result: Ty) -> Signature {
    let returns = if result == Ty::Float { &[types::F64][..] } else { &[types::I64; 2] };
    signature(CallConv::SystemV, params, returns)
}

/// The trampoline that keeps every register.
pub fn preserving_signature() -> Signature {
    signature(CallConv::PreserveAll, &[types::I64], &[])
}
