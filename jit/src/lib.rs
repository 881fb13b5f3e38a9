//! perilune's two compilers. Internal: nothing here is a stable interface.
//!
//! A hot function or loop is turned into a graph by `build`, on the state's own thread and from its
//! profile. At first `baseline` turns that into machine code at once. If that code gets hot too, `opt` and
//! `lower` make better code of a larger graph, by default on a compiler thread. `policy` installs code,
//! counts its exits and decides when to compile again. `runtime` is what the code calls, by the convention
//! that `ir` states.

mod arch;
mod baseline;
mod build;
mod code;
mod code_memory;
mod inspect;
mod ir;
mod lower;
mod meter;
mod opt;
mod pipeline;
mod policy;
mod queue;
mod report;
mod runtime;
mod system;
mod tuning;

pub use inspect::Position;
pub use perilune_vm::tier::Mode;
pub use pipeline::PassSet;
pub use report::Run;

use code::{Function, Slot};
use perilune_vm::Vm;
use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

/// How a JIT behaves. All but the first five fields are for testing it.
#[derive(Clone, Default, Debug)]
pub struct Config {
    /// When code is compiled.
    pub mode: Mode,
    /// Print the bytecode, the graph and the machine code of each compilation to standard error.
    pub dump: bool,
    /// Print the graph after each of these passes to standard error.
    pub dump_passes: PassSet,
    /// Leave out these passes, which must be [optional](PassSet::optional).
    pub skipped_passes: PassSet,
    /// Gather what [`Jit::report`] gives.
    pub report: bool,
    /// Run our verifier and Cranelift's, panic if a compilation fails, and gather [`Statistics::operations`].
    pub verify: bool,
    /// Leave Cranelift's verifier out of that, since it takes a third of the time of compiling.
    pub trusts_lowering: bool,
    /// The calls or iterations that make code hot, in place of the mode's own.
    pub hot_runs: Option<u32>,
    /// The tiers to compile with, in place of the mode's own.
    pub tiers: Option<Tiers>,
    /// Install only the graphs whose serial number, from zero, is in this range.
    pub only: Option<Range<u32>>,
    /// Install synchronously compiled code after a delay drawn from this seed.
    pub delay_seed: Option<u64>,
    /// Make guards that hold fail anyway, at points drawn from this seed.
    pub failure_seed: Option<u64>,
}

/// The ways in which a JIT compiles.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Tiers {
    /// Baseline code first, and optimised code for what stays hot.
    Both,
    /// Nothing is optimised.
    Baseline,
    /// There is no baseline code.
    Optimising,
}

/// Counts of what a JIT has done.
#[derive(Clone, Default, Debug)]
pub struct Statistics {
    /// Graphs built.
    pub graphs: u32,
    /// Those of them that were for baseline code.
    pub baseline_graphs: u32,
    /// Times that the interpreter entered compiled code.
    pub entries: u64,
    /// Exits by a failed guard.
    pub failed_guards: u64,
    /// The bytecodes that have been compiled.
    pub bytecodes: Vec<perilune_vm::bytecode::Op>,
    /// The names of the IR operations that have been made.
    pub operations: BTreeSet<String>,
}

impl Statistics {
    /// All that [`Statistics::operations`] can hold.
    pub fn all_operations() -> impl Iterator<Item = String> {
        ir::Op::names()
    }
}

/// One state's compiler, and its code.
pub struct Jit {
    config: Config,
    runtime: runtime::Runtime,
    /// By a proto's `tier_index`, less one.
    functions: RefCell<Vec<Option<Function>>>,
    slots: RefCell<Vec<Slot>>,
    queue: RefCell<queue::Queue>,
    /// Why the system has refused executable memory. Nothing is compiled after that.
    refusal: OnceCell<std::io::Error>,
    /// Functions that have died after being compiled.
    short_lived: Cell<u32>,
    /// Code has been asked to run under a count hook.
    counts_instructions: Cell<bool>,
    baseline_budget: policy::Budget,
    optimising_budget: policy::Budget,
    /// The instructions that baseline code had run when it asked to be optimised.
    total_heat: Cell<i64>,
    random: Cell<u64>,
    entries: Cell<u64>,
    statistics: RefCell<Statistics>,
    report: RefCell<report::Report>,
    /// What compiling has cost, if a report is wanted.
    costs: Option<meter::Costs>,
}

impl Jit {
    /// A JIT for one state; none on a target that it has no code for.
    pub fn new(config: Config) -> Option<Rc<Jit>> {
        let jit = || Jit {
            runtime: runtime::Runtime::new(),
            functions: RefCell::default(),
            slots: RefCell::default(),
            queue: RefCell::new(queue::Queue::new(config.mode == Mode::Background, config.verify)),
            refusal: OnceCell::new(),
            short_lived: Cell::new(0),
            counts_instructions: Cell::new(false),
            baseline_budget: policy::Budget::for_baseline(),
            optimising_budget: policy::Budget::for_optimising(),
            total_heat: Cell::new(0),
            random: Cell::new(config.delay_seed.or(config.failure_seed).unwrap_or(0)),
            entries: Cell::new(0),
            statistics: RefCell::default(),
            report: RefCell::default(),
            costs: config.report.then(meter::Costs::default),
            config,
        };
        let jit = arch::is_supported().then(jit)?;
        jit.choose_next_failure();
        Some(Rc::new(jit))
    }

    /// The JIT of a state, if it has one of this kind.
    pub fn find(vm: &Vm) -> Option<&Jit> {
        (vm.tier()? as &dyn Any).downcast_ref()
    }

    /// The JIT of a state whose compiled code is running.
    ///
    /// # Safety
    /// The state's tier must be a `Jit`, as it is when compiled code has made the call.
    #[inline(always)]
    unsafe fn of<'a>(vm: &Vm) -> &'a Jit {
        // SAFETY: the caller's promise.
        unsafe { &*vm.tier_address().cast() }
    }

    /// What has happened so far.
    pub fn statistics(&self) -> Statistics {
        let built = |op: &perilune_vm::bytecode::Op| self.runtime.built.get() >> *op as u8 & 1 != 0;
        let bytecodes = perilune_vm::bytecode::Op::ALL.into_iter().filter(built).collect();
        Statistics { entries: self.entries.get(), bytecodes, ..self.statistics.borrow().clone() }
    }
}
