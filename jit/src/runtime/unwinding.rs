//! Lets the system's unwinder pass compiled frames, as it must when a host cancels or ends a thread
//! inside a script, so that the host's destructors run.
//!
//! Telling the unwinder of all code at all times would slow every C++ exception in the process. But
//! the unwinding of a thread runs each frame's cleanup as it reaches that frame. So every runtime
//! function that may be unwound holds a [`Passage`], which tells the unwinder just in time.

use crate::Jit;
use crate::code::Slot;
use cranelift_codegen::gimli::write::{Address, EhFrame, EndianVec, FrameTable};
use cranelift_codegen::gimli::{NativeEndian, write};
use cranelift_codegen::isa::unwind::systemv::UnwindInfo;
use std::cell::OnceCell;

unsafe extern "C" {
    fn __register_frame(table: *const u8);
    fn __deregister_frame(table: *const u8);
}

/// How to unwind the frames of one piece of code.
pub struct Unwinding {
    common: write::CommonInformationEntry,
    own: UnwindInfo,
    /// The table that the unwinder has been given. It ends with an empty entry.
    registered: OnceCell<Vec<u8>>,
}

impl Unwinding {
    pub fn new(common: write::CommonInformationEntry, own: UnwindInfo) -> Self {
        Self { common, own, registered: OnceCell::new() }
    }

    fn register(&self, code: usize) {
        if self.registered.get().is_some() {
            return;
        }
        let mut table = FrameTable::default();
        let common = table.add_cie(self.common.clone());
        table.add_fde(common, self.own.to_fde(Address::Constant(code as u64)));
        let mut written = EhFrame(EndianVec::new(NativeEndian::default()));
        if table.write_eh_frame(&mut written).is_ok() {
            let table = self.registered.get_or_init(|| [written.0.slice(), &[0; 4]].concat());
            // SAFETY: the table is well formed, and stays in place until it is withdrawn.
            unsafe { __register_frame(table.as_ptr()) };
        }
    }
}

impl Drop for Unwinding {
    fn drop(&mut self) {
        if let Some(table) = self.registered.get() {
            // SAFETY: it was registered.
            unsafe { __deregister_frame(table.as_ptr()) };
        }
    }
}

/// Dropped only by unwinding.
struct Passage<'a>(&'a Jit);

impl Drop for Passage<'_> {
    #[cold]
    #[inline(never)]
    fn drop(&mut self) {
        let Ok(slots) = self.0.slots.try_borrow() else { return };
        for slot in slots.iter() {
            if let Slot::Ready(code) = slot
                && let Some(unwinding) = &code.unwinding
            {
                unwinding.register(code.mapping.address());
            }
        }
    }
}

/// Runs `body`, which compiled code has called and which may run the host's code.
#[inline(always)]
pub(super) fn passable<T>(jit: &Jit, body: impl FnOnce() -> T) -> T {
    let passage = Passage(jit);
    let result = body();
    std::mem::forget(passage);
    result
}
