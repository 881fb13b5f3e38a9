//! What `protected` gives, by Apple's rules for code that is made at run time.
//!
//! The memory is mapped with `MAP_JIT`, of which a process with the hardened runtime may have one region. Its
//! protection never changes. On Apple's processors each thread can either write to it or run it, and switches.

use super::discard;
use std::ffi::c_void;
use std::io;

/// Address space, of which only the pages that hold code are resident.
pub const ONLY_CHUNK: Option<usize> = Some(1 << 30);

unsafe extern "C" {
    fn sys_icache_invalidate(start: *mut c_void, size: usize);
}

/// The region. It stays until the process ends.
pub struct Mapping {
    start: usize,
    size: usize,
}

impl Mapping {
    pub fn as_mut_ptr(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.start)
    }

    pub fn len(&self) -> usize {
        self.size
    }
}

/// It fails under the hardened runtime, unless the program has the entitlement `com.apple.security.cs.allow-jit`.
pub fn map(size: usize) -> io::Result<Mapping> {
    let access = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_JIT;
    // SAFETY: this makes a new mapping.
    match unsafe { libc::mmap(std::ptr::null_mut(), size, access, kind, -1, 0) } {
        libc::MAP_FAILED => Err(io::Error::last_os_error()),
        start => Ok(Mapping { start: start.expose_provenance(), size }),
    }
}

/// Code that is being written. It lies aside, so that the thread can write to the region only while it copies.
pub struct Draft(Vec<u8>);

impl Draft {
    pub fn new(size: usize) -> io::Result<Self> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(size)?;
        bytes.resize(size, 0);
        Ok(Self(bytes))
    }

    /// Where to write the code.
    pub fn address(&mut self, _start: *mut u8) -> *mut u8 {
        self.0.as_mut_ptr()
    }

    /// Lets any thread run the code.
    ///
    /// # Safety
    /// The caller must own these bytes of the region, which are as many as the draft's.
    pub unsafe fn publish(self, start: *mut u8, size: usize) -> io::Result<()> {
        // SAFETY: the caller's promise. The thread runs nothing in the region meanwhile.
        unsafe {
            #[cfg(target_arch = "aarch64")]
            libc::pthread_jit_write_protect_np(0);
            start.copy_from_nonoverlapping(self.0.as_ptr(), self.0.len());
            #[cfg(target_arch = "aarch64")]
            libc::pthread_jit_write_protect_np(1);
            sys_icache_invalidate(start.cast(), size);
        }
        Ok(())
    }
}

/// Frees the memory of some pages, which are then ready for another [`Draft`].
///
/// # Safety
/// The caller must own these whole pages, and nothing may use them.
pub unsafe fn recycle(start: *mut u8, size: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { discard(start, size) };
    true
}
