//! How errors travel: as the `Err` of a [`Result`], while the state holds the error's value.

use perilune_bytecode::naming;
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
    /// A limit or the host stopped the script; see [`crate::Vm::stopped`].
    Stopped,
    /// The running coroutine closes itself. This ends at its resume; whoever catches it before must raise it again.
    Closing,
}

impl Status {
    pub(crate) fn from_byte(byte: u8) -> Self {
        use Status::*;
        [Ok, Yield, Runtime, Syntax, Memory, Handler, Stopped, Closing][usize::from(byte)]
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
