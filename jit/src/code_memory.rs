//! Putting machine code in the engine's arena, by way of Cranelift's own loader.

use crate::lower::MachineCode;
use cranelift_jit::{BranchProtection, JITBuilder, JITMemoryKind, JITMemoryProvider, JITModule};
use cranelift_module::{Linkage, Module, ModuleError, ModuleResult};
use perilune_engine::{CodeBlock, Engine, WritableBlock};
use std::io;
use std::sync::mpsc::{Sender, channel};

/// Makes the code executable. The block starts with its entry.
///
/// Linux `perf` is told the code's name if `PERF_BUILDID_DIR` is set. That is looked up each time,
/// so this must not run on a thread of ours, where it would race with a host's `setenv`.
pub fn place(engine: &Engine, code: &MachineCode) -> io::Result<CodeBlock> {
    let (finished, blocks) = channel();
    let mut builder = JITBuilder::with_isa(code.isa.clone(), cranelift_module::default_libcall_names());
    builder.memory_provider(Box::new(Provider { engine: engine.clone(), writable: None, finished }));
    let mut module = JITModule::new(builder);
    let describe = |error| match error {
        ModuleError::Allocation { err } => err,
        other => io::Error::other(other.to_string()),
    };
    let signature = module.make_signature();
    let function = module.declare_function(&code.name, Linkage::Local, &signature).map_err(describe)?;
    module.define_function_bytes(function, code.alignment, &code.bytes, &[]).map_err(describe)?;
    module.finalize_definitions().map_err(describe)?;
    blocks.try_recv().map_err(io::Error::other)
}

/// Gives a module its one allocation, and sends that on once it is executable.
struct Provider {
    engine: Engine,
    writable: Option<WritableBlock>,
    finished: Sender<CodeBlock>,
}

impl JITMemoryProvider for Provider {
    fn allocate(&mut self, size: usize, _align: u64, _kind: JITMemoryKind) -> io::Result<*mut u8> {
        match self.writable {
            Some(_) => Err(io::Error::other("a graph is one function")),
            None => Ok(self.writable.insert(self.engine.allocate_code(size)?).bytes_mut().as_mut_ptr()),
        }
    }

    unsafe fn free_memory(&mut self) {
        self.writable = None;
    }

    fn finalize(&mut self, _: BranchProtection) -> ModuleResult<()> {
        let Some(writable) = self.writable.take() else { return Ok(()) };
        let block = writable.make_executable().map_err(|error| ModuleError::Allocation { err: error })?;
        self.finished
            .send(block)
            .map_err(|_| ModuleError::Allocation { err: io::ErrorKind::BrokenPipe.into() })
    }
}
