//! What the heap asks of the operating system. All but the memory itself is advice, which a system may lack.

/// Fresh pages, which go back to the system when this is dropped.
#[cfg(not(windows))]
pub type Mapping = memmap2::MmapMut;
/// On Windows `memmap2` asks for the right to execute, which a process may have given up.
#[cfg(windows)]
pub type Mapping = region::Allocation;

/// Maps `size` bytes for reading and writing.
pub fn map(size: usize) -> Option<Mapping> {
    cfg_select! {
        windows => region::alloc(size, region::Protection::READ_WRITE).ok(),
        _ => Mapping::map_anon(size).ok(),
    }
}

/// The size of a page. Where the system does not say, it is the commonest.
pub fn page_size() -> usize {
    cfg_select! {
        // SAFETY: it only reads a setting.
        unix => unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize },
        _ => 4 << 10,
    }
}

/// Lets the system take back the memory of whole pages. Their addresses stay usable.
///
/// # Safety
/// The caller must own them, and need nothing that is in them.
#[cfg_attr(not(any(unix, windows)), allow(unused_variables))]
pub unsafe fn discard_pages(start: *mut u8, size: usize) {
    #[cfg(unix)]
    // SAFETY: the caller's promise.
    unsafe {
        libc::madvise(start.cast(), size, libc::MADV_DONTNEED);
    }
    #[cfg(windows)]
    // SAFETY: the caller's promise.
    unsafe {
        use windows_sys::Win32::System::Memory::{MEM_RESET, PAGE_READWRITE, VirtualAlloc, VirtualUnlock};
        VirtualAlloc(start.cast(), size, MEM_RESET, PAGE_READWRITE);
        // For pages that are not locked, this takes them out of the working set.
        VirtualUnlock(start.cast(), size);
    }
}

/// Advises the system to back a large allocation with huge pages, which fault far less often.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub fn prefer_huge_pages(memory: *const u8, size: usize) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        // Advice on a part of a mapping would split it, and `realloc` could then not move its pages.
        let before = memory.addr() % page_size();
        if size >= HUGE_PAGE {
            // SAFETY: this advice changes no contents, whatever the range.
            unsafe {
                libc::madvise(
                    memory.wrapping_sub(before).cast_mut().cast(),
                    before + size,
                    libc::MADV_HUGEPAGE,
                )
            };
        }
    }
}

/// Advises the system that these pages are about to be written.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub fn populate(start: *const u8, size: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: this advice changes no contents, whatever the range.
    unsafe {
        libc::madvise(start.cast_mut().cast(), size, libc::MADV_POPULATE_WRITE);
    }
}

/// Whether `malloc` keeps freed memory as `slots` describes.
pub const HAS_SLOT_GROUPS: bool = cfg!(target_env = "musl");

/// Has `malloc` return its free pages to the system.
pub fn trim_malloc() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}
