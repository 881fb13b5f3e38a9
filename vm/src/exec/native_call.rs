//! Calls of functions that are written in Rust or C.

use crate::exec::call::Begun;
use crate::exec::hook::Moment;
use crate::object::thread::{MIN_STACK, flag};
use crate::{NativeFn, Result, Throw, Value, Vm};

/// How [`Vm::call_for_value`] ended.
pub enum Called {
    /// With this many results in place. The value is the first, if any is wanted.
    Quickly(usize, Value),
    /// As any other call does.
    Otherwise(Result<()>),
}

impl Vm {
    /// Calls the function in slot `func` to its end, quickly if it is a native one. It may
    /// yield, and does not count as nesting.
    #[inline(always)]
    pub fn call_for_value(&mut self, func: usize, wanted: i32) -> Called {
        let callee = self.thread.get_or_nil(func as u32);
        let function = match (callee.as_native(), callee.as_builtin()) {
            (Some(native), _) => Some(native.function),
            (_, Some(builtin)) => Some(builtin.function),
            _ => self.call_c_function.filter(|_| callee.is_function() && callee.as_closure().is_none()),
        };
        let Some(function) = function.filter(|_| self.thread.has_room_for_native()) else {
            return Called::Otherwise(self.call_out_of_line(func, wanted));
        };
        let height = self.thread.height();
        self.thread.push_native_frame(func, wanted, flag::TO_DRIVER);
        let outcome = function(self);
        match self.thread.return_quickly(outcome) {
            Some((count, value)) => Called::Quickly(count, value),
            None => Called::Otherwise(self.finish_native(outcome, callee, function, (func, height))),
        }
    }

    #[inline(never)]
    fn call_out_of_line(&mut self, func: usize, wanted: i32) -> Result<()> {
        self.call_at(func, wanted, 0)
    }

    #[inline(never)]
    fn finish_native(
        &mut self,
        outcome: Result<usize>,
        callee: Value,
        function: NativeFn,
        (func, height): (usize, usize),
    ) -> Result<()> {
        let begun = self.end_native(outcome, callee, function, (func, height));
        self.finish_call(func, begun)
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
        let height = self.thread.height();
        if self.thread.has_room_for_native() {
            self.thread.push_native_frame(func, wanted, flags);
        } else {
            self.push_native_frame_slowly(func, wanted, flags)?;
        }
        let outcome = function(self);
        if self.thread.return_quickly(outcome).is_some() {
            return Ok(Begun::Done);
        }
        self.end_native(outcome, callee, function, (func, height))
    }

    #[cold]
    fn push_native_frame_slowly(&mut self, func: usize, wanted: i32, flags: u32) -> Result<()> {
        let height = self.thread.height();
        self.retrying(|vm| {
            vm.ensure_slots(height + MIN_STACK)?;
            Ok::<_, Throw>(vm.thread.reserve_frames(&mut vm.heap, 1)?)
        })?;
        self.thread.push_native_frame(func, wanted, flags);
        self.observe(Moment::Entry)
    }

    #[inline(never)]
    fn end_native(
        &mut self,
        outcome: Result<usize>,
        callee: Value,
        function: NativeFn,
        (func, height): (usize, usize),
    ) -> Result<Begun> {
        let count = match outcome {
            Ok(count) => count,
            Err(Throw::Continue) => return Ok(Begun::Lua),
            Err(Throw::Memory) => self.restart_native(callee, function, (func, height))?,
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
}
