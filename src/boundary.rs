//! Crossing between Rust and Lua, in both directions, with errors and panics.
//!
//! The host's code never runs while the VM is half way through something, except under
//! [`callback`], which catches its panics. A caught panic stops the script, and goes on from the
//! place where Rust entered Lua.

use crate::{AnyUserData, Error, ErrorKind, Result, State, UserData, UserDataMembers, Value};
use perilune_vm::value::tag;
use perilune_vm::{self as vm, Builtin, Signals, Status, Throw, Vm};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

/// A message is cut at this many bytes, since no limit counts the host's copy.
const MAX_MESSAGE: usize = 1 << 20;

/// What is on its way through Lua to the host.
#[derive(Default)]
pub(crate) struct Crossing {
    /// The last error that was raised or described. It has a value, by which it is recognised.
    error: Option<Error>,
    panic: Option<Box<dyn Any + Send>>,
}

impl Crossing {
    #[cold]
    pub fn hold_panic(&mut self, signals: &Signals, payload: Box<dyn Any + Send>) {
        signals.stop(vm::Stop::Panic);
        match self.panic {
            None => self.panic = Some(payload),
            // Dropping it could panic again.
            Some(_) => std::mem::forget(payload),
        }
    }
}

/// The form in which Lua holds an error that is not a Lua value.
struct Wrapped(Error);

impl UserData for Wrapped {
    fn register(members: &mut UserDataMembers<Self>) {
        members.set_name("error");
        members.add_method("__tostring", |lua, this, ()| lua.create_string(this.0.message()));
        members.add_function("__concat", |lua, (left, right): (Value, Value)| {
            let (left, right) = (lua.tostring(&left)?, lua.tostring(&right)?);
            let (left, right) = (left.raw(lua)?, right.raw(lua)?);
            let joined = lua.allocate(|vm| vm.join_strings(&[left.bytes(), right.bytes()]))?;
            Value::from_raw(lua, joined.into())
        });
    }
}

