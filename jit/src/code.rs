//! Compiled code, and the functions and loops that it is for.

use crate::build::{Analysis, Dependencies, Start};
use crate::ir::Origin;
use crate::lower::{Guard, SnapshotSite};
use crate::system::UnwindTable;
use crate::tuning;
use perilune_engine::CodeBlock;
use perilune_vm::Proto;
use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::time::Instant;

/// One attempt at a unit: what its graph is for and what it assumes, from when it is built.
pub struct Compilation {
    pub proto: Proto,
    pub start: Start,
    pub dependencies: Dependencies,
    /// The highest position that the code uses.
    pub extent: u32,
    pub is_baseline: bool,
    /// What compiling it cost is about proportional to.
    pub weight: usize,
    /// The instructions that baseline code has left before it asks to be optimised, and when it got them.
    pub heat: Box<Cell<i64>>,
    pub heating_since: Cell<Instant>,
    /// False once something that it depends on has changed or died.
    pub is_valid: Cell<bool>,
    /// No collection has seen its objects yet, so some may be young.
    pub is_new: Cell<bool>,
}

/// Installed machine code.
pub struct Code {
    pub compilation: Rc<Compilation>,
    /// It comes before the memory that it describes, so that it is dropped first.
    pub unwinding: Option<UnwindTable>,
    pub memory: CodeBlock,
    pub sites: Box<[SnapshotSite]>,
    pub guards: Box<[Guard]>,
    pub origins: Box<[Origin]>,
    pub origins_by_offset: Box<[(u32, u32)]>,
    /// The failures of each guard, and of all.
    pub failures: Box<[Cell<u32>]>,
    pub total_failures: Cell<u32>,
}

impl Code {
    /// What it counts for against the memory limit.
    pub fn size(&self) -> usize {
        let lists =
            size_of_val(&*self.origins) + size_of_val(&*self.origins_by_offset) + size_of_val(&*self.guards);
        let parts = self.sites.iter().map(SnapshotSite::size).sum::<usize>()
            + lists
            + self.compilation.dependencies.size();
        // Vectors have room to spare, and each block has the allocator's header.
        self.memory.footprint() + size_of::<Self>() + parts * 3 / 2
    }
}

/// A place in the JIT's list of code. Its index heads the code's spill areas.
#[derive(Default)]
pub enum Slot {
    #[default]
    Free,
    Compiling(Rc<Compilation>),
    /// It is in use, or has been replaced and may still have frames.
    Ready(Rc<Code>),
}

impl Slot {
    pub fn compilation(&self) -> Option<&Rc<Compilation>> {
        match self {
            Slot::Free => None,
            Slot::Compiling(compilation) => Some(compilation),
            Slot::Ready(code) => Some(&code.compilation),
        }
    }
}

/// A function or loop that has become hot.
pub struct Unit {
    pub start: Start,
    pub code: Option<Rc<Code>>,
    pub is_compiling: bool,
    /// The calls or iterations that it has waited for the budget.
    pub waited_runs: u32,
    /// It has been made to prove that it is not short-lived.
    pub has_waited: bool,
    /// The times that it has been built, and how many of those were for optimised code.
    pub versions: u32,
    pub optimised_versions: u32,
    /// It is a loop whose baseline code is to be optimised when it is next entered.
    pub is_hot: bool,
    /// Its baseline code would need too large a frame.
    pub skips_baseline: bool,
}

/// What the JIT keeps for a function.
pub struct Function {
    pub proto: Proto,
    analysis: OnceCell<Option<Rc<Analysis>>>,
    pub units: Vec<Unit>,
}

impl Function {
    pub fn new(proto: Proto) -> Self {
        proto.charge.borrow_mut().add(size_of::<Self>());
        Self { proto, analysis: OnceCell::new(), units: Vec::new() }
    }

    /// None if it cannot be compiled. The function must have run.
    pub fn analysis(&self) -> Option<&Rc<Analysis>> {
        let analyse = || {
            let analysis = Analysis::new(self.proto)?;
            let size = size_of::<Analysis>() + self.proto.source.code.len() * tuning::BYTES_PER_ANALYSED;
            self.proto.charge.borrow_mut().add(size);
            Some(Rc::new(analysis))
        };
        self.analysis.get_or_init(analyse).as_ref()
    }

    pub fn unit(&mut self, start: Start) -> &mut Unit {
        let index = self.units.iter().position(|unit| unit.start == start).unwrap_or_else(|| {
            self.units.push(Unit {
                start,
                code: None,
                waited_runs: 0,
                is_compiling: false,
                has_waited: false,
                versions: 0,
                optimised_versions: 0,
                is_hot: false,
                skips_baseline: false,
            });
            self.units.len() - 1
        });
        &mut self.units[index]
    }
}
