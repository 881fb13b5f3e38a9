//! perilune's virtual machine. Internal: nothing here is a stable interface.
//!
//! # The rooms
//!
//! Each top-level module imports only those above it in this table. A state, [`Vm`], has one field for
//! each room's private data, and gets its methods from the room whose job they are.
//!
//! | Room | Its job | It may |
//! |---|---|---|
//! | `arch`, `system` | all that depends on the processor, and on the operating system | |
//! | `base` | errors as values, signals, lists that can be refused memory, numerals | |
//! | `object` | values, strings, tables, shapes, functions, their executed form, threads | allocate |
//! | `feedback` | recording profiles, and the interface to a JIT | discard compiled code |
//! | `collect` | marking, sweeping, weak tables, the pace | free |
//! | [`debug`] | levels, variables and tracebacks | materialise frames |
//! | `exec` | calls, errors, coroutines, metamethods, hooks, safe points, the interpreter | run Lua code |
//! | [`native`] | the interface for native functions, declared built-ins, loading chunks | |
//! | `state` | making and dropping a state | |
//!
//! A method needs no import, so `tests/rooms.rs` checks calls as well. Only these go to a later room,
//! all from `object`. None of them collects or runs Lua code.
//!
//! | Method | In | Why |
//! |---|---|---|
//! | `report_store`, `report_hash_store` | `collect` | they are the write barrier's slow path, which depends on how marking treats the table |
//! | `report_overhead` | `collect` | the collector's lists count against a memory limit, which allocation enforces |
//! | `note_allocation` | `debug` | a heap profile needs the line of each allocation, which only the frames can tell |
//! | `invalidate` | `feedback` | a store that breaks a watchpoint must discard code before that runs again |
//!
//! The collector also asks the state itself for its roots, which lie in several rooms. Other crates name
//! what they need through the re-exports here, and so do not depend on the rooms.
//!
//! # The rooting rule
//!
//! [`Value`] and the handles in it ([`Str`], [`Table`] and so on) are bare pointers. **Allocation
//! never collects.** The collector runs only at safe points: inside any call of Lua code or of a
//! function value (so also in any operation that may use a metamethod), and in
//! [`Vm::collect_if_due`], [`Vm::collect`], [`Vm::collect_step`], [`Vm::retrying`] and
//! [`Vm::retrying_with`]. A handle, or a slice borrowed from one, that is used after a safe point
//! must be reachable meanwhile: from a Lua stack, the registry or a root. Objects never move, so that
//! is all it takes.
//!
//! # What is checked, and what is a convention
//!
//! `object` owns the raw memory. The fields that unchecked code trusts are [`Sealed`], so other rooms and
//! crates can only read them, or promise. An index that needs no check travels in a type that proves it:
//! a table's `Field`, an instruction's view, an object's `Allocation`. Only the dispatch loop reads
//! registers without checks. These rules remain, which no type states:
//!
//! - **The rooting rule.** It also bounds the references that a handle gives with any lifetime, such as
//!   [`Str::bytes`]. A store into a native closure's cells, or into a thread that is not running, needs
//!   [`Vm::barrier`]. A handle is used only with its own state, and a state stays in its box.
//! - **Frames and hash parts move.** A reference to a [`thread::Frame`] is good until the next call or
//!   safe point, and one into a table's array or hash part until the next store into that table. Tying
//!   them to a borrow of the state would forbid the allocation and marking that their users do.
//! - **A frame's flags tell the truth** about what it runs and who called it, and the [`tier::Step`] that a
//!   driver is given is what has just happened. `exec`, the JIT's runtime and the C API share this.
//! - **A prototype is verified**: it comes from the source compiler, or from the reader of binary chunks.
//! - **`collect` keeps its order.** It sweeps only once marking is complete. It drops a function's executed
//!   form only if the function has no frame and the JIT does not know of it.

#[doc(hidden)]
pub mod arch;
mod base;
mod collect;
pub mod debug;
mod exec;
mod feedback;
pub mod native;
mod object;
mod state;
mod system;

pub use base::error::{MAX_QUOTED, MessageParts, Result, Status, Throw};
pub use base::numeral;
pub use base::panics::discarding_panics;
pub use base::signals::{Signals, Stop};
pub use collect::Root;
pub use collect::graph::{Edge, HeapObject};

