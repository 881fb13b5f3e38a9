//! The source line of each instruction, in about four bits an instruction.

use std::iter;

use crate::budget::{Budget, OutOfMemory};

/// The bits of one step, and how many steps a run has.
const STEP_BITS: u32 = 2;
const STEPS: u32 = u64::BITS / STEP_BITS;
const MAX_STEP: u32 = (1 << STEP_BITS) - 1;

/// A map from instructions to lines.
///
/// An instruction is mostly on the line of the one before it, or a few below. Those small steps are
/// packed into runs, and any other change starts a new run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lines {
    /// All runs but the last.
    earlier: Vec<Run>,
    /// It is apart because a small function has no other, and then needs no allocation.
    last: Option<Run>,
}

/// The instructions from `start` to the next run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Run {
    start: u32,
    /// The line of the first.
    line: u32,
    /// For each of the first [`STEPS`], how far it is below the one before. The rest stay where they are.
    steps: u64,
}

impl Run {
    fn line_at(self, offset: u32) -> u32 {
        const HIGH_BITS: u64 = 0xaaaa_aaaa_aaaa_aaaa;
        let later_bits = (STEPS - 1).saturating_sub(offset) * STEP_BITS;
        let steps = self.steps << later_bits;
        // The high bit of a step is worth two, so it is counted twice.
        self.line + steps.count_ones() + (steps & HIGH_BITS).count_ones()
    }

    fn changes(mut self) -> impl Iterator<Item = (u32, u32)> {
        let first = (self.start, self.line);
        iter::once(first).chain(iter::from_fn(move || {
            let offset = Some(self.steps.trailing_zeros() / STEP_BITS).filter(|&offset| offset < STEPS)?;
            let step = self.steps & u64::from(MAX_STEP) << (offset * STEP_BITS);
            self.steps -= step;
            self.line += (step >> (offset * STEP_BITS)) as u32;
            Some((self.start + offset, self.line))
        }))
    }
}

impl Lines {
    /// Whether no instruction has a line.
    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }

    /// The line of the instruction at `pc`.
    #[inline]
    pub fn get(&self, pc: usize) -> Option<u32> {
        let has_begun = |run: &Run| run.start as usize <= pc;
        let earlier = || self.earlier[..self.earlier.partition_point(has_begun)].last().copied();
        let run = self.last.filter(has_begun).or_else(earlier)?;
        Some(run.line_at(pc as u32 - run.start))
    }

    /// Each instruction that is not on the line of the one before, with its line.
    pub fn changes(&self) -> impl Iterator<Item = (u32, u32)> {
        self.earlier.iter().chain(&self.last).flat_map(|run| run.changes())
    }

    pub(crate) fn heap_size(&self) -> usize {
        size_of_val(&*self.earlier)
    }
}

/// Makes [`Lines`], from the first instruction on.
#[derive(Default)]
pub(crate) struct LinesBuilder {
    lines: Lines,
    /// The latest line.
    line: Option<u32>,
}

impl LinesBuilder {
    /// Whether `line` is the latest.
    #[inline]
    pub fn is_on(&self, line: u32) -> bool {
        self.line == Some(line)
    }

    /// Puts the instructions from `pc` on at `line`. Each call must have a greater `pc`.
    #[inline]
    pub fn set(&mut self, pc: u32, line: u32, budget: &Budget) -> Result<(), OutOfMemory> {
        if self.is_on(line) { Ok(()) } else { self.change(pc, line, budget) }
    }

    fn change(&mut self, pc: u32, line: u32, budget: &Budget) -> Result<(), OutOfMemory> {
        let step = self.line.replace(line).and_then(|previous| line.checked_sub(previous));
        match (&mut self.lines.last, step) {
            (Some(run), Some(step @ ..=MAX_STEP)) if pc - run.start < STEPS => {
                run.steps |= u64::from(step) << ((pc - run.start) * STEP_BITS);
                Ok(())
            }
            (last, _) => {
                let ended = last.replace(Run { start: pc, line, steps: 0 });
                ended.map_or(Ok(()), |run| budget.push(&mut self.lines.earlier, run))
            }
        }
    }

    /// Puts the instructions from `pc` on at the lines of `more`.
    pub fn append(&mut self, pc: u32, more: LinesBuilder, budget: &Budget) -> Result<(), OutOfMemory> {
        more.lines.changes().try_for_each(|(offset, line)| self.set(pc + offset, line, budget))?;
        budget.free(more.lines.earlier);
        Ok(())
    }

    pub fn finish(mut self, budget: &Budget) -> Lines {
        budget.trim(&mut self.lines.earlier);
        self.lines
    }
}
