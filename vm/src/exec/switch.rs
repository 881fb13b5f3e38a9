//! Resuming a coroutine straight from one piece of compiled code into another.
//!
//! Where the coroutine's compiled frames are parked and it soon yields again, no driver runs, and the values go
//! from one stack to the other in one move each way. The threads' frames are just those of the general way, so
//! whatever else happens is finished as that would.
//!
//! Values are handed over as compiled code returns them: their number and the first, with the others in their slots.

use super::native_call::Called;
use crate::feedback::tier::{IGNORED_AFTER_CALLS, Step};
use crate::{MAX_NESTING, MULTI, Result, Resumed, Status, Thread, Throw, Value, Vm};

/// A call of `coroutine.resume`, or of a function that `coroutine.wrap` has made.
#[derive(Clone, Copy)]
pub struct Resumption {
    /// The coroutine.
    pub thread: Thread,
    /// The function's slot, and the number of arguments above it.
    pub func: *mut Value,
    /// See `func`.
    pub count: usize,
    /// The number of results that the caller wants.
    pub wanted: i32,
    /// The coroutine is no argument, and no success is reported.
    pub is_wrapped: bool,
}

impl Resumption {
    /// The values for the coroutine, and their number.
    #[inline(always)]
    fn values(self) -> (*const Value, usize) {
        let skipped = usize::from(!self.is_wrapped);
        (self.func.wrapping_add(1 + skipped), self.count - skipped)
    }
}

/// The slot of a new coroutine's function.
const BODY: usize = 1;

/// Ends the function that has resumed a thread, whose frame holds that thread and then what it gave.
pub(crate) type AfterResume = fn(&mut Vm, Thread, Resumed) -> Result<usize>;

impl Vm {
    /// Whether the coroutine, which has parked frames just below its top one, can go on in them with no more ado.
    #[inline(always)]
    pub fn can_switch(&self, Resumption { thread, count, .. }: Resumption) -> bool {
        !thread.has_hook()
            && thread.has_room_for_results(count)
            && self.thread.has_room_for_frame()
            && self.exec.nesting < MAX_NESTING
    }

    /// Whether the coroutine has yet to start, and can with no more ado.
    #[inline(always)]
    pub fn can_start(&self, Resumption { thread, count, .. }: Resumption) -> bool {
        thread.status.get() == Status::Ok
            && thread.is_fresh(count)
            && thread != self.thread
            && self.thread.has_room_for_frame()
            && self.exec.nesting < MAX_NESTING
    }

    /// See [`Vm::resume_parked`].
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn switch_to_parked(
        &mut self,
        resumption: Resumption,
        unpark: impl FnOnce(&mut Vm, usize, Value) -> Result<Step>,
        after: AfterResume,
    ) -> Called {
        let (values, count) = resumption.values();
        // SAFETY: the caller's promise, by which there is a yield's frame, and room for the values and a frame.
        unsafe {
            let first = resumption.thread.return_plainly(values, count, None);
            self.switch(
                resumption,
                #[inline(always)]
                |vm| unpark(vm, count, first),
                after,
            )
        }
    }

    /// See [`Vm::resume_fresh`].
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn switch_to_fresh(&mut self, resumption: Resumption, after: AfterResume) -> Called {
        let (values, count) = resumption.values();
        // SAFETY: the caller's promise, by which there is room for the values and a frame.
        unsafe {
            for index in 0..count {
                resumption.thread.push(Value::read(values.add(index)));
            }
            self.switch(
                resumption,
                |vm| vm.call_at(BODY, MULTI, 0).map(|()| Step::Returned(BODY as u32)),
                after,
            )
        }
    }

    /// Has the coroutine, which has been given its values, `run`.
    ///
    /// # Safety
    /// The function must be on the current stack, which must have room for a frame.
    #[inline(always)]
    unsafe fn switch(
        &mut self,
        Resumption { thread, func, wanted, is_wrapped, .. }: Resumption,
        run: impl FnOnce(&mut Vm) -> Result<Step>,
        after: AfterResume,
    ) -> Called {
        let own = self.thread;
        // SAFETY: the caller's promise.
        unsafe { own.push_resuming_frame(func, thread, wanted) };
        thread.status.set(Status::Ok);
        self.thread = thread;
        self.thread_was_written(own);
        self.exec.nesting += 1;
        let step = run(self);
        let (status, count) = match step {
            Err(Throw::Yield) => (Status::Yield, thread.yielded.get() as usize),
            Ok(Step::Returned(_)) if thread.depth() == 0 => (Status::Ok, thread.height() - 1),
            _ => return Called::Otherwise(self.finish_switch(own, step, after)),
        };
        let results = usize::from(!is_wrapped) + count;
        // A collection, or anything else that could have marked the frame, would have ended the activations.
        let goes_on = own.activations.get() != 0 && self.signals.pending() & !IGNORED_AFTER_CALLS == 0;
        if !(goes_on && own.has_room_for_results(results)) {
            return Called::Otherwise(self.finish_switch(own, step, after));
        }
        self.exec.nesting -= 1;
        thread.status.set(status);
        self.switch_to(own);
        // SAFETY: those values were on top, the frame is the one pushed above, and there is room.
        let first = unsafe {
            thread.top.set_unchecked(thread.top.get().sub(count));
            own.return_plainly(thread.top.get(), count, (!is_wrapped).then_some(true.into()))
        };
        Called::Quickly(results, first)
    }

    #[inline(never)]
    fn finish_switch(&mut self, own: Thread, step: Result<Step>, after: AfterResume) -> Result<()> {
        let thread = self.thread;
        let body = thread.frames().get(1).map(|body| body.func.get());
        let result = body.map_or(step.map(drop), |boundary| self.drive(boundary, step));
        self.exec.nesting -= 1;
        let resumed = self.end_resume(result);
        self.switch_to(own);
        let func = own.frame().func.get();
        let outcome = self.take_results(thread, resumed).and_then(|resumed| after(self, thread, resumed));
        if own.return_quickly(outcome).is_some() {
            return Ok(());
        }
        match outcome.and_then(|count| self.return_values(count)) {
            Ok(_) => Ok(()),
            Err(throw) => self.drive(func, Err(throw)),
        }
    }
}