pub use exec::coroutine::{CoroutineStatus, Resumed};
pub use exec::interrupt::Activity;
pub use exec::native_call::Called;
pub use exec::native_stack::MAX_NESTING;
pub use exec::raise::WarnFn;
pub use exec::safe_point::Collection;
pub use exec::switch::Resumption;
pub use exec::{context, native_stack};
pub use feedback::tier;
pub use native::{builtins, frameless, leaf};
pub use object::code::{constructor, profile};
pub use object::function::{Builtin, Closure, Intrinsic, Native, NativeFn, Proto, Upvalue};
pub use object::handle::{Gc, Kind};
pub use object::heap::Liveness;
pub use object::image::Catalogue;
pub use object::names::{Names, REGISTRY_GLOBALS};
pub use object::sealed::Sealed;
pub use object::string::{Str, compare_strings};
pub use object::table::Table;
pub use object::thread::{Continuation, Hook, HookEvent, HookFn, MULTI, Thread, TopFrame};
pub use object::userdata::Userdata;
pub use object::value::{Type, Value, View};
pub use object::{code, function, members, shape, string, table, thread, value};
pub use perilune_bytecode as bytecode;
pub use perilune_gc as gc;
pub use state::Options;

use std::sync::Arc;

/// A Lua state: all that the threads of one Lua universe share. It is always boxed, since objects and
/// compiled code point to it.
///
/// Each room keeps its private data in one field. The public fields are those that compiled code and the
/// other crates use directly, and the first few are what the interpreter reads all the time.
#[repr(C)]
pub struct Vm {
    /// The memory.
    pub heap: gc::Heap,
    /// The running thread. Change it with [`Vm::switch_to`].
    pub thread: Thread,
    /// Requests to the running code.
    pub signals: Arc<Signals>,
    /// The shapes of tables.
    pub shapes: shape::Shapes,
    /// The step budget, if steps are counted. Below zero the script is stopped.
    pub steps_left: i64,
    /// The tags that may still be scanned to find arrays uniform.
    scan_credit: usize,
    /// The native stack that the current context is on.
    pub stack: native_stack::NativeStack,

    exec: exec::Execution,
    objects: object::Objects,
    collector: collect::Collector,
    native: native::NativeSupport,

    /// The version of Lua that it runs, which never changes.
    pub dialect: bytecode::Dialect,
    /// The host may carve fibers out of a thread's own stack, where they cannot be told from it.
    pub may_run_on_fibers: bool,
    /// Whether running out of the heap's limit is a stop instead of a catchable error.
    pub stops_at_memory_limit: bool,
    /// `debug.upvaluejoin` has let a closure assign a variable that seemed never to be assigned.
    pub upvalues_joined: bool,
    /// The flags of all the metamethod names that any table has ever had as keys. Compiled code
    /// does not look for a metamethod that no table can have.
    pub meta_keys: u32,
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
    pub c_api: exec::CApi,
    /// The calls in progress on other native stacks.
    pub contexts: context::Contexts,
    /// Takes a profiler's sample.
    pub sampler: Option<fn(&mut Vm, Activity)>,
    /// The line that allocated each object; see [`Vm::track_allocations`].
    pub allocation_sites: Option<Box<debug::AllocationSites>>,
    /// See [`Vm::call_with_last_look`].
    last_look: Option<exec::last_look::LastLook>,
    /// Receives warnings.
    pub warn_function: Option<WarnFn>,
    /// Runs before each collection, so that the host can give up roots. It must do nothing else.
    pub before_collection: Option<fn(&mut Vm)>,
    /// Runs when Ctrl-C is about to raise its error. It must not use the heap.
    pub on_keyboard_interrupt: Option<fn(&mut Vm)>,
    /// Runs when the state has closed, before its memory is freed.
    pub before_drop: Option<fn(&mut Vm)>,
    /// The Rust API's data, which is needed too often to be an extension.
    pub embedder: *mut (),

    /// After the other rooms, so that the JIT is dropped after all that may refer to it.
    feedback: feedback::Feedback,
    /// What it shares with other states.
    pub engine: perilune_engine::Engine,
}

impl Vm {
    /// Gives the collector every value that the state itself keeps alive, in whichever room.
    fn visit_roots(&mut self, mut visit: impl FnMut(&mut Vm, Value)) {
        let cached = self.characters.into_iter().chain(self.c_api.names).flatten();
        self.names.all().chain(cached).for_each(|string| visit(self, string.into()));
        for table in self.type_metatables {
            visit(self, table.into());
        }
        visit(self, self.registry.into());
        visit(self, self.main_thread.into());
        visit(self, self.thread.into());
        visit(self, self.exec.error_value());
        let mut index = 0;
        while let Some(thread) = self.contexts.suspended_thread(index) {
            visit(self, thread.into());
            index += 1;
        }
        self.visit_fiber_roots(&mut visit);
        self.visit_collector_roots(visit);
    }
}
