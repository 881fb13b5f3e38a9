//! A processor of which nothing is known.

/// An address within the caller's frame. Native stacks are taken to grow down.
#[inline(always)]
pub fn stack_pointer() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

/// Leaves the calling function where the linker puts it.
#[inline(always)]
pub fn align_function() {}

/// Leaves the cache to find out by itself.
#[inline(always)]
pub fn prefetch(_address: usize) {}
