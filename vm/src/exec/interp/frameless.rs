//! Calls of library functions by their frameless forms.

use super::PLAIN;
use crate::feedback::record::record_arguments_of;
use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::{Builtin, Signals, Value, Vm};

/// Does the call in `func`, whose arguments reach the top, unless that takes a frame.
///
/// # Safety
/// `func` must be a register of the running function, below the top, and so must be the `wanted` results.
#[inline(always)]
pub(super) unsafe fn call<const MODE: u8>(
    vm: &mut Vm,
    insn: &Insn,
    builtin: &Builtin,
    func: *mut Value,
    wanted: i32,
) -> bool {
    // A signal is served after a real call, which knows the live registers. And the profiler names a
    // library function by its frame.
    let is_quiet = vm.signals.pending() & !Signals::HOOKS == 0 && vm.sampler.is_none();
    let Some(frameless) = builtin.frameless.filter(|_| is_quiet) else { return false };
    let thread = vm.thread;
    let count = thread.top.get().addr().saturating_sub(func.wrapping_add(1).addr()) / size_of::<Value>();
    if MODE != PLAIN {
        // SAFETY: the caller's promise.
        record_arguments_of(builtin, insn, (1..count + 1).map(|n| unsafe { Value::read(func.add(n)) }));
    }
    // SAFETY: the caller's promise. The slack past the registers is room for the most results.
    unsafe {
        let Some(count) = (frameless.function)(vm, func, count).checked_sub(1) else {
            insn.note(seen::OTHER);
            return false;
        };
        if MODE != PLAIN {
            insn.note(Value::read(func).tag() | seen::RESULTS << count.min(seen::MANY_RESULTS));
        }
        let kept = usize::try_from(wanted).unwrap_or(count);
        for index in count..kept {
            Value::NIL.write(func.add(index));
        }
        thread.top.set_unchecked(func.add(kept));
    }
    true
}
