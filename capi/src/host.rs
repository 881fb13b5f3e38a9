//! The functions that a C host gives its state.

use crate::abi::{Allocator, CFunction, Opaque, State, Warner};
use perilune_vm::Throw;
use perilune_vm::gc::HostAllocator;
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};
use std::rc::Rc;

/// A `lua_Alloc` and its argument, which `lua_setallocf` may replace under the heap.
#[derive(Clone)]
pub struct SharedAllocator(pub Rc<Cell<(Allocator, *mut c_void)>>);

// SAFETY: the manual asks the same of a `lua_Alloc`.
unsafe impl HostAllocator for SharedAllocator {
    fn allocate(&mut self, size: usize) -> Option<NonNull<u8>> {
        let (function, data) = self.0.get();
        // SAFETY: a request for new memory.
        NonNull::new(unsafe { function(data, null_mut(), 0, size) }.cast())
    }

    unsafe fn free(&mut self, memory: NonNull<u8>, size: usize) {
        let (function, data) = self.0.get();
        // SAFETY: the caller's promise.
        unsafe { function(data, memory.as_ptr().cast(), size, 0) };
    }
}

/// What the host has set.
#[derive(Default)]
pub struct Host {
    pub allocator: Option<SharedAllocator>,
    pub panic: Option<CFunction>,
    pub warner: Option<(Warner, Opaque)>,
}

/// Ends an error that nothing protects. The panic function may jump back into the host.
pub fn panic(l: State, throw: Throw) -> ! {
    let vm = l.vm();
    let thread = l.thread();
    let (status, error) = vm.take_error(throw);
    vm.in_new_context(thread, |vm| vm.reset_with_error(thread, status, error));
    if let Some(function) = vm.extension::<Host>().panic {
        // SAFETY: the host gave it to `lua_atpanic`.
        unsafe { function(l) };
    }
    std::process::abort()
}
