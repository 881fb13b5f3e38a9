//! Loading chunks from strings and files.

use perilune_vm::bytecode::chunk::SIGNATURE;
use perilune_vm::{Closure, MessageParts, Result, Status, Throw, Vm};

use crate::buffer::Buffer;
use crate::libs::io::read::read_up_to;
use crate::state::settings;
use crate::sys::{self, Errno, Stream};

/// Why a file gave no function.
pub enum FileError {
    /// It could not be opened or read; this is the whole message.
    Access(Vec<u8>),
    /// A syntax error or lack of memory, as [`Vm::load`] raises it.
    Load(Throw),
}

impl FileError {
    /// The same as a Lua error.
    pub fn raise(self, vm: &mut Vm) -> Throw {
        match self {
            Self::Access(message) => vm.throw_message(Status::Runtime, &message),
            Self::Load(throw) => throw,
        }
    }
}

/// A safe point: [`Vm::load`], within what the host allows.
pub(crate) fn load_chunk(vm: &mut Vm, text: &[u8], name: &[u8], mut mode: &[u8]) -> Result<Closure> {
    if settings(vm).refuse_binary_chunks {
        mode = if mode.contains(&b't') { b"t" } else { b"" };
    }
    vm.load_retrying(text, name, mode)
}

/// Loads a file, or standard input, skipping a byte order mark and a first line that starts with
/// `#`. `mode` is as for [`Vm::load`].
pub fn load_file(vm: &mut Vm, path: Option<&[u8]>, mode: &[u8]) -> Result<Closure, FileError> {
    read_chunk(vm, path, |vm, text, name| load_chunk(vm, text, name, mode))
}

/// Reads a file as [`load_file`] does, and gives `take` its text and its name as a chunk.
pub fn read_chunk<T>(
    vm: &mut Vm,
    path: Option<&[u8]>,
    take: impl FnOnce(&mut Vm, &[u8], &[u8]) -> Result<T>,
) -> Result<T, FileError> {
    let path = path.map(sys::until_nul);
    let failure = |action: &[u8], errno: Errno| {
        FileError::Access(
            [b"cannot ", action, b" ", path.unwrap_or(b"stdin"), b": ", &errno.message()].to_message(),
        )
    };
    let file = match path {
        Some(path) => Stream::open(&sys::c_string(path), c"rb").map_err(|errno| failure(b"open", errno))?,
        None => Stream::input(),
    };
    let mut text = Buffer::new(vm);
    let read = read_up_to(vm, &file, &mut text, usize::MAX);
    let status = file.status();
    if path.is_some() {
        // Everything has been read, so a failure to close loses nothing.
        let _ = file.close();
    }
    read.map_err(FileError::Load)?;
    status.map_err(|errno| failure(b"read", errno))?;
    let name = path.map_or(b"=stdin".to_vec(), |path| [b"@", path].to_message());
    take(vm, skip_preamble(&text), &name).map_err(FileError::Load)
}

/// Before source text the skipped line's newline stays, to keep line numbers right.
fn skip_preamble(text: &[u8]) -> &[u8] {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    if text.first() != Some(&b'#') {
        return text;
    }
    let rest = memchr::memchr(b'\n', text).map_or(&b""[..], |at| &text[at..]);
    if rest.get(1) == SIGNATURE.first() { &rest[1..] } else { rest }
}
