//! Describing x86-64 code to the unwinder of Windows.

use cranelift_codegen::CompiledCode;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::isa::unwind::UnwindInfo;
use std::cell::Cell;
use std::ffi::c_void;

/// A `RUNTIME_FUNCTION`: offsets from the code's address.
#[repr(C)]
struct Function {
    start: u32,
    end: u32,
    description: u32,
}

// `windows-sys` has the two only for some processors, and this module must compile for all.
#[link(name = "kernel32")]
unsafe extern "system" {
    fn RtlAddFunctionTable(functions: *const c_void, count: u32, base: u64) -> bool;
    fn RtlDeleteFunctionTable(functions: *const c_void) -> bool;
}

/// The `UNWIND_INFO` of all baseline code. Version 1, with a set-up of four bytes in two steps, and `rbp` for
/// the frame pointer. Then the steps, last first: by offset 4 it has set `rbp`, and by offset 1 pushed it.
const BASELINE: [u8; 8] = [1, 4, 2, 5, 4, 0x03, 1, 0x50];

/// How to unwind the frames of one piece of code.
pub struct UnwindTable {
    /// The system keeps its address.
    function: Box<Function>,
    is_registered: Cell<bool>,
}

impl UnwindTable {
    /// Windows has no other way past a frame, for a backtrace, a debugger or a crash report.
    pub const IS_REGISTERED_AT_ONCE: bool = true;

    /// For code that Cranelift has made.
    pub fn new(isa: &dyn TargetIsa, compiled: &CompiledCode, code: &mut Vec<u8>) -> Option<Self> {
        let UnwindInfo::WindowsX64(own) = compiled.create_unwind_info(isa).ok()?? else { return None };
        let mut description = vec![0; own.emit_size()];
        own.emit(&mut description);
        Some(Self::appending(code, &description))
    }

    /// For baseline code.
    pub fn of_baseline(code: &mut Vec<u8>) -> Self {
        Self::appending(code, &BASELINE)
    }

    /// A description must lie within 4 GB after its code, so it goes in the same block.
    fn appending(code: &mut Vec<u8>, description: &[u8]) -> Self {
        let end = code.len() as u32;
        let function = Function { start: 0, end, description: end.next_multiple_of(4) };
        code.resize(function.description as usize, 0);
        code.extend_from_slice(description);
        Self { function: Box::new(function), is_registered: Cell::new(false) }
    }

    /// Tells the unwinder of the code, unless it has been told.
    ///
    /// # Safety
    /// The code that this was made for must be at that address, and stay there while this lasts.
    pub unsafe fn register(&self, code: usize) {
        if !self.is_registered.get() {
            // SAFETY: the table is well formed, and stays in place until it is withdrawn.
            self.is_registered
                .set(unsafe { RtlAddFunctionTable((&raw const *self.function).cast(), 1, code as u64) });
        }
    }
}

impl Drop for UnwindTable {
    fn drop(&mut self) {
        if self.is_registered.get() {
            // SAFETY: it was registered.
            unsafe { RtlDeleteFunctionTable((&raw const *self.function).cast()) };
        }
    }
}
