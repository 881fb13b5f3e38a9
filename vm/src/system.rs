//! All that depends on the operating system and its C library: the bounds of a thread's stack, memory
//! for other stacks, and the locale. Each has a portable fallback.

pub use bounds::thread_stack;
pub use locale::with_decimal_point;
pub use pages::{map_stack, unmap_stack};

/// Whether [`thread_stack`] gives the stack that the caller is on, such as a fiber's. It is then cheap to ask,
/// and the answer must not be kept.
pub const REPORTS_CURRENT_STACK: bool = cfg!(windows);
/// Whether the C library writes `-nan`. Apple's and MinGW's leave the sign out.
pub const SHOWS_SIGN_OF_NAN: bool = !cfg!(any(target_vendor = "apple", all(windows, target_env = "gnu")));

#[cfg(target_os = "linux")]
mod bounds {
    use std::mem::MaybeUninit;
    use std::ops::Range;

    /// The addresses of the running thread's stack; empty if the system does not say.
    pub fn thread_stack() -> Range<usize> {
        let mut attributes = MaybeUninit::uninit();
        let mut low = std::ptr::null_mut();
        let mut size = 0;
        // SAFETY: the first call initialises the attributes, if it succeeds.
        unsafe {
            if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
                libc::pthread_attr_getstack(attributes.as_ptr(), &raw mut low, &raw mut size);
                libc::pthread_attr_destroy(attributes.as_mut_ptr());
            }
        }
        low.addr()..low.addr() + size
    }
}

#[cfg(target_os = "macos")]
mod bounds {
    /// The addresses of the running thread's stack.
    pub fn thread_stack() -> std::ops::Range<usize> {
        // SAFETY: the calls only read this thread's attributes.
        unsafe {
            let high = libc::pthread_get_stackaddr_np(libc::pthread_self()).addr();
            high - libc::pthread_get_stacksize_np(libc::pthread_self())..high
        }
    }
}

#[cfg(windows)]
mod bounds {
    use windows_sys::Win32::System::Threading::GetCurrentThreadStackLimits;

    /// The bottom of a stack is for its guard pages, and for the handler of an overflow.
    const UNUSABLE: usize = 64 << 10;

    /// The addresses of the stack that the caller is on.
    pub fn thread_stack() -> std::ops::Range<usize> {
        let mut low = 0;
        let mut high = 0;
        // SAFETY: the call only writes the two.
        unsafe { GetCurrentThreadStackLimits(&raw mut low, &raw mut high) };
        low + UNUSABLE..high
    }
}

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
mod bounds {
    /// Empty, since the system does not say.
    pub fn thread_stack() -> std::ops::Range<usize> {
        0..0
    }
}

#[cfg(unix)]
mod pages {
    /// Maps `size` bytes, of which the lowest `guard` fault, and gives the address of the first.
    pub fn map_stack(size: usize, guard: usize) -> Option<usize> {
        assert!(guard <= size);
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANON;
        // SAFETY: this makes a new mapping, and changes only that.
        unsafe {
            let start = libc::mmap(std::ptr::null_mut(), size, access, kind, -1, 0);
            if start == libc::MAP_FAILED {
                return None;
            }
            if libc::mprotect(start, guard, libc::PROT_NONE) != 0 {
                libc::munmap(start, size);
                return None;
            }
            Some(start.expose_provenance())
        }
    }

    /// # Safety
    /// [`map_stack`] must have given `start` for this `size`, and nothing may use the memory again.
    pub unsafe fn unmap_stack(start: usize, size: usize) {
        // SAFETY: the caller's promise.
        unsafe { libc::munmap(std::ptr::with_exposed_provenance_mut(start), size) };
    }
}

#[cfg(windows)]
mod pages {
    use windows_sys::Win32::System::Memory::{
        MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_READWRITE, VirtualAlloc, VirtualFree,
    };

    /// Maps `size` bytes, of which the lowest `guard` fault, and gives the address of the first.
    pub fn map_stack(size: usize, guard: usize) -> Option<usize> {
        assert!(guard <= size);
        // SAFETY: this makes a new mapping, and changes only that.
        unsafe {
            let start = VirtualAlloc(std::ptr::null(), size, MEM_RESERVE, PAGE_READWRITE);
            if start.is_null() {
                return None;
            }
            if VirtualAlloc(start.byte_add(guard), size - guard, MEM_COMMIT, PAGE_READWRITE).is_null() {
                VirtualFree(start, 0, MEM_RELEASE);
                return None;
            }
            Some(start.expose_provenance())
        }
    }

    /// # Safety
    /// [`map_stack`] must have given `start`, and nothing may use the memory again.
    pub unsafe fn unmap_stack(start: usize, _size: usize) {
        // SAFETY: the caller's promise.
        unsafe { VirtualFree(std::ptr::with_exposed_provenance_mut(start), 0, MEM_RELEASE) };
    }
}

#[cfg(not(any(unix, windows)))]
mod pages {
    /// There is no memory with a guard page to be had.
    pub fn map_stack(_size: usize, _guard: usize) -> Option<usize> {
        None
    }

    /// # Safety
    /// Nothing is needed, since nothing was mapped.
    pub unsafe fn unmap_stack(_start: usize, _size: usize) {}
}

#[cfg(all(unix, not(target_os = "android")))]
mod locale {
    use std::ffi::{CStr, c_char};

    /// Gives the decimal point of the C library's locale to `read`, unless it is `.`.
    #[inline(always)]
    pub fn with_decimal_point<T>(read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        // SAFETY: this gives a C string, which lasts at least until the locale changes. A host that
        // changes it while another thread runs Lua has a race in the C library already.
        unsafe {
            let text = libc::nl_langinfo(libc::RADIXCHAR);
            if *text == b'.' as c_char { None } else { read(CStr::from_ptr(text).to_bytes()) }
        }
    }
}

#[cfg(windows)]
mod locale {
    use std::ffi::{CStr, c_char};

    unsafe extern "C" {
        /// The decimal point is the first member of what this points to.
        fn localeconv() -> *const *const c_char;
    }

    /// Gives the decimal point of the C library's locale to `read`, unless it is `.`.
    #[inline(always)]
    pub fn with_decimal_point<T>(read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        // SAFETY: this gives a C string, which lasts at least until the locale changes.
        let text = unsafe { CStr::from_ptr(*localeconv()) };
        if text == c"." { None } else { read(text.to_bytes()) }
    }
}

#[cfg(not(any(windows, all(unix, not(target_os = "android")))))]
mod locale {
    /// The decimal point is always `.`, so `read` is not called.
    #[inline(always)]
    pub fn with_decimal_point<T>(_read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        None
    }
}
