//! Loading chunks from strings and files.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Deref;
use std::path::Path;

use perilune_vm::bytecode::{Pieces, SIGNATURE, Source};
use perilune_vm::{Closure, MessageParts, Result, Vm};

use crate::buffer::Buffer;
use crate::c_text;
use crate::state::{FileError, settings};
use crate::system::{self, Errno, OwnedStream, Stream, Whence};

/// Of a file with more text than this, the rest is read while it is compiled, and is never all in memory.
const READ_AHEAD: usize = 256 << 10;

/// A safe point: [`Vm::load`], within what the host allows.
pub(crate) fn load_chunk(vm: &mut Vm, source: Source<'_>, name: &[u8], mut mode: &[u8]) -> Result<Closure> {
    if settings(vm).refuse_binary_chunks {
        mode = if mode.contains(&b't') { b"t" } else { b"" };
    }
    vm.load_retrying(source, name, mode)
}

/// Loads a file, or standard input, skipping a byte order mark and a first line that starts with
/// `#`. `mode` is as for [`Vm::load`].
pub fn load_file(vm: &mut Vm, path: Option<&[u8]>, mode: &[u8]) -> Result<Closure, FileError> {
    match (settings(vm).file_loader, path) {
        (Some(load), Some(path)) => load(vm, c_text::until_nul(path), mode),
        _ => load_file_afresh(vm, path, mode),
    }
}

/// As [`load_file`], whatever loader the host has set.
pub fn load_file_afresh(vm: &mut Vm, path: Option<&[u8]>, mode: &[u8]) -> Result<Closure, FileError> {
    let file = ChunkFile::open(vm, path)?;
    let loaded = load_chunk(vm, file.source(), &file.name(), mode);
    // A failure to read comes first, since the text that it cut short may have caused the other.
    file.check()?;
    loaded.map_err(FileError::Load)
}

/// An open file of source text or a binary chunk.
pub struct ChunkFile<'a> {
    path: Option<Cow<'a, [u8]>>,
    stream: Input,
    start: Buffer,
    /// Where in the file the text goes on after `start`, if it does.
    rest_at: Option<i64>,
    failure: Cell<Option<Errno>>,
    explains_failure: bool,
}

/// Where a chunk is read from.
enum Input {
    File(OwnedStream),
    Standard(Stream),
}

impl Input {
    fn open(path: Option<&[u8]>) -> Result<Self, Errno> {
        match path {
            Some(path) => OwnedStream::open(&c_text::c_string(path), c"rb").map(Self::File),
            None => Ok(Self::Standard(Stream::input())),
        }
    }
}

impl Deref for Input {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        match self {
            Self::File(file) => file,
            Self::Standard(stream) => stream,
        }
    }
}

impl<'a> ChunkFile<'a> {
    /// A safe point: opens a file, or standard input.
    pub fn open(vm: &mut Vm, path: Option<&'a [u8]>) -> Result<Self, FileError> {
        let path = path.map(c_text::until_nul);
        Self::start(vm, path.map(Cow::Borrowed), Input::open(path))
    }

    /// The same for a path that has no zero byte, and that a Lua string may be unable to name.
    pub fn open_path(vm: &mut Vm, path: &'a Path) -> Result<Self, FileError> {
        Self::start(vm, Some(system::bytes_of_path(path)), OwnedStream::read_path(path).map(Input::File))
    }

    fn start(
        vm: &mut Vm,
        path: Option<Cow<'a, [u8]>>,
        opened: Result<Input, Errno>,
    ) -> Result<Self, FileError> {
        let stream = opened.map_err(|errno| access_error(b"open", path.as_deref(), Some(errno)))?;
        let explains_failure = vm.dialect.libraries.explains_failed_reads;
        let mut file = ChunkFile {
            path,
            stream,
            start: Buffer::new(vm),
            rest_at: None,
            failure: Cell::new(None),
            explains_failure,
        };
        file.read_start(vm).map_err(FileError::Load)?;
        file.failure.set(file.stream.status().err());
        file.check().map(|()| file)
    }

    /// A compilation may have to start again, so only a file that can seek is left partly unread.
    fn read_start(&mut self, vm: &mut Vm) -> Result<()> {
        self.start.read_up_to(vm, &self.stream, READ_AHEAD)?;
        if self.start.len() < READ_AHEAD {
            return Ok(());
        }
        let is_text = matches!(skip_preamble(&self.start), [first, _, ..] if *first != SIGNATURE[0]);
        let counts_bytes = matches!(self.stream, Input::File(_)) || !system::HAS_TEXT_MODE;
        self.rest_at = self.stream.seek(Whence::Current, 0).ok().filter(|_| is_text && counts_bytes);
        if self.rest_at.is_some() { Ok(()) } else { self.start.read_up_to(vm, &self.stream, usize::MAX) }
    }

    /// Its name as a chunk.
    pub fn name(&self) -> Vec<u8> {
        self.path.as_deref().map_or(b"=stdin".to_vec(), |path| [b"@", path].to_message())
    }

    /// Its contents, without a byte order mark and a first line that starts with `#`. They end early
    /// if reading fails, which [`ChunkFile::check`] then reports.
    pub fn source(&self) -> Source<'_> {
        Source { start: skip_preamble(&self.start), rest: self.rest_at.map(|_| self as &dyn Pieces) }
    }

    /// Whether all that was read so far was read well.
    pub fn check(&self) -> Result<(), FileError> {
        let Some(errno) = self.failure.get() else { return Ok(()) };
        Err(access_error(b"read", self.path.as_deref(), self.explains_failure.then_some(errno)))
    }
}

/// A state that has loaded its code may never need so large a buffer again.
impl Drop for ChunkFile<'_> {
    fn drop(&mut self) {
        self.start.discard();
    }
}

impl Pieces for ChunkFile<'_> {
    fn read(&self, offset: u64, out: &mut Vec<u8>, most: usize) {
        let Some(rest_at) = self.rest_at else { return };
        let outcome = self.stream.seek(Whence::Start, rest_at + offset as i64).and_then(|_| {
            self.stream.read(out, most);
            self.stream.status()
        });
        self.failure.set(self.failure.get().or(outcome.err()));
    }
}

fn access_error(action: &[u8], path: Option<&[u8]>, errno: Option<Errno>) -> FileError {
    let reason = errno.map(|errno| [b": ", &errno.message()[..]].concat()).unwrap_or_default();
    FileError::Access([b"cannot ", action, b" ", path.unwrap_or(b"stdin"), &reason].to_message())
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
