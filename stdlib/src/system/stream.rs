//! C streams.

use std::ffi::{CStr, c_int, c_void};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::path::Path;
use std::ptr::NonNull;

use libc::FILE;

use super::{Ending, Errno, SysResult, cancellable, check, target};

#[derive(Clone, Copy)]
pub enum Buffering {
    None,
    Full,
    Line,
}

/// What an offset in a file counts from.
#[derive(Clone, Copy)]
pub enum Whence {
    Start,
    Current,
    End,
}

/// A file or a pipe that is closed when this is dropped, whether or not that fails.
pub struct OwnedStream {
    stream: Stream,
    is_pipe: bool,
}

impl OwnedStream {
    pub fn open(path: &CStr, mode: &CStr) -> SysResult<Self> {
        // SAFETY: both strings are terminated, and only the result can close the new file.
        let stream = unsafe { Stream::from_raw(cancellable::fopen(path.as_ptr(), mode.as_ptr()).cast()) }?;
        Ok(Self { stream, is_pipe: false })
    }

    /// Opens a file to read its bytes, even if no C string names it.
    pub fn read_path(path: &Path) -> SysResult<Self> {
        // SAFETY: only the result can close the new file.
        let stream = unsafe { Stream::from_raw(target::read_path(path).cast()) }?;
        Ok(Self { stream, is_pipe: false })
    }

    pub fn temporary() -> SysResult<Self> {
        // SAFETY: only the result can close the new file.
        let stream = unsafe { Stream::from_raw(cancellable::tmpfile().cast()) }?;
        Ok(Self { stream, is_pipe: false })
    }

    /// Flushes every stream first, so that the child's output follows ours.
    pub fn pipe(command: &CStr, mode: &CStr) -> SysResult<Self> {
        // SAFETY: null stands for every stream.
        unsafe { cancellable::fflush(std::ptr::null_mut()) };
        // SAFETY: both strings are terminated, and only the result can close the new pipe.
        let stream = unsafe { Stream::from_raw(cancellable::popen(command.as_ptr(), mode.as_ptr()).cast()) }?;
        Ok(Self { stream, is_pipe: true })
    }

    pub fn is_pipe(&self) -> bool {
        self.is_pipe
    }

    /// Leaves the closing to the caller.
    pub fn leak(self) -> Stream {
        Stream(ManuallyDrop::new(self).stream.0)
    }
}

impl Deref for OwnedStream {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.stream
    }
}

impl Drop for OwnedStream {
    fn drop(&mut self) {
        let stream = Stream(self.stream.0);
        // SAFETY: this is its owner, and it is closed as it was opened.
        let _ = unsafe { if self.is_pipe { stream.close_pipe().map(drop) } else { stream.close() } };
    }
}

/// An open `FILE`. Dropping it leaves the file open.
pub struct Stream(NonNull<FILE>);

impl Stream {
    /// # Safety
    /// `file` is null or open, and stays open while the result is used.
    pub unsafe fn from_raw(file: *mut c_void) -> SysResult<Self> {
        NonNull::new(file.cast()).map(Self).ok_or_else(Errno::last)
    }

    pub fn as_raw(&self) -> *mut c_void {
        self.0.as_ptr().cast()
    }

    pub fn input() -> Self {
        Self(target::standard_input())
    }

    pub fn output() -> Self {
        Self(target::standard_output())
    }

    pub fn errors() -> Self {
        Self(target::standard_error())
    }

    /// # Safety
    /// It is a file that [`OwnedStream::leak`] gave, and nothing uses that file again.
    pub unsafe fn close(self) -> SysResult {
        // SAFETY: the caller's promise.
        check(unsafe { cancellable::fclose(self.0.as_ptr()) } == 0)
    }

    /// # Safety
    /// It is a pipe that [`OwnedStream::leak`] gave, and nothing uses that pipe again.
    pub unsafe fn close_pipe(self) -> SysResult<Ending> {
        // SAFETY: the caller's promise.
        Ending::from_status(unsafe { cancellable::pclose(self.0.as_ptr()) })
    }

    #[inline]
    pub fn write(&self, bytes: &[u8]) -> SysResult {
        self.write_counting(bytes, &mut 0)
    }

