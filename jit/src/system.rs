//! All that depends on the operating system: describing code to its unwinder.

use cranelift_codegen::CompiledCode;
use cranelift_codegen::gimli::NativeEndian;
use cranelift_codegen::gimli::write::{Address, CommonInformationEntry, EhFrame, EndianVec, FrameTable};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::isa::unwind::{UnwindInfo, systemv};
use std::cell::OnceCell;

#[cfg(unix)]
unsafe extern "C" {
    #[link_name = "__register_frame"]
    fn register_frames(table: *const u8);
    #[link_name = "__deregister_frame"]
    fn deregister_frames(table: *const u8);
}

#[cfg(not(unix))]
use {no_unwinder as deregister_frames, no_unwinder as register_frames};

/// Other systems read no DWARF, so [`UnwindTable::new`] makes no table there.
#[cfg(not(unix))]
unsafe fn no_unwinder(_table: *const u8) {}

/// How to unwind the frames of one piece of code.
pub struct UnwindTable {
    common: CommonInformationEntry,
    own: systemv::UnwindInfo,
    /// The table that the unwinder has been given. It ends with an empty entry.
    registered: OnceCell<Vec<u8>>,
}

impl UnwindTable {
    /// None unless the system's unwinder reads DWARF.
    pub fn new(isa: &dyn TargetIsa, compiled: &CompiledCode) -> Option<Self> {
        let UnwindInfo::SystemV(own) = compiled.create_unwind_info(isa).ok()?? else { return None };
        Some(Self { common: isa.create_systemv_cie()?, own, registered: OnceCell::new() })
    }

    /// Tells the unwinder of the code, unless it has been told.
    ///
    /// # Safety
    /// The code that this was made for must be at that address, and stay there while this lasts.
    pub unsafe fn register(&self, code: usize) {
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
            unsafe { register_frames(table.as_ptr()) };
        }
    }
}

impl Drop for UnwindTable {
    fn drop(&mut self) {
        if let Some(table) = self.registered.get() {
            // SAFETY: it was registered.
            unsafe { deregister_frames(table.as_ptr()) };
        }
    }
}
