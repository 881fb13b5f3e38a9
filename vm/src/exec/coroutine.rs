//! Resuming, yielding and closing coroutines.
//!
//! A resume runs the coroutine in a nested driver, so the resumer's compiled frames stay live. A
//! yield travels up to it as a [`Throw`], leaving the coroutine's frames behind, or parked. Between compiled
//! frames there is a [shorter way](super::switch).

use crate::feedback::tier::Step;
use crate::object::thread::{MAY_BAR_YIELDS, flag};
use crate::{Continuation, MAX_NESTING, MULTI, Result, Status, Thread, Throw, Value, Vm};

/// How a resume ended.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Resumed {
    /// It yielded this many values.
    Yielded(usize),
    /// It returned this many values.
    Returned(usize),
    /// It failed, or could not be resumed. There is one value, the error.
    Failed(Status),
}

/// What `coroutine.status` says.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum CoroutineStatus {
    Running,
    Suspended,
    Normal,
    Dead,
}

impl Vm {
    /// The status of `thread`, as seen from the current one.
    pub fn coroutine_status(&self, thread: Thread) -> CoroutineStatus {
        match thread.status.get() {
            _ if thread == self.thread => CoroutineStatus::Running,
            Status::Yield => CoroutineStatus::Suspended,
            Status::Ok if thread.frames().len() > 1 => CoroutineStatus::Normal,
            Status::Ok if thread.height() > 1 => CoroutineStatus::Suspended,
            _ => CoroutineStatus::Dead,
        }
    }

    /// Whether the current thread can yield.
    #[inline]
    pub fn is_yieldable(&self) -> bool {
        self.can_yield(self.thread)
    }

    /// Whether `thread` can.
    #[inline]
    pub fn can_yield(&self, thread: Thread) -> bool {
        let unyieldable = thread.unyieldable.get();
        unyieldable == 0 || (unyieldable == MAY_BAR_YIELDS && self.finds_no_bar(thread))
    }

    /// Whether no frame bars yields after all, which the thread then remembers.
    #[cold]
    fn finds_no_bar(&self, thread: Thread) -> bool {
        let is_free = self.frame_views(thread).all(|frame| !frame.has(flag::BARS_YIELDS));
        if is_free {
            thread.unyieldable.set(0);
        }
        is_free
    }

    /// Yields the top `count` values from a native function, which returns this as its error. On
    /// resumption `continuation` runs, or else the function returns the values passed in. A count
    /// or line hook may yield too, with no values.
    pub fn yield_values(&mut self, count: usize, continuation: Option<Continuation>) -> Throw {
        let thread = self.thread;
        if !self.is_yieldable() {
            return self.runtime_error(if thread == self.main_thread {
                "attempt to yield from outside a coroutine"
            } else {
                "attempt to yield across a C-call boundary"
            });
        }
        thread.yielded.set(count as u32);
        thread.frame().continuation.set(continuation);
        Throw::Yield
    }

    /// Whether [`Vm::yield_quickly`] is all that a call of `coroutine.yield` would do now.
    #[inline(always)]
    pub fn can_yield_quickly(&self) -> bool {
        self.is_yieldable() && self.thread.has_room_for_native()
    }

    /// Calls `coroutine.yield` in slot `func`, with the values up to the top. The caller goes on to
    /// throw [`Throw::Yield`].
    #[inline(always)]
    pub fn yield_quickly(&mut self, func: usize, wanted: i32) {
        let thread = self.thread;
        thread.push_native_frame(func, wanted, flag::TO_DRIVER);
        thread.frame().continuation.set(None);
        thread.yielded.set((thread.height() - func - 1) as u32);
    }

