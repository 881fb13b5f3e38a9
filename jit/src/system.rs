//! All that depends on the operating system: describing code to its unwinder.

use crate::arch::assembler;
use cranelift_codegen::CompiledCode;
use cranelift_codegen::gimli::write::{
    Address, CommonInformationEntry, EhFrame, EndianVec, FrameDescriptionEntry, FrameTable,
};
use cranelift_codegen::gimli::{Encoding, Format, NativeEndian};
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

/// How a piece of code sets its frame up.
enum Frame {
    Described(Box<(CommonInformationEntry, systemv::UnwindInfo)>),
    /// As all baseline code does. It has this many bytes.
    Baseline(u32),
}

impl Frame {
    fn entries(&self, code: Address) -> (CommonInformationEntry, FrameDescriptionEntry) {
        match self {
            Frame::Described(described) => (described.0.clone(), described.1.to_fde(code)),
            Frame::Baseline(size) => {
                let encoding = Encoding { address_size: 8, format: Format::Dwarf32, version: 1 };
                let mut common = CommonInformationEntry::new(encoding, 1, -8, assembler::RETURN_ADDRESS);
                let mut own = FrameDescriptionEntry::new(code, *size);
                for instruction in assembler::UNWINDING_AT_ENTRY {
                    common.add_instruction(instruction);
                }
                for (offset, instruction) in assembler::UNWINDING {
                    own.add_instruction(offset, instruction);
                }
                (common, own)
            }
        }
    }
}

/// How to unwind the frames of one piece of code.
pub struct UnwindTable {
    frame: Frame,
    /// The table that the unwinder has been given. It ends with an empty entry.
    registered: OnceCell<Vec<u8>>,
}

impl UnwindTable {
    /// None unless the system's unwinder reads DWARF.
    pub fn new(isa: &dyn TargetIsa, compiled: &CompiledCode) -> Option<Self> {
        let UnwindInfo::SystemV(own) = compiled.create_unwind_info(isa).ok()?? else { return None };
        Some(Self {
            frame: Frame::Described(Box::new((isa.create_systemv_cie()?, own))),
            registered: OnceCell::new(),
        })
    }

    /// For baseline code of this size.
    pub fn of_baseline(size: usize) -> Option<Self> {
        cfg!(unix).then(|| Self { frame: Frame::Baseline(size as u32), registered: OnceCell::new() })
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
        let (common, own) = self.frame.entries(Address::Constant(code as u64));
        let common = table.add_cie(common);
        table.add_fde(common, own);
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
