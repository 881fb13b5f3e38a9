//! The state: everything that the threads of one Lua universe share.

use crate::collect::Collector;
use crate::context::Contexts;
use crate::interner::Interner;
use crate::interrupt::{Activity, Signals};
use crate::native_stack::{NativeStack, Segments};
use crate::shape::Shapes;
use crate::tier::{Thresholds, Tier};
use crate::{NativeFn, Status, Str, Table, Thread, Type, Value};
use perilune_bytecode::Event;
use perilune_engine::{Engine, PrototypeCache};
use perilune_gc::{Heap, HostAllocator, OutOfMemory};
use std::any::{Any, TypeId};
use std::hash::BuildHasher;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;

/// Receives a piece of a warning, and whether more follows.
pub type WarnFn = Box<dyn FnMut(&[u8], bool)>;

/// As [`WarnFn`], for C, which may use the state and raise errors.
type CWarnFn = fn(&mut Vm, &[u8], bool) -> crate::Result<()>;

/// How to make a state.
#[derive(Default)]
pub struct Options {
    /// The hash seed; random if absent.
    pub seed: Option<u64>,
    /// What the state shares with others; that of the process if absent.
    pub engine: Option<Engine>,
    /// The JIT.
    pub tier: Option<Rc<dyn Tier>>,
    /// Where objects and stacks live, if not in the system's memory.
    pub allocator: Option<Box<dyn HostAllocator>>,
    /// Collect every few allocations.
    pub gc_stress: bool,
    /// Check the whole heap after every collection.
    pub gc_verify: bool,
    /// Count steps; see [`Vm::steps_left`].
    pub count_steps: bool,
}

impl Options {
    /// The defaults, with the collector as `PERILUNE_GC` asks: `stress`, `verify`, or both with a
    /// comma between them. The error names a word that is neither.
    pub fn from_environment() -> Result<Self, String> {
        let mut options = Self::default();
        let setting = std::env::var_os("PERILUNE_GC").unwrap_or_default();
        for word in setting.to_string_lossy().split(',').map(str::trim).filter(|word| !word.is_empty()) {
            match word {
                "stress" => options.gc_stress = true,
                "verify" => options.gc_verify = true,
                _ => {
                    return Err(format!(
                        "PERILUNE_GC: unknown setting '{word}' (use stress, verify or both)"
                    ));
                }
            }
        }
        Ok(options)
    }
}

/// Strings that the VM and the libraries use often. They are never collected.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Names {
    /// By [`Event`].
    pub events: [Str; Event::ALL.len()],
    /// By [`Type`].
    pub types: [Str; Type::ALL.len()],
    pub empty: Str,
    pub integer: Str,
    pub float: Str,
    /// `__metatable`, and likewise the next three.
    pub metatable: Str,
    pub name: Str,
    pub pairs: Str,
    pub tostring: Str,
    pub out_of_memory: Str,
}

impl Names {
    pub(crate) fn all(&self) -> impl Iterator<Item = Str> + use<> {
        let Self { events, types, empty, integer, float, metatable, name, pairs, tostring, out_of_memory } =
            *self;
        events.into_iter().chain(types).chain([
            empty,
            integer,
            float,
            metatable,
            name,
            pairs,
            tostring,
            out_of_memory,
        ])
    }
}

/// What the C API needs on its hot paths.
pub struct CApi {
    /// The native stack pointer to which an error leaves the running C function; zero if none runs.
    pub landing: usize,
    /// The registry, where an index can point to it.
    pub registry: Value,
    /// Takes warnings in place of [`Vm::warn_function`].
    pub warn: Option<CWarnFn>,
    /// For [`Vm::next_with_hint`].
    pub next_hint: u64,
    /// Short strings that C has named lately, by a hash of their address in C. They are roots.
    pub names: [Option<Str>; 64],
}