    /// The same, and adds to `written` the bytes that were, even if not all.
    #[inline]
    pub fn write_counting(&self, bytes: &[u8], written: &mut usize) -> SysResult {
        // SAFETY: the file is open, and the size is the slice's.
        let count = unsafe { cancellable::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), self.0.as_ptr()) };
        *written += count;
        check(count == bytes.len())
    }

    pub fn flush(&self) -> SysResult {
        // SAFETY: the file is open.
        check(unsafe { cancellable::fflush(self.0.as_ptr()) } == 0)
    }

    pub fn seek(&self, whence: Whence, offset: i64) -> SysResult<i64> {
        let whence = match whence {
            Whence::Start => libc::SEEK_SET,
            Whence::Current => libc::SEEK_CUR,
            Whence::End => libc::SEEK_END,
        };
        // SAFETY: the file is open.
        check(unsafe { target::fseeko(self.0.as_ptr(), offset, whence) } == 0)?;
        // SAFETY: likewise.
        Ok(unsafe { target::ftello(self.0.as_ptr()) })
    }

    pub fn set_buffering(&self, buffering: Buffering, size: usize) -> SysResult {
        let mode = match buffering {
            Buffering::None => libc::_IONBF,
            Buffering::Full => libc::_IOFBF,
            Buffering::Line => libc::_IOLBF,
        };
        let size = size.clamp(*target::BUFFER_SIZES.start(), *target::BUFFER_SIZES.end());
        // SAFETY: the file is open, the size is one that the library accepts, and the library owns the buffer.
        check(unsafe { libc::setvbuf(self.0.as_ptr(), std::ptr::null_mut(), mode, size) } == 0)
    }

    /// Has bytes pass unchanged from now on.
    pub fn set_binary(&self) {
        // SAFETY: the file is open.
        unsafe { target::set_binary(self.0.as_ptr()) }
    }

    pub fn clear_error(&self) {
        // SAFETY: the file is open.
        unsafe { target::clearerr(self.0.as_ptr()) }
    }

    /// Whether every read since `clear_error` went well.
    pub fn status(&self) -> SysResult {
        // SAFETY: the file is open.
        check(unsafe { libc::ferror(self.0.as_ptr()) } == 0)
    }

    pub fn read_byte(&self) -> Option<u8> {
        // SAFETY: the file is open.
        u8::try_from(unsafe { cancellable::fgetc(self.0.as_ptr()) }).ok()
    }

    pub fn unread(&self, byte: Option<u8>) {
        if let Some(byte) = byte {
            // SAFETY: the file is open.
            unsafe { libc::ungetc(byte.into(), self.0.as_ptr()) };
        }
    }

    /// Appends up to `most` bytes, for which `out` has room, and returns their count.
    pub fn read(&self, out: &mut Vec<u8>, most: usize) -> usize {
        let room = &mut out.spare_capacity_mut()[..most];
        // SAFETY: the room holds `most` bytes, and `fread` initialises as many as it returns.
        unsafe {
            let count = cancellable::fread(room.as_mut_ptr().cast(), 1, most, self.0.as_ptr());
            out.set_len(out.len() + count);
            count
        }
    }

    /// Reads through the next newline, or as much as fits. The result is empty only at the end.
    pub fn read_line_piece<'a>(&self, room: &'a mut [u8; 256]) -> &'a [u8] {
        // `fgets` gives no length, and a line may hold zeros. With the room full of newlines,
        // the first one is either the line's, and a terminator follows, or it follows the terminator.
        room.fill(b'\n');
        // SAFETY: the file is open, and the size is the room's.
        let line =
            unsafe { cancellable::fgets(room.as_mut_ptr().cast(), room.len() as c_int, self.0.as_ptr()) };
        if line.is_null() {
            return &[];
        }
        match memchr::memchr(b'\n', room) {
            Some(at) if room.get(at + 1) == Some(&0) => &room[..=at],
            Some(at) => &room[..at - 1],
            None => &room[..room.len() - 1],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_keep_their_zeros_at_every_length() {
        for length in [1, 2, 253, 254, 255, 256, 600] {
            let file = OwnedStream::temporary().unwrap();
            let text = [vec![0; length], vec![b'\n'], vec![0; length]].concat();
            file.write(&text).unwrap();
            file.seek(Whence::Start, 0).unwrap();
            let mut read = Vec::new();
            while let piece @ [_, ..] = file.read_line_piece(&mut [0; 256]) {
                read.extend_from_slice(piece);
            }
            assert_eq!(read, text);
        }
    }
}
