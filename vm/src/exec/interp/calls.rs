//! Call, return and vararg instructions.

use super::PLAIN;
use super::registers::Registers;
use crate::exec::call::Begun;
use crate::feedback::tier::Step;
use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::object::thread::{Frame, flag};
use crate::object::value::tag;
use crate::{Activity, Closure, MULTI, Result, Signals, Thread, Value, Vm};

/// Pushes the frame of a Lua call above `frame`, if that needs no memory.
#[inline(always)]
pub(crate) fn push_frame<'a>(
    thread: Thread,
    frame: &Frame,
    closure: Closure,
    func: *mut Value,
    mut top: *mut Value,
    wanted: i32,
) -> Option<&'a Frame> {
    let (proto, base) = (closure.proto, func.wrapping_add(1));
    let is_last = std::ptr::eq(frame, thread.last_frame.get());
    if is_last
        || proto.start.get().is_null()
        || base.wrapping_add(proto.max_stack.into()) > thread.limit.get()
    {
        return None;
    }
    while top < base.wrapping_add(proto.param_count.into()) {
        Registers(top).set(0, Value::NIL);
        top = top.wrapping_add(1);
    }
    thread.top.set(top);
    thread.frame.set(thread.frame.get().wrapping_add(1));
    let (new, index) = (thread.frame(), thread.index_of(func) as u32);
    new.closure.set(Some(closure));
    new.func.set(index);
    new.base.set(index + 1);
    new.wanted.set(wanted);
    new.flags.set(0);
    Some(new)
}

#[inline(always)]
pub(super) fn pop_frame<'a>(thread: Thread) -> &'a Frame {
    thread.frame.set(thread.frame.get().wrapping_sub(1));
    thread.frame()
}

/// The call that a frame returns to at `pc`.
#[inline(always)]
pub(super) fn call_before<'a>(pc: *const Insn) -> &'a Insn {
    // SAFETY: a frame that has made a call has its `pc` just after that instruction.
    unsafe { &*pc.sub(1) }
}

/// Any call. The arguments reach the top.
#[inline(never)]
pub(super) fn call<const MODE: u8>(vm: &mut Vm, insn: &Insn, func: *mut Value, wanted: i32) -> Result<Step> {
    let (callee, func) = (Registers(func).get(0), vm.thread.index_of(func));
    if MODE != PLAIN {
        vm.record_arguments(insn, func);
    }
    let begun = match callee.is(tag::BUILTIN | tag::NATIVE) {
        true => vm.call_native(callee, func, wanted, 0)?,
        false => begin_other_call(vm, func, wanted)?,
    };
    if begun == Begun::Lua {
        return vm.enter_lua();
    }
    if MODE != PLAIN {
        vm.note_results(insn, func);
    }
    // Nothing above the results is live, which a poll between instructions would not know.
    if vm.signals.pending() & !Signals::HOOKS != 0 {
        vm.serve_signals(Activity::Library)?;
    }
    Ok(Step::Continue)
}

#[inline(never)]
fn begin_other_call(vm: &mut Vm, func: usize, wanted: i32) -> Result<Begun> {
    vm.begin_call(func, wanted, 0)
}

#[inline(never)]
pub(super) fn tail_call<const MODE: u8>(vm: &mut Vm, insn: &Insn) -> Result<Step> {
    let (thread, registers) = (vm.thread, Registers::of(vm.thread));
    let func = thread.index_of(registers.at(insn.a));
    if insn.b.get() != 0 {
        thread.set_height(func + usize::from(insn.b.get()));
    }
    if MODE != PLAIN {
        vm.record_call(insn, thread.get(func));
    }
    if insn.k {
        vm.close_upvalues(registers.0);
    }
    let Some(closure) = vm.callable_at(func)?.as_closure() else {
        // The `Return` that follows passes a native function's results on.
        return call::<MODE>(vm, insn, thread.slot(func), MULTI);
    };
    vm.take_sample(Activity::Interpreter);
    vm.replace_frame(closure, func)?;
    vm.enter_lua()
}

impl Vm {
    /// Makes the top frame run `closure`, which is in slot `func` with its arguments up to the top.
    #[inline]
    pub fn replace_frame(&mut self, closure: Closure, func: usize) -> Result<()> {
        let thread = self.thread;
        self.prepare_lua_call(closure, func)?;
        let frame = thread.frame();
        let (own, count) = (frame.func.get() as usize, thread.height() - func);
        (0..count).for_each(|index| thread.put(own + index, thread.get(func + index)));
        thread.set_height(own + count);
        frame.closure.set(Some(closure));
        frame.pc.set(closure.proto.start.get());
        frame.base.set(own as u32 + 1);
        frame.set(flag::TAIL);
        Ok(())
    }

    /// Returns the top `count` values from the top frame, a Lua one, to whatever called it.
    #[inline(always)]
    pub fn return_to_caller(&mut self, count: usize) -> Result<Step> {
        let to_driver = self.thread.frame().has(flag::TO_DRIVER);
        let func = self.return_values(count)?;
        if to_driver {
            return Ok(Step::Returned(func));
        }
        if self.feedback.has_tier() {
            self.note_results(call_before(self.thread.frame().pc.get()), func as usize);
        }
        Ok(Step::Continue)
    }
}

#[inline(never)]
pub(super) fn return_from(vm: &mut Vm, first: *mut Value, count: usize) -> Result<Step> {
    vm.thread.top.set(first.wrapping_add(count));
    vm.return_to_caller(count)
}

#[inline(never)]
pub(super) fn return_general(vm: &mut Vm, insn: &Insn) -> Result<Step> {
    let thread = vm.thread;
    let first = thread.index_of(Registers::of(thread).at(insn.a));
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

/// Copies the function and its fixed parameters above the arguments, which leaves the varargs
/// just below the frame.
#[inline(never)]
pub(super) fn prepare_varargs(vm: &mut Vm) -> Result<()> {
    let thread = vm.thread;
    let (proto, func) = (thread.frame().closure().proto, thread.frame().func.get() as usize);
    let height = thread.height();
    vm.retrying(|vm| vm.ensure_slots(height + 1 + usize::from(proto.max_stack)))?;
    thread.put(height, thread.get(func));
    for index in 1..=usize::from(proto.param_count) {
        thread.put(height + index, thread.get(func + index));
        thread.put(func + index, Value::NIL);
    }
    thread.frame().base.set(height as u32 + 1);
    Ok(())
}

#[inline(never)]
pub(super) fn vararg(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let thread = vm.thread;
    let (varargs, first) = (thread.frame().varargs(), thread.index_of(Registers::of(thread).at(insn.a)));
    let wanted = if insn.c.get() == 0 { varargs.len() } else { usize::from(insn.c.get()) - 1 };
    super::slow::clear_frame(vm);
    vm.retrying(|vm| vm.ensure_slots(first + wanted))?;
    for index in 0..wanted {
        thread.put(
            first + index,
            if index < varargs.len() { thread.get(varargs.start + index) } else { Value::NIL },
        );
    }
    thread.set_height(first + wanted);
    insn.note(seen::RESULTS << varargs.len().min(seen::MANY_RESULTS));
    Ok(())
}
