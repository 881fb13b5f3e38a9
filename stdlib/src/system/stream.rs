//! C streams.

use std::ffi::{CStr, c_int};
use std::ptr::NonNull;

use libc::FILE;

use super::{Ending, Errno, SysResult, cancellable, check};

unsafe extern "C" {
    #[cfg_attr(target_vendor = "apple", link_name = "__stdinp")]
    static mut stdin: *mut FILE;
    #[cfg_attr(target_vendor = "apple", link_name = "__stdoutp")]
    static mut stdout: *mut FILE;
    #[cfg_attr(target_vendor = "apple", link_name = "__stderrp")]
    static mut stderr: *mut FILE;
}

#[derive(Clone, Copy)]
pub enum Buffering {
    None,
    Full,
    Line,
}

/// An open `FILE`. Dropping it leaves the file open.
pub struct Stream(NonNull<FILE>);

impl Stream {
    /// # Safety
    /// `file` is null or open, and stays open while the result is used.
    pub unsafe fn from_raw(file: *mut FILE) -> SysResult<Self> {
        NonNull::new(file).map(Self).ok_or_else(Errno::last)
    }

    pub fn as_raw(&self) -> *mut FILE {
        self.0.as_ptr()
    }

    pub fn input() -> Self {
        Self(unsafe { NonNull::new_unchecked(stdin) })
    }

    pub fn output() -> Self {
        Self(unsafe { NonNull::new_unchecked(stdout) })
    }

    pub fn errors() -> Self {
        Self(unsafe { NonNull::new_unchecked(stderr) })
    }

    pub fn open(path: &CStr, mode: &CStr) -> SysResult<Self> {
        unsafe { Self::from_raw(cancellable::fopen(path.as_ptr(), mode.as_ptr())) }
    }

    pub fn temporary() -> SysResult<Self> {
        unsafe { Self::from_raw(cancellable::tmpfile()) }
    }

    /// Flushes every stream first, so that the child's output follows ours.
    pub fn pipe(command: &CStr, mode: &CStr) -> SysResult<Self> {
        unsafe {
            cancellable::fflush(std::ptr::null_mut());
            Self::from_raw(cancellable::popen(command.as_ptr(), mode.as_ptr()))
        }
    }

    /// Closes a stream made by `open` or `temporary`.
    pub fn close(self) -> SysResult {
        check(unsafe { cancellable::fclose(self.as_raw()) } == 0)
    }

    /// Closes a stream made by `pipe`.
    pub fn close_pipe(self) -> SysResult<Ending> {
        Ending::from_status(unsafe { cancellable::pclose(self.as_raw()) })
    }

    #[inline]
    pub fn write(&self, bytes: &[u8]) -> SysResult {
        check(
            unsafe { cancellable::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), self.as_raw()) }
                == bytes.len(),
        )
    }

    pub fn flush(&self) -> SysResult {
        check(unsafe { cancellable::fflush(self.as_raw()) } == 0)
    }

    pub fn seek(&self, whence: c_int, offset: i64) -> SysResult<i64> {
        check(unsafe { cancellable::fseeko(self.as_raw(), offset, whence) } == 0)?;
        Ok(unsafe { libc::ftello(self.as_raw()) })
    }

    pub fn set_buffering(&self, buffering: Buffering, size: usize) -> SysResult {
        let mode = match buffering {
            Buffering::None => libc::_IONBF,
            Buffering::Full => libc::_IOFBF,
            Buffering::Line => libc::_IOLBF,
        };
        check(unsafe { libc::setvbuf(self.as_raw(), std::ptr::null_mut(), mode, size) } == 0)
    }

    pub fn clear_error(&self) {
        unsafe { libc::clearerr(self.as_raw()) }
    }

    /// Whether every read since `clear_error` went well.
    pub fn status(&self) -> SysResult {
        check(unsafe { libc::ferror(self.as_raw()) } == 0)
    }

    pub fn read_byte(&self) -> Option<u8> {
        u8::try_from(unsafe { cancellable::fgetc(self.as_raw()) }).ok()
    }

    pub fn unread(&self, byte: Option<u8>) {
        if let Some(byte) = byte {
            unsafe { libc::ungetc(byte.into(), self.as_raw()) };
        }
    }

    /// Appends up to `most` bytes, for which `out` has room, and returns their count.
    pub fn read(&self, out: &mut Vec<u8>, most: usize) -> usize {
        let room = &mut out.spare_capacity_mut()[..most];
        // `fread` initialises as many bytes as it returns.
        unsafe {
            let count = cancellable::fread(room.as_mut_ptr().cast(), 1, most, self.as_raw());
            out.set_len(out.len() + count);
            count
        }
    }

    /// Reads through the next newline, or as much as fits. The result is empty only at the end.
    pub fn read_line_piece<'a>(&self, room: &'a mut [u8; 256]) -> &'a [u8] {
        // `fgets` gives no length, and a line may hold zeros. With the room full of newlines,
        // the first one is either the line's, and a terminator follows, or it follows the terminator.
        room.fill(b'\n');
        if unsafe { cancellable::fgets(room.as_mut_ptr().cast(), room.len() as c_int, self.as_raw()) }
            .is_null()
        {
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
            let file = Stream::temporary().unwrap();
            let text = [vec![0; length], vec![b'\n'], vec![0; length]].concat();
            file.write(&text).unwrap();
            file.seek(libc::SEEK_SET, 0).unwrap();
            let mut read = Vec::new();
            while let piece @ [_, ..] = file.read_line_piece(&mut [0; 256]) {
                read.extend_from_slice(piece);
            }
            assert_eq!(read, text);
            file.close().unwrap();
        }
    }
}
