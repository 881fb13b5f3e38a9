//! Which captured variables can change once they are captured.
//!
//! Bytecode has registers, not variables, and later scopes reuse them. A captured variable is
//! taken to be a connected region of the control flow graph in which its register may have an open
//! upvalue. An assignment anywhere in a region counts for every `Closure` in it, so all closures
//! that may share an upvalue get the same answer.

use super::blocks::Blocks;
use super::effects::{captured_by, closed_by, writes};
use super::{RegisterSet, Result, filled, push};
use crate::instruction::Op;
use crate::prototype::Prototype;

/// For each `Closure` of a function, which of the registers that it captures are assigned.
#[derive(Debug, Default)]
pub struct Captures {
    /// The `Closure`s that capture an assigned register, by position.
    closures: Vec<(usize, Assigned)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Assigned {
    by_function: RegisterSet,
    by_closures: RegisterSet,
}

impl Assigned {
    fn within(self, mask: RegisterSet) -> Assigned {
        Assigned { by_function: self.by_function & mask, by_closures: self.by_closures & mask }
    }

    fn absorb(&mut self, more: Assigned) -> bool {
        self.by_function.absorb(more.by_function) | self.by_closures.absorb(more.by_closures)
    }
}

impl Captures {
    /// Analyses a function.
    ///
    /// # Panics
    /// If memory runs out, which [`Captures::try_new`] reports instead.
    pub fn new(proto: &Prototype) -> Captures {
        Captures::try_new(proto).expect("not enough memory to analyse a function")
    }

    /// Analyses a function, unless memory runs out.
    pub fn try_new(proto: &Prototype) -> Result<Captures> {
        let mut closures = Vec::new();
        if !proto.has_captured_registers() {
            return Ok(Captures { closures });
        }
        let blocks = Blocks::new(proto)?;
        let mut open = blocks.until_closed(proto, |pc| captured_by(proto, pc))?;
        let mut assigned = direct_assignments(proto, &blocks, &open)?;
        for (block, open) in open.iter_mut().enumerate() {
            let pc = blocks.range(block).start;
            *open = (*open | captured_by(proto, pc)) - closed_by(proto.code[pc]);
        }
        spread(&blocks, &open, &mut assigned)?;
        for (block, assigned) in assigned.into_iter().enumerate() {
            let pc = blocks.range(block).start;
            let assigned = assigned.within(captured_by(proto, pc));
            if assigned != Assigned::default() {
                push(&mut closures, (pc, assigned))?;
            }
        }
        Ok(Captures { closures })
    }

    /// The captured registers that the function itself may write, or that one of its calls may
    /// clobber, while their upvalues are open.
    ///
    /// The `Closure` that first captures a register may write it, as in `local function f`.
    pub fn assigned_while_open(&self, closure_pc: usize) -> RegisterSet {
        self.at(closure_pc).by_function
    }

    /// The captured registers that this closure, another that shares the variable, or a function
    /// inside one of them assigns.
    pub fn assigned_by_closures(&self, closure_pc: usize) -> RegisterSet {
        self.at(closure_pc).by_closures
    }

    fn at(&self, closure_pc: usize) -> Assigned {
        let index = self.closures.binary_search_by_key(&closure_pc, |&(pc, _)| pc);
        index.map(|index| self.closures[index].1).unwrap_or_default()
    }
}

/// What each block assigns, given what is open on entry to it.
fn direct_assignments(proto: &Prototype, blocks: &Blocks, open: &[RegisterSet]) -> Result<Vec<Assigned>> {
    let mut by_child = filled(None, proto.children.len())?;
    let mut assigned = filled(Assigned::default(), blocks.len())?;
    for (block, assigned) in assigned.iter_mut().enumerate() {
        if !open[block].is_empty() {
            for pc in blocks.range(block) {
                assigned.by_function |= writes(proto, pc);
            }
            assigned.by_function &= open[block];
        }
        let first = proto.code[blocks.range(block).start];
        if first.op() == Op::Closure {
            let child = &proto.children[first.bx()];
            assigned.by_closures = *by_child[first.bx()].get_or_insert_with(|| assigned_origins(child, true));
        }
    }
    Ok(assigned)
}

/// Carries assignments both ways along every edge across which their register stays open.
fn spread(blocks: &Blocks, open_after: &[RegisterSet], assigned: &mut [Assigned]) -> Result<()> {
    blocks.settle(false, |block, queue| {
        let here = assigned[block].within(open_after[block]);
        if here == Assigned::default() {
            return;
        }
        for neighbour in blocks.successors(block).chain(blocks.predecessors(block)) {
            if assigned[neighbour].absorb(here.within(open_after[neighbour])) {
                queue.add(neighbour);
            }
        }
    })
}

/// The upvalues that a function, or any function inside it, assigns.
fn assigned_upvalues(proto: &Prototype) -> RegisterSet {
    let stores = proto.code.iter().filter(|instruction| instruction.op() == Op::SetUpval);
    let own = stores.map(|store| store.b()).collect();
    proto.children.iter().fold(own, |all, child| all | assigned_origins(child, false))
}

/// The registers, or else the upvalues, of its parent that `child` or one inside it assigns.
fn assigned_origins(child: &Prototype, in_stack: bool) -> RegisterSet {
    if child.upvalues.iter().all(|upvalue| upvalue.in_stack != in_stack) {
        return RegisterSet::EMPTY;
    }
    let origins = assigned_upvalues(child).iter().map(|index| &child.upvalues[index]);
    origins.filter(|origin| origin.in_stack == in_stack).map(|origin| origin.index.into()).collect()
}

/// Whether a function, or any function inside it, assigns its upvalue `index`.
pub fn assigns_upvalue(proto: &Prototype, index: usize) -> bool {
    assigned_upvalues(proto).contains(index)
}
