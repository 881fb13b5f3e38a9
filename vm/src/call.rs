//! Calls and returns, and the driver that runs frames until a given one has returned.
//!
//! Lua-to-Lua calls and `pcall` do not recurse in Rust. Other calls from Rust do, and each runs its
//! own driver. When a yield or an abandoned compiled caller has removed the Rust code beneath a
//! frame, a driver finishes that code's job: the interrupted instruction of a Lua frame, or the
//! continuation of a native one.

use crate::fault::Fault;
use crate::hook::Moment;
use crate::profile::seen;
use crate::thread::flag;
use crate::tier::Step;
use crate::value::tag;
use crate::{Closure, Result, Status, Throw, Value, Vm, interp};
use perilune_bytecode::Event;

/// Asks for all of a call's results.
pub const MULTI: i32 = -1;
/// The longest chain of `__call` metamethods.
const MAX_CALL_CHAIN: usize = 20_000;

/// The rest of a native function, after a call that yielded or a yield of its own. The status is
/// `Yield`, or that of the error that its protected call caught.
pub type Continuation = fn(&mut Vm, Status) -> Result<usize>;

/// How far [`Vm::begin_call`] got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Begun {
    /// The results are in place.
    Done,
    /// A Lua frame has been pushed; [`Vm::enter_lua`] is next.
    Lua,
}

impl Vm {
    /// Calls the function below the top `arguments` values, and replaces them all with its results.
    /// It cannot yield.
    #[inline(always)]
    pub fn call(&mut self, arguments: usize, wanted: i32) -> Result<()> {
        let thread = self.thread;
        thread.unyieldable.set(thread.unyieldable.get() + 1);
        let result = self.call_yieldable(arguments, wanted, 0);
        thread.unyieldable.set(thread.unyieldable.get() - 1);
        result
    }

    /// As [`Vm::call`], but it may yield. Then this returns that as an error, to be passed on, and
    /// `continuation` runs when the call has ended.
    pub fn call_then(&mut self, arguments: usize, wanted: i32, continuation: Continuation) -> Result<()> {
        self.thread.frame().continuation.set(Some(continuation));
        self.call_yieldable(arguments, wanted, 0)
    }

    /// A call whose caller a driver knows how to finish.
    #[inline(always)]
    pub(crate) fn call_yieldable(&mut self, arguments: usize, wanted: i32, flags: u32) -> Result<()> {
        let func = self.thread.height() - arguments - 1;
        self.nested(
            #[inline(always)]
            |vm| vm.call_at(func, wanted, flags),
        )
    }

    /// Calls the function in slot `func` to its end. It may yield, and does not count as nesting.
    #[inline(always)]
    pub fn call_at(&mut self, func: usize, wanted: i32, flags: u32) -> Result<()> {
        let flags = flags | flag::TO_DRIVER;
        if !self.push_lua_frame_quickly(func, wanted, flags) {
            return self.call_anything_at(func, wanted, flags);
        }
        let mut step = self.enter_lua();
        if step == Ok(Step::Continue) {
            step = interp::run(self);
        }
        if step == Ok(Step::Returned(func as u32)) { Ok(()) } else { self.drive(func as u32, step) }
    }

    #[inline(never)]
    fn call_anything_at(&mut self, func: usize, wanted: i32, flags: u32) -> Result<()> {
        // A library function that calls another has no Lua frame to poll for it.
        self.check_stop()?;
        let begun = self.begin_call(func, wanted, flags);
        self.finish_call(func, begun)
    }

    #[inline(always)]
    pub(crate) fn finish_call(&mut self, func: usize, begun: Result<Begun>) -> Result<()> {
        match begun {
            Ok(Begun::Done) => Ok(()),
            Ok(Begun::Lua) => self.drive(func as u32, Err(Throw::Continue)),
            Err(throw) => self.drive(func as u32, Err(throw)),
        }
    }

