//! Executable memory. Each graph has a mapping of its own, which is writable only until the code is
//! in it, and is unmapped with the code.

use crate::lower::MachineCode;
use cranelift_jit::{BranchProtection, JITBuilder, JITMemoryKind, JITMemoryProvider, JITModule};
use cranelift_module::{Linkage, Module, ModuleError, ModuleResult};
use memmap2::{Mmap, MmapMut};
use std::io;
use std::sync::mpsc::{Sender, channel};

/// Executable machine code, which starts with its entry.
pub struct Mapping(Mmap);

impl Mapping {
    /// Linux `perf` is told the code's name if `PERF_BUILDID_DIR` is set. That is looked up each time,
    /// so this must not run on a thread of ours, where it would race with a host's `setenv`.
    pub fn new(code: &MachineCode) -> Result<Self, String> {
        let (finished, mappings) = channel();
        let mut builder = JITBuilder::with_isa(code.isa.clone(), cranelift_module::default_libcall_names());
        builder.memory_provider(Box::new(Provider { writable: None, finished }));
        let mut module = JITModule::new(builder);
        let describe = |error: ModuleError| format!("{error:?}");
        let signature = module.make_signature();
        let function = module.declare_function(&code.name, Linkage::Local, &signature).map_err(describe)?;
        module.define_function_bytes(function, code.alignment, &code.bytes, &[]).map_err(describe)?;
        module.finalize_definitions().map_err(describe)?;
        mappings.try_recv().map(Self).map_err(|error| error.to_string())
    }

    pub fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    /// The bytes of code.
    pub fn size(&self) -> usize {
        self.0.len()
    }
}

/// Gives a module its one allocation, and sends that on once it is executable.
struct Provider {
    writable: Option<MmapMut>,
    finished: Sender<Mmap>,
}

impl JITMemoryProvider for Provider {
    fn allocate(&mut self, size: usize, _align: u64, _kind: JITMemoryKind) -> io::Result<*mut u8> {
        match self.writable {
            Some(_) => Err(io::Error::other("a graph is one function")),
            None => Ok(self.writable.insert(MmapMut::map_anon(size)?).as_mut_ptr()),
        }
    }

    unsafe fn free_memory(&mut self) {
        self.writable = None;
    }

    fn finalize(&mut self, _: BranchProtection) -> ModuleResult<()> {
        let Some(writable) = self.writable.take() else { return Ok(()) };
        let mapping = writable.make_exec().map_err(|error| ModuleError::Allocation { err: error })?;
        self.finished
            .send(mapping)
            .map_err(|_| ModuleError::Allocation { err: io::ErrorKind::BrokenPipe.into() })
    }
}