    /// Resumes `thread` with the top `arguments` values of its own stack. What it yields, returns
    /// or fails with is on top of that stack afterwards.
    pub fn resume(&mut self, thread: Thread, arguments: usize) -> Resumed {
        let previous = self.switch_to(thread);
        let resumed = match self.refusal(arguments) {
            Some(message) => {
                thread.set_height(thread.height() - arguments);
                let throw = self.throw_message(Status::Runtime, message.as_bytes());
                let (status, error) = self.take_error(throw);
                self.thread.push_error(error);
                Resumed::Failed(status)
            }
            None => self.run_coroutine(arguments),
        };
        self.switch_to(previous);
        resumed
    }

    /// Why the current thread cannot be resumed with its top `arguments` values, if it cannot.
    fn refusal(&self, arguments: usize) -> Option<&'static str> {
        let thread = self.thread;
        match thread.status.get() {
            Status::Ok if thread.frames().len() > 1 => Some("cannot resume non-suspended coroutine"),
            Status::Ok if thread.height() - 1 == arguments => Some("cannot resume dead coroutine"),
            Status::Ok | Status::Yield => (self.exec.nesting >= MAX_NESTING).then_some("C stack overflow"),
            _ => Some("cannot resume dead coroutine"),
        }
    }

    #[inline]
    fn run_coroutine(&mut self, arguments: usize) -> Resumed {
        let thread = self.thread;
        let unyieldable = thread.unyieldable.replace(0);
        let result = self.nested(
            #[inline(always)]
            |vm| match thread.status.replace(Status::Ok) {
                Status::Ok => vm.call_at(thread.height() - arguments - 1, MULTI, 0),
                _ => {
                    let boundary = thread.frames()[1].func.get();
                    let step = vm.return_from_yield(arguments);
                    if step == Err(Throw::Yield) { Err(Throw::Yield) } else { vm.drive(boundary, step) }
                }
            },
        );
        thread.unyieldable.set(unyieldable);
        self.end_resume(result)
    }

    /// The current thread has yielded, returned or failed, which `result` tells.
    #[inline(always)]
    pub(super) fn end_resume(&mut self, result: Result<()>) -> Resumed {
        let thread = self.thread;
        if result != Err(Throw::Yield) {
            self.materialize_frames(thread);
        }
        match result {
            Ok(()) => Resumed::Returned(thread.height() - 1),
            Err(Throw::Yield) => {
                thread.status.set(Status::Yield);
                Resumed::Yielded(thread.yielded.get() as usize)
            }
            Err(throw) => self.end_with_error(throw),
        }
    }

    /// The current thread has failed, or has asked to be closed.
    #[cold]
    fn end_with_error(&mut self, throw: Throw) -> Resumed {
        let thread = self.thread;
        let (status, error) = match self.take_error(throw) {
            (Status::Closing, _) => match self.close_thread(thread) {
                Ok(()) => return Resumed::Returned(0),
                Err(status) => (status, thread.pop()),
            },
            error => error,
        };
        thread.status.set(status);
        thread.raise_top_over_frame();
        // One copy is for the resumer, and one stays for `close`.
        thread.push_error(error);
        thread.push_error(error);
        Resumed::Failed(status)
    }

    /// The outcome of a protected call, which must not catch the current thread's closing.
    #[inline]
    pub fn unless_closing<T>(&mut self, outcome: Result<T, Status>) -> Result<Result<T, Status>> {
        if matches!(outcome, Err(Status::Closing)) { Err(self.close_running()) } else { Ok(outcome) }
    }

    /// Ends the current thread, which must not be the main one, and has its resume close it and return.
    pub fn close_running(&mut self) -> Throw {
        self.throw_with(Status::Closing, Value::NIL)
    }

    /// Ends the yield that the current thread is in, whose results are the top `arguments` values.
    #[inline]
    fn return_from_yield(&mut self, arguments: usize) -> Result<Step> {
        let thread = self.thread;
        if thread.frame().has(flag::HOOK_YIELDED) {
            thread.set_height(thread.height() - arguments);
            Ok(Step::Continue)
        } else if thread.frame().continuation.get().is_some() {
            Ok(Step::FINISH_TOP)
        } else {
            let func = self.return_values(arguments)?;
            if thread.parked.get() != 0
                && let Some(step) = self.with_tier(|tier, vm| tier.unpark(vm, func))
            {
                return step;
            }
            Ok(Step::Returned(func))
        }
    }

    /// Resumes `thread` with the top `arguments` values of the current stack, and replaces them
    /// with what it yields, returns or fails with.
    #[inline]
    pub fn resume_from_here(&mut self, thread: Thread, arguments: usize) -> Result<Resumed> {
        let own = self.thread;
        if thread == own {
            own.set_height(own.height() - arguments);
            return self.refuse("cannot resume non-suspended coroutine");
        } else if !self.has_room_in(thread, arguments) {
            own.set_height(own.height() - arguments);
            return self.refuse("too many arguments to resume");
        }
        own.move_values(thread, arguments);
        let resumed = self.resume(thread, arguments);
        self.take_results(thread, resumed)
    }

    /// Moves what `thread` has yielded, returned or failed with to the current stack.
    #[inline(always)]
    pub(super) fn take_results(&mut self, thread: Thread, resumed: Resumed) -> Result<Resumed> {
        let count = match resumed {
            Resumed::Yielded(count) | Resumed::Returned(count) => count,
            Resumed::Failed(_) => 1,
        };
        if !self.has_room_in(self.thread, count + 1) {
            thread.set_height(thread.height() - count);
            return self.refuse("too many results to resume");
        }
        thread.move_values(self.thread, count);
        Ok(resumed)
    }

    /// A safe point: whether `count` values can be pushed on a thread's stack.
    #[inline(always)]
    pub fn has_room_in(&mut self, thread: Thread, count: usize) -> bool {
        thread.top.get().wrapping_add(count) <= thread.limit.get()
            || self.try_grow_stack(thread, thread.height() + count)
    }

    #[cold]
    fn refuse(&mut self, message: &str) -> Result<Resumed> {
        let message = self.new_string(message)?;
        self.thread.push(message.into());
        Ok(Resumed::Failed(Status::Runtime))
    }

    /// Unwinds all of `thread` for an error that nothing catches, which is then its one value.
    pub fn reset_with_error(&mut self, thread: Thread, status: Status, error: Value) {
        let previous = self.switch_to(thread);
        self.materialize_frames(thread);
        self.thread.raise_top_over_frame();
        self.thread.push_error(error);
        thread.status.set(status);
        // The status can only be this error's, or that of a later one which has taken its place.
        let _ = self.close_thread(thread);
        self.switch_to(previous);
    }

    /// Closes the pending variables of a suspended or dead `thread` and empties it. If it had
    /// failed, or closing fails, the error is the one value left on its stack.
    pub fn close_thread(&mut self, thread: Thread) -> Result<(), Status> {
        let previous = self.switch_to(thread);
        self.materialize_frames(thread);
        let mut status = match thread.status.replace(Status::Ok) {
            Status::Ok | Status::Yield => None,
            failure => Some(failure),
        };
        self.thread.raise_top_over_frame();
        if status.is_none() {
            self.thread.push_error(Value::NIL);
        }
        thread.truncate_frames(1);
        thread.in_hook.set(false);
        if let Err(later) = self.protected(1, None, |vm| vm.close_with_error(1, false)) {
            // A closing method that closes the thread again has not failed.
            status = Some(later).filter(|&later| later != Status::Closing);
        }
        let error = thread.pop();
        thread.set_height(1);
        thread.overflowed.set(false);
        if status.is_some() {
            thread.push(error);
        }
        self.switch_to(previous);
        status.map_or(Ok(()), Err)
    }

    /// Makes `thread` the one that the stack methods and calls use, and returns the previous one.
    #[inline]
    pub fn switch_to(&mut self, thread: Thread) -> Thread {
        let previous = std::mem::replace(&mut self.thread, thread);
        self.thread_was_written(previous);
        thread.announce_hook(&self.signals);
        previous
    }
}
