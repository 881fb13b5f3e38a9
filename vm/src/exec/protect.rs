//! Protected calls.
//!
//! An error leaves the frames where they are and travels up the Rust stack as a [`Throw`]. Whoever
//! catches it calls the message handler on top of those frames, and only then discards them. An
//! error that is about to leave a C function has its handler called first, while that function's
//! native frame is still there for the error value to point into. A `pcall` that compiled code has inlined
//! catches an error without frames of its own.

use crate::exec::call::Begun;
use crate::feedback::tier::{IGNORED_AFTER_CALLS, Step};
use crate::object::thread::{Frame, MAX_STACK, Protection, flag};
use crate::{Continuation, Result, Status, Thread, Throw, Value, Vm};

/// Where a recovering frame keeps its status, in [`Frame::handler`].
const STATUS_SHIFT: u32 = 24;

impl Frame {
    /// The slot of a protected frame's message handler, or zero.
    fn handler_slot(&self) -> u32 {
        self.handler.get() & ((1 << STATUS_SHIFT) - 1)
    }
}

impl Thread {
    fn protect_frame(self, callee: usize, handler: Option<usize>, continuation: Continuation) {
        let frame = self.frame();
        frame.set(flag::PROTECTED);
        frame.callee.set(callee as u32);
        frame.handler.set(handler.unwrap_or(0) as u32);
        frame.continuation.set(Some(continuation));
    }

    /// Cuts the stack back so that the error on top is in `slot`, and ends any overflow that this resolves.
    fn leave_error_at(self, slot: usize, status: Status) -> Status {
        let error = self.pop();
        self.set_height(slot);
        self.push(error);
        if status == Status::Memory {
            // What the failed call left in its caller's spare registers must not survive the
            // collection that follows.
            for stale in slot + 1..self.valid_slots() {
                self.put(stale, Value::NIL);
            }
        }
        if self.overflowed.get() && self.needed_slots() < MAX_STACK {
            self.overflowed.set(false);
            self.retract_limit();
        }
        status
    }
}

impl Vm {
    /// Runs `body`, which may not yield. If it fails, the stack is cut back to `height` slots
    /// (absolute, as [`crate::Thread::height`] counts) and the error is pushed. `handler` is the
    /// absolute slot of a message handler below that.
    #[inline]
    pub fn protected<T>(
        &mut self,
        height: usize,
        handler: Option<usize>,
        body: impl FnOnce(&mut Vm) -> Result<T>,
    ) -> Result<T, Status> {
        let thread = self.thread;
        let own = thread.frame().func.get();
        let in_hook = thread.in_hook.get();
        let outer = thread.protection.replace(Protection { own, handler: handler.unwrap_or(0) as u32 });
        thread.unyieldable.set(thread.unyieldable.get() + 1);
        let result = body(self).map_err(|throw| self.unwind_protected(throw, in_hook, height));
        thread.protection.set(outer);
        thread.unyieldable.set(thread.unyieldable.get() - 1);
        result
    }

    #[cold]
    fn unwind_protected(&mut self, mut throw: Throw, in_hook: bool, height: usize) -> Status {
        let thread = self.thread;
        let Protection { own, handler } = thread.protection.get();
        loop {
            let status = self.catch(throw, own, handler);
            thread.in_hook.set(in_hook);
            match self.close_with_error(height, false) {
                Ok(()) => return self.thread.leave_error_at(height, status),
                Err(next) => throw = next,
            }
        }
    }

    /// [`Vm::call`], protected. An error replaces the function and its arguments.
    #[inline]
    pub fn pcall(&mut self, arguments: usize, wanted: i32, handler: Option<usize>) -> Result<(), Status> {
        self.protected(self.thread.height() - arguments - 1, handler, |vm| vm.call(arguments, wanted))
    }

    /// A protected call that may yield. If it yields or fails, this returns an error to be passed
    /// on, and `continuation` runs later, with the error value on top if there is one.
    pub fn pcall_then(
        &mut self,
        arguments: usize,
        wanted: i32,
        handler: Option<usize>,
        continuation: Continuation,
    ) -> Result<()> {
        self.thread.protect_frame(self.thread.height() - arguments - 1, handler, continuation);
        self.call_yieldable(arguments, wanted, 0)?;
        self.thread.frame().clear(flag::PROTECTED);
        Ok(())
    }

    /// Ends a native function with a protected call of slot `callee`, without recursing.
    pub(crate) fn tail_pcall(
        &mut self,
        callee: usize,
        handler: Option<usize>,
        continuation: Continuation,
    ) -> Result<usize> {
        self.thread.protect_frame(callee, handler, continuation);
        // A chain of native callees, as in pcall(pcall, pcall, ...), does recurse.
        if self.nested(|vm| vm.begin_call(callee, crate::MULTI, flag::TO_DRIVER))? == Begun::Lua {
            return Err(Throw::Continue);
        }
        self.thread.frame().clear(flag::PROTECTED);
        continuation(self, Status::Yield)
    }

