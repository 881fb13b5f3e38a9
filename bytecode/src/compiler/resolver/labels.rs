//! Which label each `goto` means, and what must be closed on the way.

use super::{Block, Resolver};
use crate::compiler::error::{Error, Limit, Result};
use crate::compiler::generator::{Jumps, Position};
use crate::compiler::tree::Register;
use crate::symbols::{Symbol, SymbolMap};

/// The manual defines `break` as a jump past its loop. As a keyword, it can be no other label's name.
pub const BREAK: &str = "break";

#[derive(Default)]
pub struct Labels {
    /// Those of the open blocks.
    labels: Vec<Label>,
    /// Forward jumps in the order of the text. One that has found its label leaves a gap.
    gotos: Vec<Option<Goto>>,
    waiting: usize,
    by_name: SymbolMap<Latest>,
    /// The jumps into a variable's scope that have yet to be reported.
    trespasses: Vec<Trespass>,
}

/// A `goto` that skips a declaration.
struct Trespass {
    /// How many labels there were once its own had been defined.
    labels: usize,
    goto: u32,
    error: Error,
}

/// The latest label of a name, and the latest `goto` that waits for one.
#[derive(Clone, Copy, Default)]
struct Latest {
    label: Option<u32>,
    goto: Option<u32>,
}

/// Where the labels and jumps of a block start.
#[derive(Clone, Copy, Default)]
pub struct Marks {
    first_label: u32,
    first_goto: u32,
}

pub struct Label {
    name: Symbol,
    line: u32,
    pub position: Position,
    /// The registers that variables take there.
    pub registers: Register,
    /// A label of the same name in a function outside.
    hidden: Option<u32>,
}

pub struct Goto {
    name: Symbol,
    line: u32,
    pub jumps: Jumps,
    /// The lowest register of the blocks that it leaves and that have something to close.
    pub close_from: Option<Register>,
    /// Variables with this serial number or a greater one came into scope after it.
    serial: usize,
    /// The one before it that waits for the same name.
    earlier: Option<u32>,
}

impl Labels {
    pub fn marks(&self) -> Marks {
        Marks { first_label: self.labels.len() as u32, first_goto: self.gotos.len() as u32 }
    }

    /// Takes the labels of a block out of sight.
    pub fn hide(&mut self, block: Marks) {
        while self.labels.len() > block.first_label as usize
            && let Some(label) = self.labels.pop()
        {
            let latest = Latest { label: label.hidden, ..self.by_name.get(label.name) };
            self.by_name.restore(label.name, latest);
        }
    }

    /// Notes that the jumps out of a block must close it, if its variable `oldest` was in scope by then.
    pub fn close_on_leaving(&mut self, block: Block, oldest: usize) {
        let leaving = self.gotos[block.labels.first_goto as usize..].iter_mut().flatten();
        for goto in leaving.filter(|goto| goto.serial > oldest) {
            goto.close_from = Some(block.base);
        }
    }

    pub fn check_all_resolved(&mut self, function: Marks) -> Result {
        let stray = self.gotos.drain(function.first_goto as usize..).flatten().next();
        stray.map_or(Ok(()), |goto| Err(Error::NoLabel { label: goto.name, line: goto.line }.into()))
    }
}

impl Resolver {
    /// The visible label of a name.
    pub fn label(&self, name: Symbol) -> Option<&Label> {
        let index = self.labels.by_name.get(name).label?;
        (index >= self.function.labels.first_label).then(|| &self.labels.labels[index as usize])
    }

    pub fn define_label(&mut self, name: Symbol, line: u32, position: Position) -> Result {
        if let Some(other) = self.label(name) {
            return Err(Error::RepeatedLabel { label: name, line: other.line }.into());
        }
        let Labels { labels, by_name, .. } = &mut self.labels;
        Limit::Labels.check(labels.len())?;
        let hidden = by_name.entry(name, &self.budget)?.label.replace(labels.len() as u32);
        let label = Label { name, line, position, registers: self.function.registers, hidden };
        Ok(self.budget.push(labels, label)?)
    }

    /// Keeps the jumps of a `goto` on `line` until their label comes.
    pub fn await_label(&mut self, name: Symbol, line: u32, jumps: Jumps) -> Result {
        let Labels { gotos, by_name, waiting, .. } = &mut self.labels;
        Limit::Labels.check(*waiting)?;
        *waiting += 1;
        let earlier = by_name.entry(name, &self.budget)?.goto.replace(gotos.len() as u32);
        let goto = Goto { name, line, jumps, close_from: None, serial: self.serial, earlier };
        Ok(self.budget.push(gotos, Some(goto))?)
    }

    /// Hands `arrive` each `goto` within `block` that waits for a label of this name, which stands here.
    ///
    /// Where the label ends its block, the block's variables count as out of scope.
    pub fn resolve_gotos(
        &mut self,
        name: Symbol,
        block: Block,
        ends_block: bool,
        mut arrive: impl FnMut(&Goto) -> Result,
    ) -> Result {
        let Labels { labels, gotos, by_name, waiting, trespasses } = &mut self.labels;
        let mut first = None;
        while let Some(index) = by_name.get(name).goto.filter(|&index| index >= block.labels.first_goto) {
            let goto = gotos[index as usize].take().expect("only waiting jumps are linked");
            by_name.restore(name, Latest { goto: goto.earlier, ..by_name.get(name) });
            *waiting -= 1;
            arrive(&goto)?;
            first = Some((index, goto));
        }
        // If any of them skips a declaration, then the first does.
        let Some((goto, first)) = first.filter(|_| !ends_block) else { return Ok(()) };
        let in_scope = &self.variables[block.first_variable..];
        let Some(skipped) = in_scope.get(in_scope.partition_point(|variable| variable.serial < first.serial))
        else {
            return Ok(());
        };
        let error = Error::IntoScope { label: name, line: first.line, variable: skipped.name };
        if !self.dialect.syntax.closes_before_jumping {
            return Err(error.into());
        }
        Ok(self.budget.push(trespasses, Trespass { labels: labels.len(), goto, error })?)
    }

    /// At the end of a block: fails for the first `goto` that has skipped a declaration to get to one of its labels.
    #[inline]
    pub fn check_gotos(&self, block: Block) -> Result {
        let own = |trespass: &&Trespass| trespass.labels > block.labels.first_label as usize;
        let first = self.labels.trespasses.iter().rev().take_while(own).min_by_key(|trespass| trespass.goto);
        first.map_or(Ok(()), |trespass| Err(trespass.error.into()))
    }
}
