//! The interpreter.
//!
//! [`dispatch`] holds the fast paths. Whatever may call, fail or collect saves `pc`, goes to a
//! function in the other modules, and reloads its registers afterwards.

mod access;
mod calls;
mod dispatch;
mod finish;
mod intrinsics;
mod loops;
mod registers;
mod slow;

pub(crate) use calls::push_frame;
pub(crate) use finish::finish_instruction;

use crate::tier::Step;
use crate::{Result, Vm};

/// The interpreter is compiled three times: bare, recording profiles for a JIT, and also serving
/// hooks and counting steps.
const PLAIN: u8 = 0;
const PROFILING: u8 = 1;
const TRACING: u8 = 2;

/// Interprets the top frame, and those it calls, until the driver is needed.
#[inline]
pub(crate) fn run(vm: &mut Vm) -> Result<Step> {
    if vm.needs_tracing() {
        dispatch::interpret::<TRACING>(vm)
    } else if vm.tier.is_some() {
        dispatch::interpret::<PROFILING>(vm)
    } else {
        dispatch::interpret::<PLAIN>(vm)
    }
}

impl Vm {
    #[inline(always)]
    fn needs_tracing(&self) -> bool {
        self.counts_steps || self.thread.hook.get().mask != 0
    }
}
