//! Call and return instructions.

use super::PLAIN;
use super::running::slot_of;
use crate::exec::call::Begun;
use crate::feedback::tier::Step;
use crate::object::code::Insn;
use crate::object::thread::flag;
use crate::object::value::tag;
use crate::{Activity, MULTI, Result, Signals, Value, Vm};
use perilune_bytecode::Event;

/// Any call. The arguments reach the top.
#[inline(never)]
pub(super) fn call<const MODE: u8>(vm: &mut Vm, insn: &Insn, func: *mut Value, wanted: i32) -> Result<Step> {
    call_flagged::<MODE>(vm, insn, func, wanted, 0)
}

/// The same, with `flags` for the frame if the callee is a native function.
#[inline(always)]
fn call_flagged<const MODE: u8>(
    vm: &mut Vm,
    insn: &Insn,
    func: *mut Value,
    wanted: i32,
    flags: u32,
) -> Result<Step> {
    let func = vm.thread.index_of(func);
    let callee = vm.thread.get_or_nil(func as u32);
    if MODE != PLAIN {
        vm.record_arguments(insn, func);
    }
    let begun = match callee.is(tag::BUILTIN | tag::NATIVE) {
        true => vm.call_native(callee, func, wanted, flags)?,
        false => begin_other_call(vm, func, wanted)?,
    };
    if begun == Begun::Lua {
        return vm.enter_lua();
    }
    if MODE != PLAIN {
        vm.thread.note_results(insn, func);
    }
    // Nothing above the results is live, which a poll between instructions would not know.
    if vm.signals.pending() & !Signals::HOOKS != 0 {
        vm.serve_signals(Activity::Library)?;
    }
    Ok(Step::Continue)
}

#[inline(never)]
fn begin_other_call(vm: &mut Vm, func: usize, wanted: i32) -> Result<Begun> {
    record_call_handler(vm, func);
    vm.begin_call(func, wanted, 0)
}

#[inline(always)]
fn record_call_handler(vm: &mut Vm, func: usize) {
    let callee = vm.thread.get(func);
    if callee.is(tag::TABLE) {
        vm.record_handler([callee; 2], Event::Call);
    }
}

/// Any tail call. The arguments reach the top.
#[inline(never)]
pub(super) fn tail_call<const MODE: u8>(vm: &mut Vm, insn: &Insn) -> Result<Step> {
    let thread = vm.thread;
    let func = slot_of(vm, insn.a);
    if insn.k {
        vm.close_upvalues(thread.slot(slot_of(vm, 0)));
    }
    record_call_handler(vm, func);
    let (callee, flags) = vm.callable_at(func)?;
    let Some(closure) = callee.as_closure() else {
        // The `Return` that follows passes a native function's results on.
        return call_flagged::<MODE>(vm, insn, thread.slot(func), MULTI, flags);
    };
    vm.take_sample(Activity::Interpreter);
    vm.prepare_lua_call(closure, func)?;
    thread.replace_frame(closure, func);
    vm.enter_lua()
}

impl Vm {
    /// Returns the top `count` values from the top frame, a Lua one, to whatever called it.
    #[inline(always)]
    pub fn return_to_caller(&mut self, count: usize) -> Result<Step> {
        let to_driver = self.thread.frame().has(flag::TO_DRIVER);
        let func = self.return_values(count)?;
        if to_driver {
            return Ok(Step::Returned(func));
        }
        if self.feedback.has_tier() {
            self.thread.note_results(self.thread.frame().current_insn(), func as usize);
        }
        Ok(Step::Continue)
    }
}

/// Closes the upvalues of the running function, unless it has to-be-closed variables too.
#[inline(never)]
pub(super) fn try_close_frame(vm: &mut Vm) -> bool {
    let base = slot_of(vm, 0);
    let is_plain = !vm.thread.has_to_close(base);
    if is_plain {
        vm.close_upvalues(vm.thread.slot(base));
    }
    is_plain
}

#[inline(never)]
pub(super) fn return_from(vm: &mut Vm, first: *mut Value, count: usize) -> Result<Step> {
    vm.thread.set_height(vm.thread.index_of(first) + count);
    vm.return_to_caller(count)
}

#[inline(never)]
pub(super) fn return_general(vm: &mut Vm, insn: &Insn) -> Result<Step> {
    let thread = vm.thread;
    let first = slot_of(vm, insn.a);
    let count =
        if insn.b.get() == 0 { thread.height().saturating_sub(first) } else { usize::from(insn.b.get()) - 1 };
    if insn.k {
        let frame = thread.frame();
        frame.context.set([count, 0]);
        thread.set_height((first + count).max(frame.end()));
        vm.close_variables(frame.base.get() as usize, true)?;
    }
    thread.set_height(first + count);
    vm.return_to_caller(count)
}
