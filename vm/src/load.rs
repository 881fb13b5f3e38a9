//! Loading chunks: from text or bytes to a prototype, and from that to a function of this state.

use crate::function::ProtoObject;
use crate::native_stack::CHUNK_ROOM;
use crate::object::try_collect;
use crate::string::MAX_SHORT;
use crate::{Closure, Kind, MessageParts, Proto, Result, Status, Str, Throw, Upvalue, Value, Vm};
use perilune_bytecode::flow::assigns_upvalue;
use perilune_bytecode::{CompileError, CompileOptions, Constant, Prototype, Source, chunk};
use perilune_engine::SourceKey;
use perilune_gc::{Charge, OutOfMemory};
use rustc_hash::FxHashMap;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::hash_map::Entry;
use std::ops::Deref;
use std::sync::Arc;

/// A function's constants as values. Many functions of a program never run, so these are made when
/// it is first called; until then there are none.
#[derive(Default)]
pub struct Constants(OnceCell<Box<[Value]>>);

impl Deref for Constants {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        self.0.get().map_or(&[], |values| values)
    }
}

/// Long strings are not interned, so those that functions of one chunk share are found here by address.
type LongStrings = FxHashMap<*const u8, Str>;

/// The text of a long string constant that another function may have too.
fn shared_long_string(constant: &Constant) -> Option<&[u8]> {
    let Constant::String(text) = constant else { return None };
    text.allocation().filter(|text| text.len() > MAX_SHORT && Arc::strong_count(text) > 1).map(|text| &**text)
}

/// What a function counts for in the heap's total, beside its object. Small functions are mostly overhead,
/// and without it dead ones would pile up far beyond the cache between collections.
pub(crate) fn counted_size(source: &Prototype) -> usize {
    stored_size(source)
        + source.constants.len() * size_of::<Value>()
        + source.children.len() * size_of::<Proto>()
}

/// The prototype without its strings, whose shares of memory vary and so are counted apart.
fn stored_size(source: &Prototype) -> usize {
    const BLOCK_OVERHEAD: usize = 32;
    const BLOCKS: usize = 8;
    size_of::<Prototype>() + BLOCKS * BLOCK_OVERHEAD + source.heap_size()
}

