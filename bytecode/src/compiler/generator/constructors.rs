//! Table constructors, which are compiled a field at a time, while they are read.
//!
//! Where nothing waits to be evaluated before it, as in `t = {...}` or within another constructor, the code
//! goes straight to its place. In `f(x, {...})` it cannot, since the call has no code yet. It is then made
//! as a *fragment*, on a guess at its registers, and is inserted and renumbered when the call is compiled.

use std::mem;

use super::code::{Position, Section};
use super::places::{Entry, Place};
use super::{Frame, Generator, abc, abck};
use crate::compiler::error::Result;
use crate::compiler::tree::{Expr, Id, Register};
use crate::instruction::{Instruction, Op};
use crate::lines::LinesBuilder;

/// How many list items wait in registers before they are stored. Programs can tell, since an item
/// overwrites an explicit index that comes before its batch is stored.
const BATCH: u8 = 50;

/// A constructor that is being compiled.
pub struct Constructor {
    table: Register,
    /// Its `NewTable`.
    start: Position,
    /// How many items wait before they are stored.
    batch: u8,
    stored_items: usize,
    fields: usize,
    /// What it interrupts, if it is a fragment.
    outer: Option<(Frame, Section)>,
}

/// The code of a constructor that leaves its table in `base`.
#[derive(Default)]
pub struct Fragment {
    instructions: Vec<Instruction>,
    lines: LinesBuilder,
    base: Register,
    /// How many registers it uses, from `base` on.
    registers: u8,
}

/// An instruction with `count` as its `C`, and the `ExtraArg` for what does not fit there.
fn with_long_count(op: Op, a: Register, b: u8, count: usize) -> [Instruction; 2] {
    let excess = count >> u8::BITS;
    [abck(op, a, b, count as u8, excess > 0), Instruction::extra_arg(excess)]
}

impl Generator {
    /// Starts a constructor. `pending` guesses how many registers the tree will have pushed before it.
    pub fn begin_constructor(&mut self, pending: usize, line: u32) -> Result<Constructor> {
        let outer = (!self.tree.is_empty()).then(|| (self.frame, self.code.begin_section()));
        if outer.is_some() {
            self.frame.size = 0;
            self.reserve(pending)?;
        }
        let start = self.code.here();
        let table = self.reserve(1)?;
        self.code.emit(abc(Op::NewTable, table, 0, 0), line)?;
        self.code.emit(Instruction::extra_arg(0), line)?;
        Ok(Constructor { table, start, batch: self.batch(), stored_items: 0, fields: 0, outer })
    }

    /// The batch of a constructor whose table has just been pushed. Smaller ones let constructors nest deeply.
    fn batch(&self) -> u8 {
        match u8::MAX - self.frame.top {
            _ if !self.dialect.syntax.adapts_batches => BATCH,
            free @ 160.. => free / 5,
            80.. => 10,
            _ => 1,
        }
    }

    /// Evaluates the key of a field, and gives the place for its value.
    pub fn field(&mut self, constructor: &mut Constructor, key: Id) -> Result<Place> {
        constructor.fields += 1;
        Ok(Place::Entry(Entry::InRegister { table: constructor.table, key: self.key(key)? }))
    }

    /// Adds a list item that is not the last field.
    pub fn item(&mut self, constructor: &mut Constructor, id: Id) -> Result {
        if self.push(id)? - constructor.table == constructor.batch {
            self.store_items(constructor, constructor.batch, self.tree[id].taken)?;
        }
        Ok(())
    }

    /// Stores `count` items, or if that is zero, all up to the stack top.
    fn store_items(&mut self, constructor: &mut Constructor, count: u8, line: u32) -> Result {
        let [store, excess] =
            with_long_count(Op::SetList, constructor.table, count, constructor.stored_items);
        constructor.stored_items += usize::from(self.frame.top - constructor.table - 1);
        self.frame.top = constructor.table + 1;
        self.code.emit(store, line)?;
        if store.k() { self.code.emit(excess, line) } else { Ok(()) }
    }

    /// Ends a constructor, whose last field may be the list item `last`. Gives the leaf that stands for it.
    pub fn end_constructor(
        &mut self,
        mut constructor: Constructor,
        last: Option<Id>,
        line: u32,
    ) -> Result<Expr> {
        let table = constructor.table;
        match self.end_list(table + 1, last)? {
            Some(0) => {}
            count => self.store_items(&mut constructor, count.unwrap_or(0), line)?,
        }
        let field_bits =
            if constructor.fields == 0 { 0 } else { constructor.fields.next_power_of_two().ilog2() + 1 };
        let sized = with_long_count(Op::NewTable, table, field_bits as u8, constructor.stored_items);
        self.code.since(constructor.start)[..2].copy_from_slice(&sized);
        self.frame.top = table;
        let Some((frame, section)) = constructor.outer else { return Ok(Expr::Ready) };
        let registers = mem::replace(&mut self.frame, frame).size - table;
        let (instructions, lines) = self.code.end_section(section)?;
        self.budget.push(&mut self.fragments, Fragment { instructions, lines, base: table, registers })?;
        Ok(Expr::Fragment(self.fragments.len() as u32 - 1))
    }

    /// Leaves the table of a fragment in the first free register.
    pub(super) fn insert_fragment(&mut self, number: u32) -> Result {
        let mut fragment = mem::take(&mut self.fragments[number as usize]);
        while self.fragments.pop_if(|inserted| inserted.instructions.is_empty()).is_some() {}
        self.touch(fragment.registers.into())?;
        if fragment.base != self.frame.top {
            for instruction in &mut fragment.instructions {
                renumber(instruction, fragment.base.into(), self.frame.top.into());
            }
        }
        self.code.append(fragment.instructions, fragment.lines)
    }
}

/// Moves the registers from `old` on so that they start at `new`. Those below `old` are variables.
fn renumber(instruction: &mut Instruction, old: usize, new: usize) {
    let original = *instruction;
    let setters = [Instruction::set_a, Instruction::set_b, Instruction::set_c];
    for ((kind, value), set) in original.fields().zip(setters) {
        if original.names_register(kind) && value >= old {
            set(instruction, value - old + new);
        }
    }
}
