//! Calls and returns, and the driver that runs frames until a given one has returned.
//!
//! Lua-to-Lua calls and `pcall` do not recurse in Rust. Other calls from Rust do, and each runs its
//! own driver. When a yield or an abandoned compiled caller has removed the Rust code beneath a
//! frame, a driver finishes that code's job: the interrupted instruction of a Lua frame, or the
//! continuation of a native one.

use crate::hook::HookEvent;
use crate::profile::seen;
use crate::thread::{MIN_STACK, flag};
use crate::tier::Step;
use crate::value::tag;
use crate::{Closure, NativeFn, Result, Status, Throw, Value, Vm, interp};
use perilune_bytecode::Event;

/// Asks for all of a call's results.
pub const MULTI: i32 = -1;
/// The most nested calls from Rust into Lua.
pub const MAX_NESTING: u32 = 200;
/// Compiled code may use this much native stack below the outermost call.
const COMPILED_STACK: usize = 256 << 10;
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
    #[inline]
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
    #[inline]
    pub(crate) fn call_yieldable(&mut self, arguments: usize, wanted: i32, flags: u32) -> Result<()> {
        let func = self.thread.height() - arguments - 1;
        self.nested(|vm| vm.call_at(func, wanted, flags))
    }

    /// Runs `body` one level deeper in the native stack.
    #[inline]
    pub(crate) fn nested<T>(&mut self, body: impl FnOnce(&mut Vm) -> Result<T>) -> Result<T> {
        if self.nesting == 0 {
            let marker = 0u8;
            self.native_stack_limit = (&raw const marker).addr().saturating_sub(COMPILED_STACK);
        } else if self.nesting >= MAX_NESTING {
            return Err(self.runtime_error("C stack overflow"));
        }
        self.nesting += 1;
        let result = body(self);
        self.nesting -= 1;
        result
    }

    /// The depth of nested calls from Rust, out of [`MAX_NESTING`].
    pub fn nesting(&self) -> u32 {
        self.nesting
    }

    /// Calls the function in slot `func` to its end. It may yield, and does not count as nesting.
    #[inline]
    pub fn call_at(&mut self, func: usize, wanted: i32, flags: u32) -> Result<()> {
        let flags = flags | flag::TO_DRIVER;
        let is_pushed = self.push_lua_frame_quickly(func, wanted, flags);
        let mut step = match if is_pushed { Ok(Begun::Lua) } else { self.begin_call(func, wanted, flags) } {
            Ok(Begun::Done) => return Ok(()),
            Ok(Begun::Lua) => self.enter_lua(),
            Err(throw) => Err(throw),
        };
        if step == Ok(Step::Continue) {
            step = interp::run(self);
        }
        if step == Ok(Step::Returned(func as u32)) { Ok(()) } else { self.drive(func as u32, step) }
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
                return Err(self.call_error(callee));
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

    #[inline]
    /// Pushes the frame for a call of `closure` in slot `func`, whose arguments reach the top.
    pub fn push_lua_frame(&mut self, closure: Closure, func: usize, wanted: i32, flags: u32) -> Result<()> {
        self.prepare_lua_call(closure, func)?;
        let frame = self.push_frame(func, wanted, flags)?;
        frame.closure.set(Some(closure));
        frame.pc.set(closure.proto.start.get());
        Ok(())
    }

    /// Readies the code and the registers of a call in slot `func`.
    #[inline]
    pub fn prepare_lua_call(&mut self, closure: Closure, func: usize) -> Result<()> {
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
    #[inline]
    pub fn enter_lua(&mut self) -> Result<Step> {
        let frame = self.thread.frame();
        if self.thread.hook.get().mask != 0 {
            frame.set(flag::CALL_HOOK_DUE);
        } else if let Some(tier) = self.tier() {
            let proto = frame.closure().proto;
            proto.calls.set(proto.calls.get().wrapping_add(1));
            if proto.calls.get() >= proto.hot_at.get()
                && let Some(step) = tier.enter_function(self)
            {
                return step;
            }
        }
        self.count_steps(1);
        Ok(Step::Continue)
    }

    #[inline(always)]
    pub(crate) fn call_native(
        &mut self,
        callee: Value,
        func: usize,
        wanted: i32,
        flags: u32,
    ) -> Result<Begun> {
        let function = match (callee.as_builtin(), callee.as_native()) {
            (Some(builtin), _) => builtin.function,
            (_, Some(native)) => native.function,
            _ => self.call_c_function.unwrap_or(|vm| Err(vm.error("C functions are not available"))),
        };
        let (thread, top) = (self.thread, self.thread.top.get());
        let height = thread.index_of(top);
        if top.wrapping_add(MIN_STACK) <= thread.limit.get()
            && thread.frame.get() != thread.last_frame.get()
            && thread.hook.get().mask == 0
        {
            self.push_frame(func, wanted, flags | flag::NATIVE)?;
        } else {
            self.push_native_frame_slowly(func, wanted, flags)?;
        }
        let outcome = function(self);
        if outcome == Ok(1) && self.return_quickly(true) || outcome == Ok(0) && self.return_quickly(false) {
            return Ok(Begun::Done);
        }
        self.end_native(outcome, callee, function, (func, height))
    }

    #[cold]
    fn push_native_frame_slowly(&mut self, func: usize, wanted: i32, flags: u32) -> Result<()> {
        let height = self.thread.height();
        self.ensure_slots(height + MIN_STACK)?;
        self.push_frame(func, wanted, flags | flag::NATIVE)?;
        if self.thread.hook.get().mask != 0 {
            self.run_call_hook(HookEvent::Call, height - func - 1)?;
        }
        Ok(())
    }

    /// Returns the top value, or none, from the top frame, if that is all there is to do.
    #[inline(always)]
    fn return_quickly(&mut self, has_value: bool) -> bool {
        let (thread, frame) = (self.thread, self.thread.frame());
        let (to, top, wanted) =
            (thread.slot(frame.func.get() as usize), thread.top.get(), frame.wanted.get());
        if wanted > 1
            || to >= top
            || thread.hook.get().mask != 0
            || frame.has(flag::WATERMARK | flag::NEGATED)
        {
            return false;
        }
        // SAFETY: both slots are below the top.
        unsafe { if has_value { Value::read(top.sub(1)) } else { Value::NIL }.write(to) };
        thread.top.set(to.wrapping_add(usize::from(if has_value { wanted != 0 } else { wanted == 1 })));
        thread.frame.set(thread.frame.get().wrapping_sub(1));
        true
    }

    #[inline(never)]
    fn end_native(
        &mut self,
        outcome: Result<usize>,
        callee: Value,
        function: NativeFn,
        place: (usize, usize),
    ) -> Result<Begun> {
        let count = match outcome {
            Ok(count) => count,
            Err(Throw::Continue) => return Ok(Begun::Lua),
            Err(Throw::Memory) => self.restart_native(callee, function, place)?,
            Err(throw) => return Err(throw),
        };
        self.return_values(count)?;
        Ok(Begun::Done)
    }

    #[cold]
    fn restart_native(
        &mut self,
        callee: Value,
        function: NativeFn,
        (func, height): (usize, usize),
    ) -> Result<usize> {
        let is_on_top = self.thread.frame().func.get() as usize == func && self.thread.height() >= height;
        if !(is_on_top && callee.as_builtin().is_some_and(|builtin| builtin.restartable)) {
            return Err(Throw::Memory);
        }
        self.thread.set_height(height);
        self.collect_in_emergency();
        function(self)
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
        self.run_return_hook(count)?;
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
