//! Turning an [`Error`] into a Lua value, and back.
//!
//! Lua carries only the value, so the rest of an error waits in [`Errors`] until the value reaches
//! the host. Scripts catch errors unseen, and a string or a number has no identity, so an equal
//! value does not prove that it is the same error. What does is that the frame which raised it is
//! still on top, since a message handler runs before any frame is discarded.

use crate::{Error, ErrorKind, Result, State, Value};
use perilune_vm::value::tag;
use perilune_vm::{self as vm, Builtin, Status, Throw, debug};
use std::sync::Arc;

/// A message is cut at this many bytes, since no limit counts the host's copy.
const MAX_MESSAGE: usize = 1 << 20;

/// The errors whose values may be on their way through Lua.
#[derive(Default)]
pub(crate) struct Errors {
    /// The last that the host's code raised during this call. A script may have caught it.
    raised: Option<(Error, Origin)>,
    /// What the message handler made of one that no script caught. It waits while variables close.
    pub described: Option<Error>,
}

/// Identifies a frame. The addresses are only compared.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Origin {
    thread: u64,
    /// Its place among the thread's frames, and its function.
    frame: Option<(usize, u64)>,
}

/// The message handler of every call from Rust. It describes the error while the frames are there.
pub(crate) static DESCRIBE: Builtin = Builtin::new("message handler", |vm| {
    let raw = vm.arg(1);
    let lua = State::of(vm);
    let error = lua.pinning(raw, |lua| lua.describe(raw, lua.vm.thread, 1))?;
    lua.host_mut().errors.described = Some(error);
    vm.ret(raw)
});

impl State {
    /// The error for the value on top of the stack, which a call with [`DESCRIBE`] has left there.
    #[cold]
    pub(crate) fn caught(&mut self, status: Status) -> Error {
        let raw = self.vm.pop();
        let described = std::mem::take(&mut self.host_mut().errors).described;
        match (status, described) {
            (Status::Memory, _) => Error::out_of_memory(),
            (Status::Closing, _) => Error::runtime("cannot close a coroutine across a call from Rust"),
            (Status::Syntax, _) => self.error_of(ErrorKind::Syntax, raw, raw),
            (Status::Runtime, Some(error)) if self.has_value(&error, raw) => error,
            _ => self.error_for(raw),
        }
    }

    /// The error that `raw` would be if it were raised, without a traceback of its own.
    pub(crate) fn error_for(&mut self, raw: vm::Value) -> Error {
        self.unwrapped(raw).unwrap_or_else(|| self.error_of(ErrorKind::Runtime, raw, raw))
    }

    /// To be called when Lua code has ended. If it was the outermost, what the host's code raised
    /// has been described or caught, and a later call must not find it.
    #[inline(always)]
    pub(crate) fn forget_caught_error(&mut self) {
        #[cold]
        fn forget(lua: &mut State) {
            if lua.vm.nesting() == 0 {
                lua.host_mut().errors.raised = None;
            }
        }
        if self.host().errors.raised.is_some() {
            forget(self);
        }
    }

    fn has_value(&self, error: &Error, raw: vm::Value) -> bool {
        let Some(Ok(own)) = error.value().map(|value| value.to_raw(self)) else { return false };
        own.is_identical(raw) || (raw.is(tag::STRING) && own.raw_equals(raw))
    }

    fn origin(&mut self, thread: vm::Thread, level: usize) -> Origin {
        let index = self.vm.frame_at_level(thread, level);
        let frame = index.map(|index| (index, debug::function_of_frame(thread, index).bits()));
        Origin { thread: thread.address(), frame }
    }

    /// The error that `raw` stands for, if it has been one before. It has no traceback unless it
    /// is known to be the same error, and not only an equal one.
    fn recognise(&mut self, raw: vm::Value, origin: Origin) -> Option<Error> {
        let errors = &self.host().errors;
        let known = match (&errors.raised, &errors.described) {
            (Some((error, own)), _) if *own == origin && self.has_value(error, raw) => {
                return Some(error.clone());
            }
            (Some((error, _)), _) if self.has_value(error, raw) => error.clone(),
            (_, Some(error)) if self.has_value(error, raw) => error.clone(),
            _ => return self.unwrapped(raw),
        };
        let has_identity = raw.is(tag::TABLE | tag::USERDATA);
        Some(if has_identity { known } else { known.changed(|details| details.traceback = None) })
    }

    /// An error with the value `raw`, and a message made from `shown`. This is not a safe point.
    fn error_of(&mut self, kind: ErrorKind, raw: vm::Value, shown: vm::Value) -> Error {
        let message = match (shown.as_string(), shown.as_number()) {
            (Some(string), _) => string.bytes()[..string.len().min(MAX_MESSAGE)].to_vec(),
            (_, Some(number)) => vm::numeral::format(number, self.vm.dialect).to_vec(),
            _ => format!("(error object is a {} value)", raw.type_of().name()).into_bytes(),
        };
        let value = Value::from_raw(self, raw).ok();
        Error::new(kind, message).changed(|details| details.value = value)
    }

    /// The error for the rooted value `raw`, which the frame at `level` of `thread` has raised.
    fn describe(&mut self, raw: vm::Value, thread: vm::Thread, level: usize) -> vm::Result<Error> {
        let origin = self.origin(thread, level);
        let error = match self.recognise(raw, origin) {
            Some(error) => error,
            None => {
                let shown = self.shown(raw)?;
                self.error_of(ErrorKind::Runtime, raw, shown)
            }
        };
        if error.traceback().is_some() {
            return Ok(error);
        }
        let traceback = self.traceback_of(thread, level);
        Ok(error.changed(|details| details.traceback = Some(traceback)))
    }

    /// Readies the running function to raise `raw`, the rooted value that ended `thread`, with the
    /// traceback of that thread.
    pub(crate) fn adopt_error(&mut self, raw: vm::Value, thread: vm::Thread) -> vm::Result<()> {
        let error = self.describe(raw, thread, 0)?;
        self.note_raised(error);
        Ok(())
    }

    fn note_raised(&mut self, error: Error) {
        let origin = self.origin(self.vm.thread, 0);
        self.host_mut().errors.raised = Some((error, origin));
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

    pub(crate) fn traceback_of(&mut self, thread: vm::Thread, level: usize) -> Arc<str> {
        String::from_utf8_lossy(&self.vm.traceback(thread, level)).into()
    }

    /// Raises a callback's error in Lua.
    #[cold]
    pub(crate) fn raise(&mut self, error: Error) -> Throw {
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
        let is_bare = error.kind() == ErrorKind::Runtime
            && error.message().starts_with(b"(error object is")
            && error.traceback().is_none();
        if is_bare {
            self.host_mut().errors.raised = None;
        } else {
            self.note_raised(error);
        }
        self.vm.throw(raw)
    }

    /// `error` with a new message, which is also its Lua value.
    fn with_string_value(&mut self, error: Error, message: Vec<u8>) -> Result<Error> {
        let value = Value::String(self.create_string(&message)?);
        Ok(error.changed(|details| {
            details.message = message.into();
            details.value = Some(value);
        }))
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
}
