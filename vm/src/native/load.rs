//! Loading chunks: from text or bytes to a prototype, and from that to a function of this state.

use crate::exec::native_stack::CHUNK_ROOM;
use crate::{Closure, MessageParts, Proto, REGISTRY_GLOBALS, Result, Status, Throw, Upvalue, Value, Vm};
use perilune_bytecode::flow::assigns_upvalue;
use perilune_bytecode::{CompileError, CompileOptions, Prototype, Source, chunk};
use perilune_engine::SourceKey;
use perilune_gc::OutOfMemory;
use std::sync::Arc;

impl Vm {
    /// A safe point: [`Vm::load`], again after a full collection if memory runs out.
    pub fn load_retrying(&mut self, source: Source<'_>, chunk_name: &[u8], mode: &[u8]) -> Result<Closure> {
        self.retrying(|vm| vm.load_source(source, chunk_name, mode))
    }

    /// Compiles source text or reads a binary chunk, as `mode` (`b`, `t` or both) allows. The
    /// function's first upvalue is the globals. A syntax error is raised with [`Status::Syntax`];
    /// [`Vm::take_error`] turns it into a value.
    pub fn load(&mut self, text: &[u8], chunk_name: &[u8], mode: &[u8]) -> Result<Closure> {
        self.load_source(text.into(), chunk_name, mode)
    }

    /// A binary chunk must be whole in `source.start`.
    fn load_source(&mut self, source: Source<'_>, chunk_name: &[u8], mode: &[u8]) -> Result<Closure> {
        let is_binary = source.start.first() == chunk::SIGNATURE.first();
        let kind: &[u8] = if is_binary { b"binary" } else { b"text" };
        // Mode `B` lets the chunk be used where it lies. It is copied all the same.
        let is_fixed = is_binary && self.dialect.libraries.has_fixed_buffers && mode.contains(&b'B');
        if !mode.contains(&kind[0]) && !is_fixed {
            let message = [b"attempt to load a ", kind, b" chunk (mode is '", mode, b"')"].to_message();
            return Err(self.throw_message(Status::Syntax, &message));
        }
        self.with_room(CHUNK_ROOM, |vm| vm.load_checked(source, chunk_name, is_binary))?
    }

    fn load_checked(&mut self, source: Source<'_>, chunk_name: &[u8], is_binary: bool) -> Result<Closure> {
        let compiled = if is_binary {
            chunk::undump(source.start, chunk_name, self.dialect)
        } else {
            self.compile_source(source, chunk_name)
        };
        match compiled {
            Ok(prototype) => Ok(self.instantiate(prototype, self.globals())?),
            Err(CompileError::Syntax(message)) => Err(self.throw_message(Status::Syntax, &message)),
            Err(CompileError::Memory) => Err(Throw::Memory),
            Err(CompileError::Stopped) => Err(self.check_stop().err().unwrap_or(Throw::Memory)),
        }
    }

    /// The prototype for some text. That of another state will do, if the text is whole and so can be compared.
    fn compile_source(
        &mut self,
        source: Source<'_>,
        chunk_name: &[u8],
    ) -> Result<Arc<Prototype>, CompileError> {
        let mut compiler = std::mem::take(&mut self.native.compiler);
        let dialect = self.dialect;
        let nesting = self.nesting();
        let should_stop = || self.stopped().is_some();
        let memory_limit = self.heap.working_room();
        let options = CompileOptions { dialect, nesting, memory_limit, should_stop: Some(&should_stop) };
        let mut compile = || compiler.compile(source, chunk_name, options);
        let compiled = if source.rest.is_none() {
            let key = SourceKey { dialect, name: chunk_name, text: source.start, nesting };
            self.native.prototypes.get_or_compile(key, compile)
        } else {
            compile()
        };
        self.native.compiler = compiler;
        compiled
    }

    /// The binary chunk of a function.
    pub fn dump(&mut self, function: Closure, strip: bool) -> Result<Vec<u8>, OutOfMemory> {
        self.with_room(CHUNK_ROOM, |_| chunk::dump(&function.proto.source, strip))?.map_err(|_| OutOfMemory)
    }

    /// This state's proto for a compiled or verified function, which may be from the middle of a chunk.
    pub fn adopt_prototype(&mut self, function: Arc<Prototype>) -> Result<Proto, OutOfMemory> {
        let thresholds = self.feedback.thresholds;
        self.feedback.has_functions = true;
        let adopt = |vm: &mut Vm| vm.new_protos(function, thresholds.calls, thresholds.interpreter_entry);
        let proto = self.with_room(CHUNK_ROOM, adopt)??;
        self.pace_for_chunk();
        Ok(proto)
    }

    /// A function for a compiled or verified chunk. Its first upvalue, if any, is `environment`.
    pub fn instantiate(&mut self, chunk: Arc<Prototype>, environment: Value) -> Result<Closure, OutOfMemory> {
        let proto = self.adopt_prototype(chunk)?;
        self.new_closure(proto, |vm, index| {
            let flags = if assigns_upvalue(&proto.source, index) { Upvalue::ASSIGNED } else { 0 };
            vm.new_upvalue(if index == 0 { environment } else { Value::NIL }, flags)
        })
    }

    /// The globals, as the registry has them.
    #[inline]
    pub fn globals(&self) -> Value {
        self.registry.get_int(REGISTRY_GLOBALS)
    }
}
