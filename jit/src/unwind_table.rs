//! The description of one piece of code for the system's unwinder.

use crate::lower::UnwindInfo;
use cranelift_codegen::gimli::NativeEndian;
use cranelift_codegen::gimli::write::{Address, EhFrame, EndianVec, FrameTable};
use std::cell::OnceCell;

unsafe extern "C" {
    fn __register_frame(table: *const u8);
    fn __deregister_frame(table: *const u8);
}

/// How to unwind the frames of one piece of code.
pub struct UnwindTable {
    info: UnwindInfo,
    /// The table that the unwinder has been given. It ends with an empty entry.
    registered: OnceCell<Vec<u8>>,
}

impl UnwindTable {
    pub fn new(info: UnwindInfo) -> Self {
        Self { info, registered: OnceCell::new() }
    }

    /// Tells the unwinder, unless it has been told, of the code at this address.
    pub fn register(&self, code: usize) {
        if self.registered.get().is_some() {
            return;
        }
        let mut table = FrameTable::default();
        let common = table.add_cie(self.info.common.clone());
        table.add_fde(common, self.info.own.to_fde(Address::Constant(code as u64)));
        let mut written = EhFrame(EndianVec::new(NativeEndian::default()));
        if table.write_eh_frame(&mut written).is_ok() {
            let table = self.registered.get_or_init(|| [written.0.slice(), &[0; 4]].concat());
            // SAFETY: the table is well formed, and stays in place until it is withdrawn.
            unsafe { __register_frame(table.as_ptr()) };
        }
    }
}

impl Drop for UnwindTable {
    fn drop(&mut self) {
        if let Some(table) = self.registered.get() {
            // SAFETY: it was registered.
            unsafe { __deregister_frame(table.as_ptr()) };
        }
    }
}
