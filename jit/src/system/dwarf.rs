//! Describing code to the unwinders of Unix, which read DWARF.

use crate::arch::assembler;
use cranelift_codegen::CompiledCode;
use cranelift_codegen::gimli::write::{
    Address, CommonInformationEntry, EhFrame, EndianVec, FrameDescriptionEntry, FrameTable,
};
use cranelift_codegen::gimli::{Encoding, Format, NativeEndian};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::isa::unwind::{UnwindInfo, systemv};
use std::cell::OnceCell;

// GCC's unwinder takes a list of entries, and LLVM's only a function's own. That one ends our list and points
// back to the common entry, so its address suits both.
unsafe extern "C" {
    #[link_name = "__register_frame"]
    fn register_frames(entry: *const u8);
    #[link_name = "__deregister_frame"]
    fn deregister_frames(entry: *const u8);
}

/// The entry after the common one, which starts with its length.
fn own_entry(table: &[u8]) -> *const u8 {
    let length = u32::from_ne_bytes(*table.first_chunk().expect("a table has entries"));
    table.as_ptr().wrapping_add(4 + length as usize)
}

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
    /// Each table slows every exception in the process, so it waits until a thread is being unwound.
    pub const IS_REGISTERED_AT_ONCE: bool = false;

    /// For code that Cranelift has made.
    pub fn new(isa: &dyn TargetIsa, compiled: &CompiledCode, _code: &mut Vec<u8>) -> Option<Self> {
        let UnwindInfo::SystemV(own) = compiled.create_unwind_info(isa).ok()?? else { return None };
        Some(Self {
            frame: Frame::Described(Box::new((isa.create_systemv_cie()?, own))),
            registered: OnceCell::new(),
        })
    }

    /// For baseline code.
    #[expect(clippy::ptr_arg, reason = "another system appends to it")]
    pub fn of_baseline(code: &mut Vec<u8>) -> Self {
        Self { frame: Frame::Baseline(code.len() as u32), registered: OnceCell::new() }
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
            unsafe { register_frames(own_entry(table)) };
        }
    }
}

impl Drop for UnwindTable {
    fn drop(&mut self) {
        if let Some(table) = self.registered.get() {
            // SAFETY: it was registered.
            unsafe { deregister_frames(own_entry(table)) };
        }
    }
}
