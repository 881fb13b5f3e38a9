//! The interpreter.
//!
//! [`dispatch`] holds the fast paths. Whatever may call, fail or collect saves `pc`, goes to a
//! function in the other modules, and reloads its registers afterwards. Those functions check
//! their accesses, with the helpers in [`running`].

mod calls;
mod constructors;
mod data;
mod dispatch;
mod elements;
mod fields;
mod finish;
mod frameless;
mod loops;
mod registers;
mod running;
mod slow;
mod varargs;

pub(crate) use finish::finish_instruction;

use crate::feedback::tier::Step;
use crate::{Result, Vm};

/// The interpreter is compiled three times: bare, recording profiles for a JIT, and also serving
/// hooks and counting steps.
const PLAIN: u8 = 0;
const PROFILING: u8 = 1;
const TRACING: u8 = 2;

/// Interprets the top frame, and those it calls, until the driver is needed.
#[inline]
pub(crate) fn run(vm: &mut Vm) -> Result<Step> {
    assert!(vm.thread.frame().is_lua());
    let returned = if vm.needs_tracing() {
        run_in_mode::<TRACING>(vm)
    } else if vm.feedback.has_tier() {
        run_in_mode::<PROFILING>(vm)
    } else {
        run_in_mode::<PLAIN>(vm)
    }?;
    Ok(u32::try_from(returned).map_or(Step::Continue, Step::Returned))
}

/// Gives the step as one word, with which the result fits in registers.
#[inline(never)]
fn run_in_mode<const MODE: u8>(vm: &mut Vm) -> Result<u64> {
    // Otherwise the dispatch code can straddle two cache lines, which slows every instruction.
    crate::arch::align_function();
    dispatch::interpret::<MODE>(vm).map(|step| match step {
        Step::Continue => u64::MAX,
        Step::Returned(func) => func.into(),
    })
}

impl Vm {
    #[inline(always)]
    fn needs_tracing(&self) -> bool {
        self.exec.counts_steps || self.thread.hook.get().mask != 0
    }
}