/// A Lua state. It is always boxed, since objects and compiled code point to it.
#[repr(C)]
pub struct Vm {
    /// The memory.
    pub heap: Heap,
    /// The running thread. Change it with [`Vm::switch_to`].
    pub thread: Thread,
    /// Requests to the running code.
    pub signals: Arc<Signals>,
    /// The shapes of tables.
    pub shapes: Shapes,
    /// The step budget, if steps are counted. Below zero the script is stopped.
    pub steps_left: i64,
    /// The native stack that the current context is on.
    pub stack: NativeStack,
    /// Nested calls from Rust into Lua.
    pub(crate) nesting: u32,
    /// The host may carve fibers out of a thread's own stack, where they cannot be told from it.
    pub may_run_on_fibers: bool,
    pub(crate) counts_steps: bool,
    /// Whether running out of the heap's limit is a stop instead of a catchable error.
    pub stops_at_memory_limit: bool,
    /// The flags of all the metamethod names that any table has ever had as keys. Compiled code
    /// does not look for a metamethod that no table can have.
    pub meta_keys: u32,
    /// `debug.upvaluejoin` has let a closure assign a variable that seemed never to be assigned.
    pub upvalues_joined: bool,
    /// Some frames may have no level; see [`Vm::new_internal_caller`].
    pub(crate) has_internal_functions: bool,
    pub(crate) seed: u64,
    pub(crate) error: (Status, Value),
    /// The message handler has already seen that error.
    pub(crate) is_error_handled: bool,
    pub(crate) thresholds: Thresholds,
    pub(crate) compiler: perilune_bytecode::Compiler,
    pub(crate) strings: Interner,
    pub(crate) collector: Collector,
    /// Well-known strings.
    pub names: Names,
    /// The strings of one byte, made on demand.
    pub characters: [Option<Str>; 256],
    /// By [`Type`]. Change one with [`Vm::set_metatable`].
    pub type_metatables: [Option<Table>; Type::ALL.len()],
    /// The registry.
    pub registry: Table,
    /// The first thread.
    pub main_thread: Thread,
    /// Runs the C function that is the current frame's function.
    pub call_c_function: Option<NativeFn>,
    /// The C API's own.
    pub c_api: CApi,
    /// The calls in progress on other native stacks.
    pub contexts: Contexts,
    pub(crate) segments: Segments,
    /// Takes a profiler's sample.
    pub sampler: Option<fn(&mut Vm, Activity)>,
    /// Receives warnings.
    pub warn_function: Option<WarnFn>,
    /// Runs before each collection, so that the host can give up roots. It must do nothing else.
    pub before_collection: Option<fn(&mut Vm)>,
    /// The Rust API's data, which is needed too often to be an extension.
    pub embedder: *mut (),
    extensions: Vec<(TypeId, Box<dyn Any>)>,
    pub(crate) tier: Option<Rc<dyn Tier>>,
    pub(crate) prototypes: PrototypeCache,
    /// What it shares with other states.
    pub engine: Engine,
}

/// The registry's key for the main thread.
pub const REGISTRY_MAIN_THREAD: i64 = 1;
/// The registry's key for the globals.
pub const REGISTRY_GLOBALS: i64 = 2;

impl Vm {
    /// A state with an empty table of globals.
    pub fn new(options: Options) -> Result<Box<Vm>, OutOfMemory> {
        /// A handle that `populate` replaces before anything reads it.
        fn unset<T>() -> crate::Gc<T> {
            // SAFETY: never dereferenced.
            unsafe { crate::Gc::from_address(NonNull::<MaybeUninit<T>>::dangling().addr().get() as u64) }
        }
        let never = Thresholds { calls: u32::MAX, iterations: u32::MAX, interpreter_entry: 0 };
        let engine = options.engine.unwrap_or_else(Engine::of_process);
        let s = unset();
        let mut vm = Box::new(Vm {
            heap: Heap::new(options.allocator),
            thread: unset(),
            signals: Arc::default(),
            shapes: Shapes::new()?,
            steps_left: i64::MAX,
            stack: NativeStack::default(),
            nesting: 0,
            may_run_on_fibers: false,
            counts_steps: options.count_steps,
            stops_at_memory_limit: false,
            meta_keys: 0,
            upvalues_joined: false,
            has_internal_functions: false,
            seed: std::hash::RandomState::new().hash_one(0u8),
            error: (Status::Runtime, Value::NIL),
            is_error_handled: false,
            thresholds: options.tier.as_ref().map_or(never, |tier| tier.thresholds()),
            compiler: Default::default(),
            strings: Interner::new(),
            collector: Collector::new(options.gc_stress, options.gc_verify),
            names: Names {
                events: [s; _],
                types: [s; _],
                empty: s,
                integer: s,
                float: s,
                metatable: s,
                name: s,
                pairs: s,
                tostring: s,
                out_of_memory: s,
            },
            characters: [None; _],
            type_metatables: [None; _],
            registry: unset(),
            main_thread: unset(),
            call_c_function: None,
            c_api: CApi { landing: 0, warn: None, registry: Value::NIL, next_hint: 0, names: [None; _] },
            contexts: Contexts::default(),
            segments: Segments::default(),
            sampler: None,
            warn_function: None,
            before_collection: None,
            embedder: std::ptr::null_mut(),
            extensions: Vec::new(),
            tier: options.tier,
            prototypes: engine.prototype_cache(),
            engine,
        });
        if let Some(seed) = options.seed {
            vm.seed = crate::string::fold(seed ^ 0x243f_6a88_85a3_08d3, 0x9e37_79b9_7f4a_7c15);
        }
        vm.populate()?;
        Ok(vm)
    }

