//! Where a function of the library finds the file that it works on.
//!
//! `io.write(x)` is `file:write(x)` on the default output, and so on. So each operation is written
//! once, and is told the place.

use perilune_vm::{Result, Throw, Value, Vm};

use super::handle::{FILE_METATABLE, Handle};
use crate::system::Stream;

/// The registry's key for the default input.
pub const INPUT: &str = "_IO_input";
/// The registry's key for the default output.
pub const OUTPUT: &str = "_IO_output";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// Argument 1.
    Receiver,
    DefaultInput,
    DefaultOutput,
    /// The first upvalue of an iterator that `lines` has made.
    Iterator,
}

/// A file that is open until Lua code next runs.
pub struct OpenFile {
    pub handle: Handle,
    pub stream: Stream,
}

impl Place {
    /// What is there, which need not be a file.
    #[inline(always)]
    pub fn value(self, vm: &mut Vm) -> Result<Value> {
        Ok(match self {
            Self::Receiver => vm.arg(1),
            Self::DefaultInput => vm.get_named(vm.registry, INPUT)?,
            Self::DefaultOutput => vm.get_named(vm.registry, OUTPUT)?,
            Self::Iterator => vm.current_native().upvalue(0),
        })
    }

    /// The open file that must be there.
    #[inline(always)]
    pub fn file(self, vm: &mut Vm) -> Result<OpenFile> {
        let value = self.value(vm)?;
        let handle = Handle::of(vm, value)?;
        match handle.zip(handle.and_then(Handle::stream)) {
            Some((handle, stream)) => Ok(OpenFile { handle, stream }),
            None => Err(self.refuse(vm, handle.is_some())),
        }
    }

    /// The number of the first argument that is not the file.
    #[inline(always)]
    pub fn first_operand(self) -> usize {
        match self {
            Self::Receiver | Self::Iterator => 2,
            Self::DefaultInput | Self::DefaultOutput => 1,
        }
    }

    #[cold]
    fn refuse(self, vm: &mut Vm, is_file: bool) -> Throw {
        match self {
            Self::Receiver if !is_file => vm.type_error(1, FILE_METATABLE),
            Self::Receiver => vm.error("attempt to use a closed file"),
            Self::DefaultInput => vm.error("default input file is closed"),
            Self::DefaultOutput => vm.error("default output file is closed"),
            Self::Iterator => vm.error("file is already closed"),
        }
    }
}
