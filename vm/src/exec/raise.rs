//! Raising errors and warnings.

use crate::{Status, Stop, Throw, Value, Vm};
use perilune_gc::OutOfMemory;

/// Receives a piece of a warning, and whether more follows.
pub type WarnFn = Box<dyn FnMut(&[u8], bool)>;

impl Vm {
    /// Raises any value.
    pub fn throw(&mut self, value: Value) -> Throw {
        let is_memory = value.raw_equals(self.names.out_of_memory.into());
        self.throw_with(if is_memory { Status::Memory } else { Status::Runtime }, value)
    }

    /// Raises a value with a given status.
    pub fn throw_with(&mut self, status: Status, value: Value) -> Throw {
        self.exec.error = (status, value);
        self.exec.is_error_handled = false;
        Throw::Error
    }

    /// Raises a string as it is.
    pub fn throw_message(&mut self, status: Status, message: &[u8]) -> Throw {
        match self.new_string(message) {
            Ok(message) => self.throw_with(status, message.into()),
            Err(OutOfMemory) => Throw::Memory,
        }
    }

    /// The status and value of the error that `throw` stands for.
    pub fn take_error(&mut self, throw: Throw) -> (Status, Value) {
        let error = self.take_error_as_raised(throw);
        self.as_delivered(error)
    }

    /// An error as its catcher gets it, once any message handler has seen it.
    pub(crate) fn as_delivered(&self, (status, value): (Status, Value)) -> (Status, Value) {
        let substitute = self.names.nil_error.filter(|_| status == Status::Runtime && value.is_nil());
        (status, substitute.map_or(value, Value::from))
    }

    /// Whether `throw` stands for a coroutine that closes itself, which no protected call catches.
    pub(crate) fn is_closing(&self, throw: Throw) -> bool {
        throw == Throw::Error && self.exec.error.0 == Status::Closing
    }

    pub(crate) fn take_error_as_raised(&mut self, throw: Throw) -> (Status, Value) {
        let error = std::mem::replace(&mut self.exec.error, (Status::Runtime, Value::NIL));
        if throw == Throw::Memory {
            if self.stops_at_memory_limit {
                self.signals.stop(Stop::Memory);
            }
            self.after_memory_error();
            return (Status::Memory, self.names.out_of_memory.into());
        }
        error
    }

    /// Raises a message with the position of the running function, if that is a Lua one.
    #[cold]
    pub fn runtime_error(&mut self, message: impl AsRef<[u8]>) -> Throw {
        let (frame, _) = self.running_frame();
        let position = crate::debug::running_position(&frame);
        self.throw_joined(&position, message.as_ref())
    }

    pub(crate) fn throw_joined(&mut self, position: &[u8], message: &[u8]) -> Throw {
        match self.join_strings(&[position, message]) {
            Ok(message) => self.throw_with(Status::Runtime, message.into()),
            Err(OutOfMemory) => Throw::Memory,
        }
    }

    pub(crate) fn handler_error(&mut self) -> Throw {
        self.throw_message(Status::Handler, b"error in error handling")
    }

    /// Raises a message, prefixed with the position of the native function's caller.
    #[cold]
    pub fn error(&mut self, message: impl AsRef<[u8]>) -> Throw {
        let position = self.position(1);
        self.throw_joined(&position, message.as_ref())
    }

    /// Raises a value. A string gets the position of the function at `level`, unless that is zero.
    pub fn throw_at(&mut self, error: Value, level: usize) -> Throw {
        let Some(message) = error.as_string().filter(|_| level > 0) else { return self.throw(error) };
        let position = self.position(level);
        let joined = self.retrying_with([error], |vm| vm.join_strings(&[&position, message.bytes()]));
        joined.map_or(Throw::Memory, |message| self.throw(message.into()))
    }

    /// Emits a piece of a warning. An error that a C function raises for it is dropped.
    pub fn warn(&mut self, message: &[u8], continues: bool) {
        if let Err(throw) = self.try_warn(message, continues) {
            self.take_error(throw);
        }
    }

    /// Emits a piece of a warning, and passes on the error that a C function raises for it.
    pub fn try_warn(&mut self, message: &[u8], continues: bool) -> crate::Result<()> {
        if let Some(function) = self.c_api.warn {
            return function(self, message, continues);
        }
        if let Some(mut function) = self.warn_function.take() {
            function(message, continues);
            self.warn_function.get_or_insert(function);
        }
        Ok(())
    }
}