    /// Hands an error to the innermost protected frame from slot `boundary` up, if there is one.
    #[cold]
    pub(crate) fn recover(&mut self, boundary: u32, throw: Throw) -> Result<Step> {
        let thread = self.thread;
        // Any other compiled frames lie below the boundary, and may catch the error themselves.
        if thread.parked.get() != 0 {
            self.materialize_frames(thread);
        }
        if throw == Throw::Memory && self.stops_at_memory_limit {
            self.signals.stop(crate::Stop::Memory);
        }
        let mut candidates = thread.frames().iter().rev().take_while(|frame| frame.func.get() >= boundary);
        let frame = candidates
            .find(|frame| frame.has(flag::PROTECTED))
            .filter(|_| self.stopped().is_none() && !self.is_closing(throw))
            .ok_or(throw)?;
        let own = frame.func.get();
        let handler = frame.handler_slot();
        let status = self.catch(throw, own, handler);
        if status == Status::Closing {
            // The message handler has closed the coroutine.
            return Err(self.close_running());
        }
        // The hook was not running when this frame began, unless it still is, further down.
        if thread.in_hook.get() {
            let bars_hook = |frame: &Frame| frame.has(flag::IN_HOOK | flag::IN_FINALIZER);
            thread.in_hook.set(thread.frames().iter().any(bars_hook));
        }
        thread.frame().set(flag::RECOVERING);
        thread.frame().handler.set(handler | (status as u32) << STATUS_SHIFT);
        Ok(Step::FINISH_TOP)
    }

    /// Whether compiled code may catch the error that has been raised, by a `pcall` in slot `func` of which
    /// the frame of this `index` stands for the caller. If so, discards the frames above that.
    pub fn unwind_to_compiled(&mut self, index: usize, func: usize) -> bool {
        let thread = self.thread;
        let needs_driver = self.signals.pending() & !IGNORED_AFTER_CALLS != 0
            || thread.has_exact_hook()
            || thread.in_hook.get()
            || thread.overflowed.get()
            || thread.has_to_close(func)
            || self.is_closing(Throw::Error);
        if needs_driver {
            return false;
        }
        self.close_upvalues(thread.slot(func));
        thread.truncate_frames(index + 1);
        self.exec.is_error_handled = false;
        true
    }

    /// Closes the variables that the top frame's failed call left, and puts the error in its place.
    pub(crate) fn finish_recovery(&mut self) -> Result<Status> {
        let frame = self.thread.frame();
        let callee = frame.callee.get() as usize;
        let status = Status::from_byte((frame.handler.get() >> STATUS_SHIFT) as u8);
        self.close_with_error(callee, true)?;
        Ok(self.thread.leave_error_at(callee, status))
    }

    /// Has the message handler that awaits an error see it now, and gives the error to pass on.
    pub fn handle_early(&mut self, throw: Throw) -> Throw {
        if throw != Throw::Error || self.exec.is_error_handled {
            return throw;
        }
        let thread = self.thread;
        let protection = self.thread.protection.get();
        self.materialize_frames(thread);
        let mut inner = thread.frames().iter().rev().take_while(|frame| frame.func.get() > protection.own);
        let handler =
            inner.find(|frame| frame.has(flag::PROTECTED)).map_or(protection.handler, Frame::handler_slot);
        if handler == 0 {
            return throw;
        }
        let (status, error) = self.handle(throw, handler);
        let throw = self.throw_with(status, error);
        self.exec.is_error_handled = true;
        throw
    }

    /// Runs the handler, discards the frames above the one called in slot `own`, and pushes the error.
    fn catch(&mut self, throw: Throw, own: u32, handler: u32) -> Status {
        let thread = self.thread;
        let is_handled = std::mem::take(&mut self.exec.is_error_handled) && throw == Throw::Error;
        let (status, error) = self.handle(throw, if is_handled { 0 } else { handler });
        let above = thread.frames().iter().rev().take_while(|frame| frame.func.get() > own).count();
        thread.truncate_frames(thread.frames().len() - above);
        self.thread.push_error(error);
        if self.stopped().is_some() { Status::Stopped } else { status }
    }

    /// Takes an error, and passes it through the handler in that slot, if any. A handler that fails
    /// is called again with its own error, as deep as calls may nest.
    fn handle(&mut self, mut throw: Throw, handler: u32) -> (Status, Value) {
        let thread = self.thread;
        let mut failures = 0;
        loop {
            self.materialize_frames(thread);
            self.thread.raise_top_over_frame();
            let (status, error) = self.take_error_as_raised(throw);
            if handler == 0 || status != Status::Runtime || self.stopped().is_some() {
                return self.as_delivered((status, error));
            }
            let called = self.as_handler(failures, |vm| {
                vm.ensure_slots(thread.height() + 2)?;
                thread.push(thread.get(handler as usize));
                thread.push(error);
                vm.call(1, 1)
            });
            match called {
                Ok(()) => return self.as_delivered((status, thread.pop())),
                Err(next) => throw = next,
            }
            failures += 1;
        }
    }
}
