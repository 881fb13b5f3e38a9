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
    /// The steps that lead to the instruction at `pc`, without the later ones.
    #[inline]
    fn steps_to(self, pc: usize) -> u64 {
        let later_bits = (STEPS - 1).saturating_sub(pc as u32 - self.start) * STEP_BITS;
        self.steps & u64::MAX >> later_bits
    }

    #[inline]
    fn line_at(self, pc: usize) -> u32 {
        const EACH_BYTE: u64 = u64::MAX / 0xff;
        // The steps are summed side by side: in pairs, then in bytes, and then all in the top byte.
        let steps = self.steps_to(pc);
        let pairs = (steps & (0x33 * EACH_BYTE)) + (steps >> 2 & (0x33 * EACH_BYTE));
        let bytes = (pairs + (pairs >> 4)) & (0x0f * EACH_BYTE);
        self.line + (bytes.wrapping_mul(EACH_BYTE) >> 56) as u32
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
        self.run_at(pc).map(|run| run.line_at(pc))
    }

    /// A quick test that the instructions `from` and `to` are on one line, and in that order. It may miss
    /// a pair that is.
    #[inline]
    pub fn surely_stays(&self, from: usize, to: usize) -> bool {
        let run = self.run_at(to).filter(|run| (run.start as usize..to).contains(&from));
        run.is_some_and(|run| run.steps_to(from) == run.steps_to(to))
    }

    #[inline]
    fn run_at(&self, pc: usize) -> Option<Run> {
        let has_begun = |run: &Run| run.start as usize <= pc;
        let earlier = || self.earlier[..self.earlier.partition_point(has_begun)].last().copied();
        self.last.filter(has_begun).or_else(earlier)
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
