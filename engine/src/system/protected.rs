//! Memory for code whose pages are writable first and executable afterwards, never both.

use super::discard;
use region::Protection;
use std::io;

pub use memmap2::MmapRaw as Mapping;

/// The size of the process's one mapping for code, where it may have no other.
pub const ONLY_CHUNK: Option<usize> = None;

/// Maps `size` bytes that are ready for a [`Draft`].
pub fn map(size: usize) -> io::Result<Mapping> {
    memmap2::MmapMut::map_anon(size).map(Mapping::from)
}

/// Code that is being written, in its own pages.
pub struct Draft;

impl Draft {
    pub fn new(_size: usize) -> io::Result<Self> {
        Ok(Self)
    }

    /// Where to write the code that is to run from `start`.
    pub fn address(&mut self, start: *mut u8) -> *mut u8 {
        start
    }

    /// Lets any thread run the code.
    ///
    /// # Safety
    /// The caller must own the whole pages that hold these bytes, and nothing may write to them again.
    pub unsafe fn publish(self, start: *mut u8, size: usize) -> io::Result<()> {
        // SAFETY: the caller's promise.
        unsafe {
            crate::arch::flush_instructions(start, size);
            protect(start, size.max(1), Protection::READ_EXECUTE)?;
        }
        synchronise(start, size)
    }
}

/// Frees the memory of some pages, and tells whether they are ready for another [`Draft`].
///
/// # Safety
/// The caller must own these whole pages, and nothing may use them.
pub unsafe fn recycle(start: *mut u8, size: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        discard(start, size);
        protect(start, size, Protection::READ_WRITE).is_ok()
    }
}

/// # Safety
/// The caller must own these whole pages, and nothing may go on using the access that they had.
unsafe fn protect(start: *mut u8, size: usize, protection: Protection) -> io::Result<()> {
    // SAFETY: the caller's promise.
    unsafe { region::protect(start, size, protection) }.map_err(|error| match error {
        region::Error::SystemCall(error) => error,
        other => io::Error::other(other),
    })
}

/// A state may move to a thread whose core has already fetched what these addresses used to hold. So every core
/// that is running one of our threads must fetch again. The others will, before they next run one.
#[cfg(all(target_os = "linux", target_arch = "aarch64"))]
fn synchronise(_start: *const u8, _size: usize) -> io::Result<()> {
    // Only the first registration of a process costs anything.
    for command in [
        libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_SYNC_CORE,
        libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_SYNC_CORE,
    ] {
        // SAFETY: neither touches memory.
        if unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } != 0 {
            return Err(io::Error::other(format!("membarrier: {}", io::Error::last_os_error())));
        }
    }
    Ok(())
}

/// Windows asks for this on every processor, and needs it where it emulates x86-64.
#[cfg(windows)]
fn synchronise(start: *const u8, size: usize) -> io::Result<()> {
    use windows_sys::Win32::System::Diagnostics::Debug::FlushInstructionCache;
    use windows_sys::Win32::System::Threading::GetCurrentProcess;
    // SAFETY: it changes no memory.
    let is_flushed = unsafe { FlushInstructionCache(GetCurrentProcess(), start.cast(), size) } != 0;
    if is_flushed { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// x86-64 keeps instructions coherent by itself.
#[cfg(not(any(windows, all(target_os = "linux", target_arch = "aarch64"))))]
fn synchronise(_start: *const u8, _size: usize) -> io::Result<()> {
    Ok(())
}
