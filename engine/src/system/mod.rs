//! All that depends on the operating system.

mod clock;
#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(not(target_os = "macos"), path = "protected.rs")]
mod code;

pub use clock::thread_time;
pub use code::{Draft, Mapping, ONLY_CHUNK, map, recycle};

pub fn page_size() -> usize {
    region::page::size()
}

use own::discard;
pub use own::{on_fork, with_signals_blocked};

#[cfg(unix)]
mod own {
    /// Lets the system take back the memory behind some pages.
    ///
    /// # Safety
    /// The caller must own these whole pages, and need nothing that is in them.
    pub unsafe fn discard(start: *mut u8, size: usize) {
        // SAFETY: the caller's promise.
        unsafe { libc::madvise(start.cast(), size, libc::MADV_DONTNEED) };
    }

    /// Has `in_child` called in each forked child; false if there was no memory to note that. The C
    /// library forgets the request when it unloads us.
    ///
    /// # Safety
    /// `in_child` must do only what a signal handler may.
    pub unsafe fn on_fork(in_child: extern "C" fn()) -> bool {
        // SAFETY: the caller's promise.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) == 0 }
    }

    /// A thread inherits its maker's mask. Ours must never take a signal that the host means to handle,
    /// or to wait for, on its own threads.
    pub fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
        // SAFETY: zeros are a valid set, and the calls only fill the sets and change this thread's mask.
        unsafe {
            let mut all = std::mem::zeroed();
            let mut previous = std::mem::zeroed();
            libc::sigfillset(&raw mut all);
            libc::pthread_sigmask(libc::SIG_SETMASK, &raw const all, &raw mut previous);
            let spawned = spawn();
            libc::pthread_sigmask(libc::SIG_SETMASK, &raw const previous, std::ptr::null_mut());
            spawned
        }
    }
}

/// Without `fork` and signals there is nothing to do. Free pages stay until their chunk is unmapped.
#[cfg(not(unix))]
#[allow(clippy::missing_safety_doc)]
mod own {
    pub unsafe fn discard(_: *mut u8, _: usize) {}

    pub unsafe fn on_fork(_: extern "C" fn()) -> bool {
        true
    }

    pub fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
        spawn()
    }
}
