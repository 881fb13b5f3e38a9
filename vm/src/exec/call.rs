//! Calls and returns, and the driver that runs frames until a given one has returned.
//!
//! Lua-to-Lua calls and `pcall` do not recurse in Rust. Other calls from Rust do, and each runs its
//! own driver. When a yield or an abandoned compiled caller has removed the Rust code beneath a
//! frame, a driver finishes that code's job: the interrupted instruction of a Lua frame, or the
//! continuation of a native one.

use super::interp;
use super::native_stack::CHUNK_ROOM;
use crate::exec::fault::Fault;
use crate::exec::hook::Moment;
use crate::feedback::tier::Step;
use crate::object::code::{Code, Insn};
use crate::object::thread::flag;
use crate::{Closure, Continuation, Proto, Result, Status, Throw, Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::OutOfMemory;

/// The most that finding the captured variables takes for each instruction, while it runs.
const ANALYSIS_BYTES: usize = 200;

/// How far [`Vm::begin_call`] got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Begun {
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
    pub(crate) fn call_at(&mut self, func: usize, wanted: i32, flags: u32) -> Result<()> {
        let flags = flags | flag::TO_DRIVER;
        if !self.thread.try_push_lua_frame(func, wanted, flags) {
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
    pub(crate) fn begin_call(&mut self, func: usize, wanted: i32, flags: u32) -> Result<Begun> {
        let (callee, added) = self.callable_at(func)?;
        let flags = flags | added;
        match callee.as_closure() {
            Some(closure) => self.push_lua_frame(closure, func, wanted, flags).map(|()| Begun::Lua),
            None => self.call_native(callee, func, wanted, flags),
        }
    }

    /// The function to call for the value in slot `func`, after inserting `__call` metamethods, and the flags that
    /// tell its frame of them.
    #[inline(always)]
    pub(crate) fn callable_at(&mut self, func: usize) -> Result<(Value, u32)> {
        let callee = self.thread.get(func);
        if callee.is_function() { Ok((callee, 0)) } else { self.insert_call_handlers(func) }
    }

    #[cold]
    fn insert_call_handlers(&mut self, func: usize) -> Result<(Value, u32)> {
        let thread = self.thread;
        let runtime = &self.dialect.rules().runtime;
        let (longest, complaint) = runtime.call_chain;
        for count in 1.. {
            let callee = thread.get(func);
            let handler = self.metamethod(callee, Event::Call);
            if handler.is_nil() {
                return Err(self.fault(Fault::Call(callee)));
            } else if count as usize > longest {
                break;
            }
            self.ensure_slots(thread.height() + 1)?;
            self.thread.insert(func, handler);
            if handler.is_function() {
                let flags = if runtime.counts_extra_arguments { count * flag::EXTRA_ARGUMENT } else { 0 };
                return Ok((handler, flags));
            }
            self.poll_limits()?;
        }
        Err(self.runtime_error(complaint))
    }

    /// A safe point: pushes the frame for a call of `closure` in slot `func`, whose arguments reach
    /// the top.
    #[inline]
    pub fn push_lua_frame(&mut self, closure: Closure, func: usize, wanted: i32, flags: u32) -> Result<()> {
        self.retrying(|vm| {
            vm.try_prepare_lua_call(closure, func)?;
            Ok::<_, Throw>(vm.thread.reserve_frames(&mut vm.heap, 1)?)
        })?;
        self.thread.push_lua_frame(closure, func, wanted, flags);
        Ok(())
    }

    /// A safe point: readies the code and the registers of a call in slot `func`.
    #[inline]
    pub fn prepare_lua_call(&mut self, closure: Closure, func: usize) -> Result<()> {
        self.retrying(|vm| vm.try_prepare_lua_call(closure, func))
    }

    #[inline]
    fn try_prepare_lua_call(&mut self, closure: Closure, func: usize) -> Result<()> {
        let thread = self.thread;
        let proto = closure.proto;
        if proto.start.get().is_null() {
            self.prepare_first_call(proto)?;
        }
        self.ensure_slots(func + 1 + usize::from(proto.max_stack))?;
        while thread.height() <= func + usize::from(proto.param_count) {
            thread.push(Value::NIL);
        }
        Ok(())
    }

    /// Starts the Lua frame that has just been pushed, in compiled code if there is any.
    #[inline(always)]
    pub(crate) fn enter_lua(&mut self) -> Result<Step> {
        let frame = self.thread.frame();
        if self.thread.has_exact_hook() {
            frame.set(flag::CALL_HOOK_DUE);
        } else {
            let proto = frame.closure().proto;
            proto.calls.set(proto.calls.get().wrapping_add(1));
            if proto.calls.get() >= proto.hot_at.get()
                && let Some(step) = self.with_tier(|tier, vm| tier.enter_function(vm)).flatten()
            {
                return step;
            }
        }
        self.count_steps(1);
        Ok(Step::Continue)
    }

    /// Returns the top `count` values from the top frame, and gives the slot of the first.
    #[inline(always)]
    pub(crate) fn return_values(&mut self, count: usize) -> Result<u32> {
        let thread = self.thread;
        if thread.observes_calls() || thread.frame().has(flag::WATERMARK | flag::NEGATED) {
            return self.return_values_slowly(count);
        }
        Ok(self.thread.pop_frame(count))
    }

    #[cold]
    fn return_values_slowly(&mut self, count: usize) -> Result<u32> {
        let thread = self.thread;
        self.take_sample(crate::Activity::Interpreter);
        self.observe(Moment::Exit(count))?;
        self.take_last_look_if_awaited();
        let flags = thread.frame().flags.get();
        let index = thread.depth();
        let func = self.thread.pop_frame(count);
        if flags & flag::WATERMARK != 0 && thread.clean_frames.get() as usize >= index {
            thread.lower_watermark(index - 1);
        }
        if flags & flag::NEGATED != 0 {
            thread.put(func as usize, (!thread.get(func as usize).is_truthy()).into());
        }
        Ok(func)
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

    /// Makes a function ready for its first call.
    #[cold]
    fn prepare_first_call(&mut self, proto: Proto) -> Result<(), OutOfMemory> {
        self.make_constants(proto, &mut Default::default())?;
        let length = proto.source.code.len();
        let mut size = size_of::<Code>() + length * size_of::<Insn>();
        self.heap.admit(size)?;
        proto.widen(self.feedback.thresholds.iterations)?;
        let is_analysed = self.feedback.has_tier()
            && !proto.children.is_empty()
            && self.heap.admit(size + length * ANALYSIS_BYTES).is_ok();
        if is_analysed && let Ok(Some(bytes)) = self.with_room(CHUNK_ROOM, |_| proto.analyse_captures()) {
            size += bytes;
        }
        proto.charge.borrow_mut().add(size);
        self.note_ready(proto);
        Ok(())
    }
}