    /// Pushes the frame of a call in slot `func`, if that is of a Lua function and needs no memory.
    #[inline(always)]
    fn push_lua_frame_quickly(&mut self, func: usize, wanted: i32, flags: u32) -> bool {
        let (thread, top) = (self.thread, self.thread.top.get());
        let slot = thread.slot(func);
        // SAFETY: a slot below the top is valid.
        let Some(closure) = (slot < top).then(|| unsafe { Value::read(slot) }).and_then(Value::as_closure)
        else {
            return false;
        };
        let Some(frame) = interp::push_frame(thread, thread.frame(), closure, slot, top, wanted) else {
            return false;
        };
        frame.flags.set(flags);
        frame.pc.set(closure.proto.start.get());
        true
    }

    /// Runs until the frame called in slot `boundary` has returned. Errors are caught by the
    /// protected frames from there up; otherwise the frames stay, for a traceback.
    pub fn drive(&mut self, boundary: u32, mut step: Result<Step>) -> Result<()> {
        loop {
            step = match step {
                Ok(Step::Continue) => interp::run(self),
                Ok(Step::Returned(func)) if func == boundary => return Ok(()),
                Ok(Step::Returned(_)) if self.thread.frame().is_lua() => interp::finish_instruction(self),
                Ok(Step::Returned(_)) => self.continue_native(),
                Err(Throw::Continue) => self.enter_lua(),
                Err(Throw::Yield) => return Err(Throw::Yield),
                Err(throw) => Ok(self.recover(boundary, throw)?),
            };
        }
    }

    /// Starts the call in slot `func`, whose arguments reach the top.
    #[inline]
    pub fn begin_call(&mut self, func: usize, wanted: i32, flags: u32) -> Result<Begun> {
        let callee = self.callable_at(func)?;
        match callee.as_closure() {
            Some(closure) => self.push_lua_frame(closure, func, wanted, flags).map(|()| Begun::Lua),
            None => self.call_native(callee, func, wanted, flags),
        }
    }

    /// The function to call for the value in slot `func`, after inserting `__call` metamethods.
    #[inline(always)]
    pub(crate) fn callable_at(&mut self, func: usize) -> Result<Value> {
        let callee = self.thread.get(func);
        if callee.is_function() { Ok(callee) } else { self.insert_call_handlers(func) }
    }

    #[cold]
    fn insert_call_handlers(&mut self, func: usize) -> Result<Value> {
        let thread = self.thread;
        for _ in 0..MAX_CALL_CHAIN {
            let callee = thread.get(func);
            let handler = self.metamethod(callee, Event::Call);
            if handler.is_nil() {
                return Err(self.fault(Fault::Call(callee)));
            }
            self.ensure_slots(thread.height() + 1)?;
            self.insert_at(func, handler);
            if handler.is_function() {
                return Ok(handler);
            }
            self.poll_limits()?;
        }
        Err(self.runtime_error("stack overflow"))
    }

    /// Moves the slots from `slot` up by one, for which there must be room, and puts `value` there.
    #[inline]
    pub(crate) fn insert_at(&mut self, slot: usize, value: Value) {
        let thread = self.thread;
        thread.push(value);
        (slot..thread.height() - 1).rev().for_each(|index| thread.put(index + 1, thread.get(index)));
        thread.put(slot, value);
    }

    /// A safe point: pushes the frame for a call of `closure` in slot `func`, whose arguments reach
    /// the top.
    #[inline]
    pub fn push_lua_frame(&mut self, closure: Closure, func: usize, wanted: i32, flags: u32) -> Result<()> {
        let frame = self.retrying(|vm| {
            vm.try_prepare_lua_call(closure, func)?;
            Ok::<_, Throw>(vm.push_frame(func, wanted, flags)?)
        })?;
        frame.closure.set(Some(closure));
        frame.pc.set(closure.proto.start.get());
        Ok(())
    }

    /// A safe point: readies the code and the registers of a call in slot `func`.
    #[inline]
    pub fn prepare_lua_call(&mut self, closure: Closure, func: usize) -> Result<()> {
        self.retrying(|vm| vm.try_prepare_lua_call(closure, func))
    }

