//! The graph of basic blocks, and iteration over it.

use std::collections::VecDeque;
use std::ops::Range;

use super::effects::{closed_by, is_suffix, successors};
use super::{RegisterSet, Result, filled, push};
use crate::instruction::Op;
use crate::prototype::Prototype;

const NONE: u32 = u32::MAX;

/// A function's basic blocks, numbered in the order of the code.
///
/// An instruction that opens or closes something is a block of its own, so what is open never
/// changes inside one. A test leads to the block of its `Jmp`.
#[derive(Debug)]
pub struct Blocks {
    /// Where each block starts, and then where the last one ends.
    starts: Vec<u32>,
    /// The target of each edge. Block `n` owns edges `2n` and `2n + 1`.
    targets: Vec<u32>,
    /// For each block, the first edge into it.
    first_in: Vec<u32>,
    /// For each edge, the next one with the same target.
    next_in: Vec<u32>,
}

/// The blocks that have to be looked at again.
pub struct Queue {
    order: VecDeque<u32>,
    waiting: Vec<bool>,
}

impl Queue {
    pub fn add(&mut self, block: usize) {
        if !std::mem::replace(&mut self.waiting[block], true) {
            self.order.push_back(block as u32);
        }
    }
}

fn find_starts(proto: &Prototype) -> Result<Vec<u32>> {
    let len = proto.code.len();
    let mut is_start = filled(false, len + 1)?;
    is_start[0] = true;
    is_start[len] = true;
    for (pc, instruction) in proto.code.iter().enumerate() {
        match instruction.op() {
            Op::Closure | Op::Close | Op::Tbc | Op::TForPrep => is_start[pc] = true,
            Op::Jmp | Op::ForPrep | Op::ForLoop | Op::TForLoop | Op::LFalseSkip => {}
            Op::Return | Op::Return0 | Op::Return1 | Op::TailCall => {}
            op if op.is_test() => {}
            _ => continue,
        }
        is_start[pc + 1] = true;
        for next in successors(proto, pc) {
            is_start[next] = true;
        }
    }
    let mut starts = Vec::new();
    for pc in (0..=len).filter(|&pc| is_start[pc]) {
        push(&mut starts, pc as u32)?;
    }
    Ok(starts)
}

impl Blocks {
    pub fn new(proto: &Prototype) -> Result<Blocks> {
        let starts = find_starts(proto)?;
        let count = starts.len() - 1;
        let mut blocks = Blocks {
            starts,
            targets: filled(NONE, 2 * count)?,
            first_in: filled(NONE, count)?,
            next_in: filled(NONE, 2 * count)?,
        };
        for block in 0..count {
            let end = blocks.range(block).end;
            let last = end - 1 - usize::from(is_suffix(proto.code[end - 1]));
            for (way, next) in successors(proto, last).enumerate() {
                let next = if way == 1 && proto.code[last].op().is_test() { end } else { next };
                let edge = 2 * block + way;
                let target = if next == end { block + 1 } else { blocks.containing(next) };
                blocks.targets[edge] = target as u32;
                blocks.next_in[edge] = std::mem::replace(&mut blocks.first_in[target], edge as u32);
            }
        }
        Ok(blocks)
    }

    pub fn len(&self) -> usize {
        self.first_in.len()
    }

    pub fn range(&self, block: usize) -> Range<usize> {
        self.starts[block] as usize..self.starts[block + 1] as usize
    }

    pub fn containing(&self, pc: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= pc) - 1
    }

    pub fn successors(&self, block: usize) -> impl Iterator<Item = usize> {
        self.targets[2 * block..][..2].iter().filter(|&&target| target != NONE).map(|&target| target as usize)
    }

    pub fn predecessors(&self, block: usize) -> impl Iterator<Item = usize> {
        let edge = |edge: u32| (edge != NONE).then_some(edge as usize);
        std::iter::successors(edge(self.first_in[block]), move |&previous| edge(self.next_in[previous]))
            .map(|edge| edge / 2)
    }

    /// Visits every block, from the last if `backwards`, and then those that a visit queues.
    pub fn settle(&self, backwards: bool, mut visit: impl FnMut(usize, &mut Queue)) -> Result<()> {
        let mut queue = Queue { order: VecDeque::new(), waiting: filled(false, self.len())? };
        queue.order.try_reserve_exact(self.len())?;
        for block in 0..self.len() {
            queue.add(if backwards { self.len() - 1 - block } else { block });
        }
        while let Some(block) = queue.order.pop_front() {
            queue.waiting[block as usize] = false;
            visit(block as usize, &mut queue);
        }
        Ok(())
    }

    /// For each block, the registers that on some path to it were opened and not closed since.
    pub fn until_closed(
        &self,
        proto: &Prototype,
        opened_at: impl Fn(usize) -> RegisterSet,
    ) -> Result<Vec<RegisterSet>> {
        let mut open = filled(RegisterSet::EMPTY, self.len())?;
        self.settle(false, |block, queue| {
            let pc = self.range(block).start;
            let after = (open[block] | opened_at(pc)) - closed_by(proto.code[pc]);
            for next in self.successors(block) {
                if open[next].absorb(after) {
                    queue.add(next);
                }
            }
        })?;
        Ok(open)
    }
}
