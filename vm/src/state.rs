//! Making and dropping a state, which takes every room.

use crate::collect::Collector;
use crate::exec::context::Contexts;
use crate::exec::native_stack::NativeStack;
use crate::exec::{CApi, Execution};
use crate::feedback::Feedback;
use crate::feedback::tier::Tier;
use crate::native::NativeSupport;
use crate::object::Objects;
use crate::object::image::{Catalogue, Image, Recipe};
use crate::object::shape::Shapes;
use crate::{Names, REGISTRY_GLOBALS, Vm};
use perilune_bytecode::Dialect;
use perilune_engine::Engine;
use perilune_gc::{Heap, HostAllocator, OutOfMemory};
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;

/// How to make a state.
#[derive(Default)]
pub struct Options {
    /// The version of Lua.
    pub dialect: Dialect,
    /// The hash seed. If absent it is random, and the same as in the engine's other such states.
    pub seed: Option<u64>,
    /// The libraries' tables, without which [`Vm::new_library_table`] has none.
    pub catalogue: Option<fn(Dialect) -> Catalogue>,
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

impl Vm {
    /// A state with an empty table of globals.
    pub fn new(options: Options) -> Result<Box<Vm>, OutOfMemory> {
        /// A handle that `populate` replaces before anything reads it.
        fn unset<T>() -> crate::Gc<T> {
            // SAFETY: never dereferenced.
            unsafe { crate::Gc::from_address(NonNull::<MaybeUninit<T>>::dangling().addr().get() as u64) }
        }

        let engine = options.engine.unwrap_or_else(Engine::of_process);
        let recipe = Recipe { dialect: options.dialect, seed: options.seed, catalogue: options.catalogue };
        let image = Image::of(&engine, recipe)?;
        let mut vm = Box::new(Vm {
            heap: Heap::new(options.allocator),
            thread: unset(),
            signals: Arc::default(),
            shapes: Shapes::new()?,
            steps_left: i64::MAX,
            scan_credit: crate::object::table::FIRST_SCAN_CREDIT,
            stack: NativeStack::default(),

            dialect: options.dialect,
            may_run_on_fibers: false,
            exec: Execution::new(options.count_steps),
            stops_at_memory_limit: false,
            meta_keys: 0,
            upvalues_joined: false,
            objects: Objects::new(image),
            feedback: Feedback::new(options.tier),
            collector: Collector::new(options.gc_stress, options.gc_verify),
            names: Names::filled_with(unset()),
            characters: [None; _],
            type_metatables: [None; _],
            registry: unset(),
            main_thread: unset(),
            call_c_function: None,
            c_api: CApi::default(),
            contexts: Contexts::default(),

            sampler: None,
            allocation_sites: None,
            last_look: None,
            warn_function: None,
            before_collection: None,
            on_keyboard_interrupt: None,
            before_drop: None,
            embedder: std::ptr::null_mut(),
            native: NativeSupport::new(&engine),

            engine,
        });

        vm.populate()?;
        Ok(vm)
    }

    fn populate(&mut self) -> Result<(), OutOfMemory> {
        self.make_names()?;
        self.main_thread = self.new_bare_thread()?;
        self.main_thread.unyieldable.set(1);
        self.thread = self.main_thread;
        self.registry = self.new_table()?;
        self.c_api.registry = self.registry.into();
        let globals = self.new_table_with(0, 40)?;
        if self.feedback.has_tier() {
            globals.watch();
        }
        // The fixed keys are a sequence, after which `luaL_ref` goes on. The main thread has the first or the last.
        self.set_int(self.registry, 1, false.into())?;
        self.set_int(self.registry, REGISTRY_GLOBALS, globals.into())?;
        self.set_int(self.registry, self.dialect.runtime.registry_main_thread, self.main_thread.into())?;
        self.start_collector()
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.close();
        if let Some(before_drop) = self.before_drop {
            before_drop(self);
        }
        self.with_reserve(|vm| vm.objects.owners.destroy_all(&mut vm.heap));
    }
}