    fn populate(&mut self) -> Result<(), OutOfMemory> {
        for event in Event::ALL {
            self.names.events[event as usize] = self.new_string(event.name())?;
        }
        for kind in Type::ALL {
            self.names.types[kind as usize] = self.new_string(kind.name())?;
        }
        self.names = Names {
            empty: self.new_string("")?,
            integer: self.new_string("integer")?,
            float: self.new_string("float")?,
            metatable: self.new_string("__metatable")?,
            name: self.new_string("__name")?,
            pairs: self.new_string("__pairs")?,
            tostring: self.new_string("__tostring")?,
            out_of_memory: self.new_string("not enough memory")?,
            ..self.names
        };
        self.main_thread = self.new_bare_thread()?;
        self.main_thread.unyieldable.set(1);
        self.thread = self.main_thread;
        self.registry = self.new_table()?;
        self.c_api.registry = self.registry.into();
        let globals = self.new_table_with(0, 40)?;
        if self.tier.is_some() {
            globals.watch();
        }
        self.set_int(self.registry, REGISTRY_MAIN_THREAD, self.main_thread.into())?;
        self.set_int(self.registry, REGISTRY_GLOBALS, globals.into())?;
        self.start_collector()
    }

    /// The globals, as the registry has them.
    #[inline]
    pub fn globals(&self) -> Value {
        self.registry.get_int(REGISTRY_GLOBALS)
    }

    /// Whether steps are counted.
    pub fn counts_steps(&self) -> bool {
        self.counts_steps
    }

    /// The state's own `T`, made on first use. Layers above the VM keep their data this way; it
    /// must hold no unrooted handles.
    #[inline(always)]
    pub fn extension<T: Default + 'static>(&mut self) -> &mut T {
        #[cold]
        fn add<T: Default + 'static>(vm: &mut Vm) -> usize {
            vm.extensions.push((TypeId::of::<T>(), Box::new(T::default())));
            vm.extensions.len() - 1
        }
        let known = self.extensions.iter().position(|(id, _)| *id == TypeId::of::<T>());
        let index = known.unwrap_or_else(|| add::<T>(self));
        // SAFETY: the box beside this type's id holds this type.
        unsafe { &mut *std::ptr::from_mut::<dyn Any>(&mut *self.extensions[index].1).cast() }
    }

    /// Emits a piece of a warning. An error that a C function raises for it is dropped.
    pub fn warn(&mut self, message: &[u8], continues: bool) {
        if let Err(throw) = self.try_warn(message, continues) {
            self.take_error(throw);
        }
    }

    /// Emits a piece of a warning, and passes on the error that a C function raises for it.
    pub fn try_warn(&mut self, message: &[u8], continues: bool) -> crate::Result<()> {
        if let Some(function) = self.c_api.warn {
            return function(self, message, continues);
        }
        if let Some(mut function) = self.warn_function.take() {
            function(message, continues);
            self.warn_function.get_or_insert(function);
        }
        Ok(())
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.close();
        self.with_reserve(Vm::free_owners);
    }
}