/// The message handler of every call from Rust. It describes the error while the frames are there.
static DESCRIBE: Builtin = Builtin::new("message handler", |vm| {
    let (thread, error) = (vm.thread, vm.arg(1));
    vm.pinning(error, |vm| State::of(vm).describe(error, thread, 1))?;
    vm.ret(error)
});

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

    /// Pushes the message handler for [`State::enter`].
    #[inline(always)]
    pub(crate) fn push_handler(&mut self) -> Result<()> {
        self.push_raw((&DESCRIBE).into())
    }

    /// Runs `body`, which may run Lua code, under the limits and with the handler in slot `handler`.
    /// An object in its result must be on the stack.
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
        self.balanced(|lua, handler| {
            lua.reserve(N + 2)?;
            lua.push_handler()?;
            operands.into_iter().for_each(|operand| lua.vm.push(operand));
            lua.enter(handler, |vm| operation(vm).inspect(|&result| vm.push(result)))
        })
    }

    /// Goes on with a panic that a callback began, if there is one.
    pub(crate) fn resume_panic(&mut self) {
        if let Some(payload) = self.host_mut().crossing.panic.take() {
            self.vm.signals.withdraw(vm::Stop::Panic);
            resume_unwind(payload);
        }
    }

    #[cold]
    fn stopped_with(&mut self, stop: Error) -> Error {
        self.host_mut().crossing.error = None;
        self.resume_panic();
        stop
    }

    /// The error for the value on top of the stack.
    #[cold]
    pub(crate) fn caught(&mut self, status: Status) -> Error {
        let raw = self.vm.pop();
        let known = self.recognise(raw);
        self.host_mut().crossing.error = None;
        let kind = match status {
            Status::Memory => return Error::out_of_memory(),
            Status::Syntax => ErrorKind::Syntax,
            _ => ErrorKind::Runtime,
        };
        known.unwrap_or_else(|| self.error_of(kind, raw, raw))
    }

    /// The error that `raw` stands for, if it has been one before.
    fn recognise(&mut self, raw: vm::Value) -> Option<Error> {
        let is_same = |error: &&Error| {
            error.value().and_then(|value| value.to_raw(self).ok()).is_some_and(|own| own.is_identical(raw))
        };
        let last = self.host().crossing.error.as_ref().filter(is_same).cloned();
        last.or_else(|| {
            let wrapped = crate::userdata::peek::<Wrapped>(raw)?.0.clone();
            Some(wrapped.changed(|details| details.value = Value::from_raw(self, raw).ok()))
        })
    }

    /// An error with the value `raw`, and a message made from `shown`. This is not a safe point.
    fn error_of(&mut self, kind: ErrorKind, raw: vm::Value, shown: vm::Value) -> Error {
        let message = match (shown.as_string(), shown.as_number()) {
            (Some(string), _) => string.bytes()[..string.len().min(MAX_MESSAGE)].to_vec(),
            (_, Some(number)) => vm::bytecode::numeral::format(number).to_vec(),
            _ => format!("(error object is a {} value)", raw.type_of().name()).into_bytes(),
        };
        let value = Value::from_raw(self, raw).ok();
        Error::new(kind, message).changed(|details| details.value = value)
    }

    /// Notes the message and traceback of the rooted error `raw`, which began in `thread`.
    pub(crate) fn describe(&mut self, raw: vm::Value, thread: vm::Thread, level: usize) -> vm::Result<()> {
        let mut error = match self.recognise(raw) {
            Some(error) => error,
            None => {
                let shown = self.shown(raw)?;
                self.error_of(ErrorKind::Runtime, raw, shown)
            }
        };
        if error.traceback().is_none() {
            let (traceback, value) = (self.traceback_of(thread, level), Value::from_raw(self, raw).ok());
            error = error.changed(|details| (details.traceback, details.value) = (Some(traceback), value));
        }
        self.host_mut().crossing.error = Some(error);
        Ok(())
    }

    /// What `__tostring` makes of an error, or else the error itself.
    fn shown(&mut self, raw: vm::Value) -> vm::Result<vm::Value> {
        let method = self.vm.metafield(raw, self.vm.names.tostring);
        if method.is_nil() || raw.is(tag::STRING | tag::NUMBER) {
            return Ok(raw);
        }
        self.vm.push(method);
        self.vm.push(raw);
        self.vm.call(1, 1)?;
        Ok(Some(self.vm.pop()).filter(|shown| shown.is(tag::STRING)).unwrap_or(raw))
    }

    fn traceback_of(&mut self, thread: vm::Thread, level: usize) -> Arc<str> {
        String::from_utf8_lossy(&self.vm.traceback(thread, level)).into()
    }

    /// Raises a callback's error in Lua.
    #[cold]
    fn raise(&mut self, error: Error) -> Throw {
        if let Err(stop) = self.vm.check_stop() {
            return stop;
        }
        let own_value = error.value().and_then(|value| value.to_raw(self).ok());
        let error = match (own_value, error.kind()) {
            (_, ErrorKind::Memory) => return Throw::Memory,
            (Some(raw), _) => return self.raise_value(raw, error),
            (None, ErrorKind::External | ErrorKind::Stopped(_)) => self.wrap(error),
            (None, _) => {
                let message = [&self.vm.position(1), error.message()].concat();
                self.with_string_value(error, message)
            }
        };
        let raised = error.and_then(|error| Ok((error.value().unwrap_or(&Value::Nil).to_raw(self)?, error)));
        match raised {
            Ok((raw, error)) => self.raise_value(raw, error),
            Err(_) => self.vm.check_stop().err().unwrap_or(Throw::Memory),
        }
    }

    fn raise_value(&mut self, raw: vm::Value, error: Error) -> Throw {
        // One from `Error::from_value` has yet to be given its message.
        let is_bare = error.kind() == ErrorKind::Runtime && error.message().starts_with(b"(error object is");
        self.host_mut().crossing.error = Some(error).filter(|error| !is_bare || error.traceback().is_some());
        self.vm.throw(raw)
    }

    fn wrap(&mut self, mut error: Error) -> Result<Error> {
        let traceback = error.0.traceback.clone().unwrap_or_else(|| self.traceback_of(self.vm.thread, 0));
        error = error.changed(|details| (details.traceback, details.value) = (Some(traceback), None));
        let wrapper: AnyUserData = self.create_userdata(Wrapped(error.clone()))?;
        Ok(error.changed(|details| details.value = Some(Value::UserData(wrapper))))
    }

    /// `error` with a new message, which is also its Lua value.
    fn with_string_value(&mut self, error: Error, message: Vec<u8>) -> Result<Error> {
        let value = Value::String(self.create_string(&message)?);
        Ok(error.changed(|details| (details.message, details.value) = (message.into(), Some(value))))
    }

    /// Says which argument of the running function could not be converted.
    #[cold]
    pub(crate) fn bad_argument(&mut self, position: usize, error: Error) -> Error {
        if error.kind() != ErrorKind::Conversion || error.value().is_some() {
            return error;
        }
        let throw = self.vm.arg_error(position, error.message());
        match self.vm.take_error(throw) {
            (Status::Memory, _) => Error::out_of_memory(),
            (_, message) => self.error_of(ErrorKind::Conversion, message, message),
        }
    }

    #[cold]
    fn raise_panic(&mut self, payload: Box<dyn Any + Send>) -> Throw {
        let signals = self.vm.signals.clone();
        self.host_mut().crossing.hold_panic(&signals, payload);
        self.vm.check_stop().err().unwrap_or(Throw::Memory)
    }
}
