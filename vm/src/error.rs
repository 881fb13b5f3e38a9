//! Errors: how they travel, and the positions and names that their messages give.

use crate::value::tag;
use crate::{Value, Vm};
use perilune_bytecode::Op;
use perilune_bytecode::naming::{self, Name};
use perilune_gc::OutOfMemory;

/// Why a function did not return. Pass it on with `?`: only the VM may act on one.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(usize)]
pub enum Throw {
    /// An error, whose value and status the state holds.
    Error,
    /// Memory ran out.
    Memory,
    /// The current coroutine yields.
    Yield,
    /// A native function has pushed a Lua frame, which is to run next.
    Continue,
}

impl From<OutOfMemory> for Throw {
    fn from(_: OutOfMemory) -> Self {
        Throw::Memory
    }
}

/// The result of anything that can raise a Lua error or yield.
pub type Result<T, E = Throw> = std::result::Result<T, E>;

/// How a call or a coroutine ended. The first six are numbered as in the C API.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
pub enum Status {
    /// Without error.
    Ok,
    /// Suspended; or, to a continuation, that the call ended well.
    Yield,
    /// A run-time error.
    Runtime,
    /// A syntax error.
    Syntax,
    /// Out of memory.
    Memory,
    /// An error while running a message handler.
    Handler,
    /// A limit or the host stopped the script; see [`Vm::stopped`].
    Stopped,
}

impl Status {
    pub(crate) fn from_byte(byte: u8) -> Self {
        use Status::*;
        [Ok, Yield, Runtime, Syntax, Memory, Handler, Stopped][usize::from(byte)]
    }
}

/// The most bytes of a script's text that are copied outside the heap, where a refusal would abort.
pub const MAX_QUOTED: usize = naming::MAX_NAME;

/// The parts of a message, some of which a script may have made as long as it likes.
pub trait MessageParts {
    /// The parts joined, each cut to [`MAX_QUOTED`] bytes.
    fn to_message(&self) -> Vec<u8>;
}

impl<const N: usize> MessageParts for [&[u8]; N] {
    fn to_message(&self) -> Vec<u8> {
        self.map(|part| &part[..part.len().min(MAX_QUOTED)]).concat()
    }
}

impl Vm {
    /// Raises any value.
    pub fn throw(&mut self, value: Value) -> Throw {
        let is_memory = value.is_identical(self.names.out_of_memory.into());
        self.throw_with(if is_memory { Status::Memory } else { Status::Runtime }, value)
    }

    /// Raises a value with a given status.
    pub fn throw_with(&mut self, status: Status, value: Value) -> Throw {
        self.error = (status, value);
        self.is_error_handled = false;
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
        let error = std::mem::replace(&mut self.error, (Status::Runtime, Value::NIL));
        if throw == Throw::Memory {
            self.after_memory_error();
            return (Status::Memory, self.names.out_of_memory.into());
        }
        error
    }

    /// Raises a message with the position of the running function, if that is a Lua one.
    #[cold]
    pub fn runtime_error(&mut self, message: impl AsRef<[u8]>) -> Throw {
        self.sync_frames(self.thread);
        let frame = self.thread.frame();
        let mut text = Vec::new();
        if frame.is_script() {
            let source = &frame.closure().proto.source;
            text = source.source.as_ref().map_or(b"?".to_vec(), |name| perilune_bytecode::chunk_id(name));
            text.extend(format!(":{}: ", source.line_at(frame.current_pc()).map_or(-1, i64::from)).bytes());
        }
        self.throw_joined(&text, message.as_ref())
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

    /// The name of a value's type in messages: `__name`, if its metatable has one.
    pub fn type_name_of(&self, value: Value) -> &[u8] {
        let metatable = self.metatable_of(value).filter(|_| value.is(tag::TABLE | tag::USERDATA));
        match metatable.and_then(|meta| self.get_str(meta, self.names.name).as_string()) {
            Some(name) => name.bytes(),
            None => value.type_of().name().as_bytes(),
        }
    }

    /// The variable in which the running instruction found `value`.
    pub(crate) fn operand_name(&mut self, value: Value) -> Option<Name> {
        let thread = self.thread;
        self.sync_frames(thread);
        let frame = Some(thread.frame()).filter(|frame| frame.is_script())?;
        let (closure, pc, base) = (frame.closure(), frame.current_pc(), frame.base.get() as usize);
        let source = &closure.proto.source;
        let i = source.code[pc];
        let upvalue = |index: usize| {
            let name = Name { kind: "upvalue", name: [naming::upvalue_name(source, index)].to_message() };
            closure.upvalues()[index].get().get().is_identical(value).then_some(name)
        };
        let last = thread.height().saturating_sub(base + 1);
        let registers = match i.op() {
            Op::GetTabUp => return upvalue(i.b()),
            Op::SetTabUp => return upvalue(i.a()),
            Op::GetTable | Op::GetI | Op::GetField | Op::Method | Op::Unm | Op::BNot | Op::Len => [i.b(); 2],
            Op::SetTable | Op::SetI | Op::SetField | Op::MmBinI | Op::MmBinK => [i.a(); 2],
            Op::MmBin => [i.a(), i.b()],
            Op::Concat => [last.saturating_sub(1), last],
            _ => return None,
        };
        let register =
            registers.into_iter().find(|register| thread.get(base + register).is_identical(value))?;
        naming::register_name(source, pc, register)
    }
}
