//! The instructions that have been made, their lines, and the jumps among them.

use std::mem;
use std::rc::Rc;

use crate::budget::Budget;
use crate::compiler::error::{Error, Limit, Result};
use crate::instruction::{BIAS_J, Instruction, MAX_AX, Op};
use crate::lines::LinesBuilder;

pub const TOO_LONG: Error = Error::Near("control structure too long");

/// How many jumps in a row are followed to find where the first leads, since they may form a circle.
const MAX_HOPS: usize = 100;

/// A place between two instructions of the open section.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Position(pub(super) usize);

/// Jumps to one place that is not known yet.
///
/// Each holds the distance to the one before it where its offset will be, or zero if it is the first.
#[derive(Clone, Copy, Default)]
#[must_use]
pub struct Jumps {
    latest: Option<Position>,
}

impl Jumps {
    pub fn is_empty(self) -> bool {
        self.latest.is_none()
    }
}

/// Code that is being made apart from what lies before it: a function's, or a fragment's.
#[derive(Default)]
pub struct Section {
    start: usize,
    lines: LinesBuilder,
    /// The latest place that a jump may lead to.
    last_target: usize,
}

/// The open sections, one after another in one buffer.
pub struct Code {
    instructions: Vec<Instruction>,
    section: Section,
    budget: Rc<Budget>,
}

fn jump_between(from: usize, to: usize) -> Option<Instruction> {
    let biased = (to + BIAS_J as usize).checked_sub(from + 1).filter(|&biased| biased <= MAX_AX)?;
    Some(Instruction::jump(biased as i32 - BIAS_J))
}

impl Code {
    pub fn new(budget: &Rc<Budget>) -> Self {
        Code { instructions: Vec::new(), section: Section::default(), budget: budget.clone() }
    }

    /// Starts a section, and gives the one that it interrupts.
    pub fn begin_section(&mut self) -> Section {
        let start = self.instructions.len();
        mem::replace(&mut self.section, Section { start, last_target: start, ..Section::default() })
    }

    #[inline]
    pub fn end_section(&mut self, outer: Section) -> Result<(Vec<Instruction>, LinesBuilder)> {
        Limit::Instructions.check(self.pc())?;
        let ended = mem::replace(&mut self.section, outer);
        Ok((self.budget.split_off(&mut self.instructions, ended.start)?, ended.lines))
    }

    /// Adds the code of a section that has ended.
    pub fn append(&mut self, instructions: Vec<Instruction>, lines: LinesBuilder) -> Result {
        Limit::Instructions.check(self.pc() + instructions.len())?;
        self.section.lines.append(self.pc() as u32, lines, &self.budget)?;
        Ok(self.budget.append(&mut self.instructions, instructions)?)
    }

    /// The number of instructions in the section.
    #[inline]
    pub fn pc(&self) -> usize {
        self.instructions.len() - self.section.start
    }

    pub fn here(&self) -> Position {
        Position(self.instructions.len())
    }

    #[inline]
    pub fn emit(&mut self, instruction: Instruction, line: u32) -> Result {
        if !self.section.lines.is_on(line) || self.instructions.len() == self.instructions.capacity() {
            self.prepare(line)?;
        }
        self.instructions.push(instruction);
        Ok(())
    }

    /// Makes room for an instruction on `line`.
    #[inline(never)]
    fn prepare(&mut self, line: u32) -> Result {
        Limit::Instructions.check(self.pc())?;
        self.section.lines.set(self.pc() as u32, line, &self.budget)?;
        Ok(self.budget.reserve(&mut self.instructions, 1)?)
    }

    /// The instructions from `position` on.
    pub fn since(&mut self, position: Position) -> &mut [Instruction] {
        &mut self.instructions[position.0..]
    }

    /// The last instruction, if control can get here only through it.
    pub fn predecessor(&mut self) -> Option<&mut Instruction> {
        self.instructions[self.section.last_target..].last_mut()
    }

    /// The current place, as one that jumps may lead to.
    pub fn target(&mut self) -> Position {
        self.section.last_target = self.instructions.len();
        self.here()
    }

    /// Adds a jump to `jumps`.
    pub fn jump(&mut self, jumps: &mut Jumps, line: u32) -> Result {
        let here = self.here();
        let distance = jumps.latest.replace(here).map_or(0, |earlier| here.0 - earlier.0);
        if distance > MAX_AX {
            return Err(TOO_LONG.into());
        }
        self.emit(Instruction::jump(distance as i32 - BIAS_J), line)
    }

    /// Puts `instruction` in the place of a lone jump, which moves to the spare place after it.
    pub fn put_before(&mut self, jump: Jumps, instruction: Instruction) -> Jumps {
        let Some(Position(at)) = jump.latest else { return jump };
        self.instructions[at + 1] = mem::replace(&mut self.instructions[at], instruction);
        Jumps { latest: Some(Position(at + 1)) }
    }

    /// Makes `jumps` lead to `target`.
    pub fn aim(&mut self, jumps: Jumps, target: Position) -> Result {
        let mut next = jumps.latest.map(|latest| latest.0);
        while let Some(at) = next {
            let link = mem::replace(&mut self.instructions[at], jump_between(at, target.0).ok_or(TOO_LONG)?);
            next = (link.ax() > 0).then(|| at - link.ax());
        }
        Ok(())
    }

    /// Makes `jumps` lead here.
    pub fn land(&mut self, jumps: Jumps) -> Result {
        let here = self.target();
        self.aim(jumps, here)
    }
}

/// Makes each jump to another jump lead where that one does.
pub fn thread_jumps(code: &mut [Instruction]) {
    for pc in 0..code.len() {
        if code[pc].op() != Op::Jmp {
            continue;
        }
        let follow = |&at: &usize| if code[at].op() == Op::Jmp { code[at].target(at) } else { None };
        let last = std::iter::successors(follow(&pc), follow).take(MAX_HOPS).last();
        if let Some(shortcut) = last.and_then(|target| jump_between(pc, target)) {
            code[pc] = shortcut;
        }
    }
}