    #[inline]
    fn try_prepare_lua_call(&mut self, closure: Closure, func: usize) -> Result<()> {
        let (thread, proto) = (self.thread, closure.proto);
        if proto.start.get().is_null() {
            self.widen(proto)?;
        }
        self.ensure_slots(func + 1 + usize::from(proto.max_stack))?;
        while thread.height() <= func + usize::from(proto.param_count) {
            thread.push(Value::NIL);
        }
        Ok(())
    }

    /// Starts the Lua frame that has just been pushed, in compiled code if there is any.
    #[inline(always)]
    pub fn enter_lua(&mut self) -> Result<Step> {
        let frame = self.thread.frame();
        if self.thread.hook.get().mask != 0 {
            frame.set(flag::CALL_HOOK_DUE);
        } else {
            let proto = frame.closure().proto;
            proto.calls.set(proto.calls.get().wrapping_add(1));
            if proto.calls.get() >= proto.hot_at.get()
                && let Some(tier) = self.tier()
                && let Some(step) = tier.enter_function(self)
            {
                return step;
            }
        }
        self.count_steps(1);
        Ok(Step::Continue)
    }

    /// Returns the top `count` values from the top frame, and gives the slot of the first.
    #[inline(always)]
    pub fn return_values(&mut self, count: usize) -> Result<u32> {
        let thread = self.thread;
        if thread.hook.get().mask != 0 || thread.frame().has(flag::WATERMARK | flag::NEGATED) {
            return self.return_values_slowly(count);
        }
        Ok(self.pop_frame(count))
    }

    #[cold]
    fn return_values_slowly(&mut self, count: usize) -> Result<u32> {
        let thread = self.thread;
        self.take_sample(crate::Activity::Interpreter);
        self.observe(Moment::Exit(count))?;
        let (flags, index) = (thread.frame().flags.get(), thread.frames().len() - 1);
        let func = self.pop_frame(count);
        if flags & flag::WATERMARK != 0 && thread.clean_frames.get() as usize >= index {
            thread.lower_watermark(index - 1);
        }
        if flags & flag::NEGATED != 0 {
            thread.put(func as usize, (!thread.get(func as usize).is_truthy()).into());
        }
        Ok(func)
    }

    #[inline(always)]
    fn pop_frame(&mut self, count: usize) -> u32 {
        let thread = self.thread;
        let (func, wanted) = (thread.frame().func.get(), thread.frame().wanted.get());
        let (to, from) = (thread.slot(func as usize), thread.top.get().wrapping_sub(count));
        assert!(to <= from && thread.frames().len() > 1);
        let kept = if wanted == MULTI { count } else { wanted as usize };
        thread.frame.set(thread.frame.get().wrapping_sub(1));
        if kept == 1 && count > 0 {
            // SAFETY: both slots are below the top.
            unsafe { Value::read(from).write(to) };
        } else {
            for index in 0..kept.min(count) {
                // SAFETY: both ranges are below the top.
                unsafe { Value::read(from.add(index)).write(to.add(index)) };
            }
            thread.top.set(to.wrapping_add(count));
            (count..kept).for_each(|_| thread.push(Value::NIL));
        }
        thread.top.set(to.wrapping_add(kept));
        func
    }

    /// Goes on with a native frame whose call has ended.
    fn continue_native(&mut self) -> Result<Step> {
        let status =
            if self.thread.frame().has(flag::RECOVERING) { self.finish_recovery()? } else { Status::Yield };
        let frame = self.thread.frame();
        frame.clear(flag::PROTECTED | flag::RECOVERING);
        let continuation =
            frame.continuation.get().expect("a native frame that outlives its code has a continuation");
        let count = continuation(self, status)?;
        self.return_values(count).map(Step::Returned)
    }

    /// Notes the results, from slot `func` to the top, in the profile of the call that gave them.
    #[inline]
    pub fn note_results(&self, call: &crate::code::Insn, func: usize) {
        let count = self.thread.height().saturating_sub(func);
        let first = if count > 0 { self.thread.get(func).tag() } else { tag::NIL };
        call.note(first | seen::RESULTS << count.min(seen::MANY_RESULTS));
    }
}
