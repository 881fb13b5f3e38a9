//! Crossing between Rust and Lua, in both directions, with errors and panics.
//!
//! The host's code never runs while the VM is half way through something, except under
//! [`callback`], which catches its panics. A caught panic stops the script, and goes on from the
//! place where Rust entered Lua.

use super::raising::DESCRIBE;
use crate::{Error, Result, State};
use perilune_vm::{self as vm, Signals, Status, Throw, Vm};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// A panic that is on its way through Lua to the host.
#[derive(Default)]
pub(crate) struct HeldPanic(Option<Box<dyn Any + Send>>);

impl HeldPanic {
    #[cold]
    pub fn hold(&mut self, signals: &Signals, payload: Box<dyn Any + Send>) {
        signals.stop(vm::Stop::Panic);
        match self.0 {
            None => self.0 = Some(payload),
            Some(_) => vm::discarding_panics(|| drop(payload)),
        }
    }

    /// Drops the panic that is on its way, if any.
    pub fn discard(&mut self) {
        if let Some(payload) = self.0.take() {
            vm::discarding_panics(|| drop(payload));
        }
    }
}

/// Runs the host's code as a native function or a hook.
#[inline(always)]
pub(crate) fn callback(vm: &mut Vm, body: impl FnOnce(&mut State) -> Result<usize>) -> vm::Result<usize> {
    let run = AssertUnwindSafe(|| {
        let lua = State::of(vm);
        body(lua).map_err(|error| lua.raise(error))
    });
    catch_unwind(run).unwrap_or_else(|payload| Err(State::of(vm).raise_panic(payload)))
}

impl State {
    /// Makes room for `count` pushes.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, count: usize) -> Result<()> {
        let thread = self.vm.thread;
        if thread.top.get().wrapping_add(count) <= thread.limit.get() { Ok(()) } else { self.grow(count) }
    }

    #[cold]
    fn grow(&mut self, count: usize) -> Result<()> {
        let thread = self.vm.thread;
        self.vm.grow_stack(thread, thread.height().saturating_add(count)).map_err(|status| match status {
            Status::Memory => Error::out_of_memory(),
            _ => Error::runtime("stack overflow"),
        })
    }

    /// Pushes a value. This is not a safe point.
    #[inline(always)]
    pub(crate) fn push_raw(&mut self, value: vm::Value) -> Result<()> {
        if self.vm.thread.top.get() >= self.vm.thread.limit.get() {
            return self.grow_and_push(value);
        }
        self.vm.push(value);
        Ok(())
    }

    #[cold]
    fn grow_and_push(&mut self, value: vm::Value) -> Result<()> {
        self.grow(1).map(|()| self.vm.push(value))
    }

    /// Runs `body`, which is given the stack's height, and then cuts the stack back to that.
    #[inline(always)]
    pub(crate) fn balanced<T>(&mut self, body: impl FnOnce(&mut State, usize) -> Result<T>) -> Result<T> {
        struct Restore<'a>(&'a mut State, usize);
        impl Drop for Restore<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.vm.thread.set_height(self.1);
            }
        }
        let height = self.vm.thread.height();
        let guard = Restore(self, height);
        body(guard.0, height)
    }

    /// Runs `body`, which may run Lua code, under the limits and with [`DESCRIBE`] in slot `handler`.
    /// It must be within [`State::running_code`]. An object in its result must be on the stack.
    #[inline(always)]
    pub(crate) fn enter<T>(
        &mut self,
        handler: usize,
        body: impl FnOnce(&mut Vm) -> vm::Result<T>,
    ) -> Result<T> {
        match self.run_limited(|vm| vm.protected(handler + 1, Some(handler), body)) {
            Ok(Ok(result)) => Ok(result),
            Ok(Err(status)) => Err(self.caught(status)),
            Err(stop) => Err(self.stopped_with(stop)),
        }
    }

    /// Calls the function in the slot above `handler`. The results replace it and its arguments.
    #[inline(never)]
    pub(crate) fn call_above(&mut self, handler: usize, wanted: i32) -> Result<()> {
        let arguments = self.vm.thread.height() - handler - 2;
        self.enter(handler, |vm| vm.call(arguments, wanted))
    }

    /// Applies an operation that may use metamethods to values that need not be rooted yet. The
    /// result is not rooted.
    pub(crate) fn operate<const N: usize>(
        &mut self,
        operands: [vm::Value; N],
        operation: impl FnOnce(&mut Vm) -> vm::Result<vm::Value>,
    ) -> Result<vm::Value> {
        self.running_code(|lua| {
            lua.balanced(|lua, handler| {
                lua.reserve(N + 2)?;
                lua.vm.push(&DESCRIBE);
                for operand in operands {
                    lua.vm.push(operand);
                }
                lua.enter(handler, |vm| operation(vm).inspect(|&result| vm.push(result)))
            })
        })
    }

    /// Goes on with a panic that a callback began, if there is one.
    pub(crate) fn resume_panic(&mut self) {
        if let Some(payload) = self.host_mut().panic.0.take() {
            self.vm.signals.withdraw(vm::Stop::Panic);
            resume_unwind(payload);
        }
    }

    #[cold]
    fn stopped_with(&mut self, stop: Error) -> Error {
        self.host_mut().errors = Default::default();
        self.resume_panic();
        stop
    }

    #[cold]
    fn raise_panic(&mut self, payload: Box<dyn Any + Send>) -> Throw {
        let signals = self.vm.signals.clone();
        self.host_mut().panic.hold(&signals, payload);
        self.vm.check_stop().err().unwrap_or(Throw::Memory)
    }
}