/// What a function and those inside it hold before they have objects.
fn size_of_tree(source: &Prototype) -> usize {
    let children = source.children.iter().map(|child| size_of_tree(child));
    stored_size(source) + source.strings_size() + children.sum::<usize>()
}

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
        if !mode.contains(&kind[0]) {
            let message = [b"attempt to load a ", kind, b" chunk (mode is '", mode, b"')"].to_message();
            return Err(self.throw_message(Status::Syntax, &message));
        }
        self.with_room(CHUNK_ROOM, |vm| vm.load_checked(source, chunk_name, is_binary))?
    }

    fn load_checked(&mut self, source: Source<'_>, chunk_name: &[u8], is_binary: bool) -> Result<Closure> {
        let compiled = if is_binary {
            chunk::undump(source.start, chunk_name)
        } else {
            let mut compiler = std::mem::take(&mut self.compiler);
            let should_stop = || self.stopped().is_some();
            let options = CompileOptions {
                nesting: self.nesting,
                memory_limit: self.heap.working_room(),
                should_stop: Some(&should_stop),
            };
            let mut compile = || compiler.compile(source, chunk_name, options);
            let key = SourceKey { name: chunk_name, text: source.start, nesting: self.nesting };
            let is_whole = source.rest.is_none();
            let compiled = if is_whole { self.prototypes.get_or_compile(key, compile) } else { compile() };
            self.compiler = compiler;
            compiled
        };
        match compiled {
            Ok(prototype) => Ok(self.instantiate(prototype, self.globals())?),
            Err(CompileError::Syntax(message)) => Err(self.throw_message(Status::Syntax, &message)),
            Err(CompileError::Memory) => Err(Throw::Memory),
            Err(CompileError::Stopped) => Err(self.check_stop().err().unwrap_or(Throw::Memory)),
        }
    }

    /// The binary chunk of a function.
    pub fn dump(&mut self, function: Closure, strip: bool) -> Result<Vec<u8>, OutOfMemory> {
        self.with_room(CHUNK_ROOM, |_| chunk::dump(&function.proto.source, strip))?.map_err(|_| OutOfMemory)
    }

    /// A function for a compiled or verified chunk. Its first upvalue, if any, is `environment`.
    pub fn instantiate(&mut self, chunk: Arc<Prototype>, environment: Value) -> Result<Closure, OutOfMemory> {
        let mut waiting = Charge::default();
        // A lone function does not wait for its object.
        if !chunk.children.is_empty() {
            self.heap.charge(&mut waiting, size_of_tree(&chunk))?;
        }
        let proto = self.new_proto(chunk, true, &mut LongStrings::default(), &mut waiting)?;
        self.pace_for_chunk();
        self.new_closure(proto, |vm, index| {
            let flags = if assigns_upvalue(&proto.source, index) { Upvalue::ASSIGNED } else { 0 };
            vm.new_upvalue(if index == 0 { environment } else { Value::NIL }, flags)
        })
    }

    /// `waiting` counts the functions that have no object yet.
    fn new_proto(
        &mut self,
        source: Arc<Prototype>,
        is_main: bool,
        long_strings: &mut LongStrings,
        waiting: &mut Charge,
    ) -> Result<Proto, OutOfMemory> {
        let children = try_collect(source.children.len(), |index| {
            self.new_proto(source.children[index].clone(), false, long_strings, waiting)
        })?;
        let mut charge = Charge::default();
        let strings = source.strings_size();
        waiting.hand_over(stored_size(&source) + strings);
        self.heap.charge(&mut charge, strings)?;
        let counted = counted_size(&source);
        self.heap.admit_external(counted)?;
        self.collector.owners.reserve()?;
        let fixed = ProtoObject {
            header: Kind::Proto.header(),
            param_count: source.param_count,
            max_stack: source.max_stack,
            is_vararg: source.is_vararg,
            is_main,
            has_new_pointers: Cell::new(false),
            is_internal: Cell::new(false),
            closure_count: Cell::new(0),
            calls: Cell::new(0),
            hot_at: Cell::new(self.thresholds.calls),
            start: Cell::new(std::ptr::null()),
            entry: Cell::new(self.thresholds.interpreter_entry),
            vm: self,
            tier_index: Cell::new(0),
            sole_closure: Cell::new(None),
            internal_caller: Cell::new(None),
            shared_upvalues: OnceCell::new(),
            constants: Constants::default(),
            children,
            source,
            code: OnceCell::new(),
            charge: RefCell::new(charge),
        };
        let proto = self.new_object(Proto::SIZE, fixed)?;
        self.collector.owners.add(proto.erase())?;
        self.heap.adjust_admitted(counted as isize);
        self.note_growth();
        // Equal strings of a chunk are one object, which only now can be arranged.
        if proto.source.constants.iter().any(|constant| shared_long_string(constant).is_some()) {
            self.make_constants(proto, long_strings)?;
        }
        Ok(proto)
    }

    /// Gives a function its constants, unless it has them.
    pub(crate) fn make_constants(
        &mut self,
        proto: Proto,
        long_strings: &mut LongStrings,
    ) -> Result<(), OutOfMemory> {
        if proto.constants.0.get().is_none() {
            let constants = &proto.source.constants;
            let values =
                try_collect(constants.len(), |index| self.constant_value(&constants[index], long_strings))?;
            proto.constants.0.get_or_init(|| values);
            self.barrier(proto);
        }
        Ok(())
    }

    fn constant_value(
        &mut self,
        constant: &Constant,
        long_strings: &mut LongStrings,
    ) -> Result<Value, OutOfMemory> {
        if let Some(text) = shared_long_string(constant) {
            long_strings.try_reserve(1).map_err(|_| OutOfMemory)?;
            return Ok(match long_strings.entry(text.as_ptr()) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(place) => *place.insert(self.new_string(text)?),
            }
            .into());
        }
        Ok(match *constant {
            Constant::Nil => Value::NIL,
            Constant::Bool(value) => value.into(),
            Constant::Int(value) => value.into(),
            Constant::Float(value) => value.into(),
            Constant::String(ref text) => self.new_string(&**text)?.into(),
        })
    }
}
