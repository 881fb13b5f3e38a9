//! Labels, `goto` and `break`, which is a `goto` to the end of the loop.

use super::Compiler;
use super::fault::{Fault, Limit, Result};
use super::jumps::Jumps;
use super::scope::Block;
use super::symbols::Symbol;

#[derive(Default)]
pub struct Labels {
    /// The labels of the open blocks.
    visible: Vec<Label>,
    /// Forward jumps in source order. A resolved one leaves a gap.
    gotos: Vec<Option<Goto>>,
    unresolved: usize,
}

struct Label {
    name: Symbol,
    line: u32,
    pc: usize,
    local_registers: usize,
    /// The label of that name in an enclosing function.
    hidden: Option<u32>,
}

struct Goto {
    name: Symbol,
    line: u32,
    jumps: Jumps,
    /// The variables and registers in scope at the jump whose blocks are still open.
    scope_end: usize,
    local_registers: usize,
    /// Whether it leaves a variable that must be closed.
    must_close: bool,
    /// The one before it that waits for the same name.
    earlier: Option<u32>,
}

impl Labels {
    /// Where the labels and the jumps of a block that opens now will start.
    pub fn marks(&self) -> (usize, usize) {
        (self.visible.len(), self.gotos.len())
    }
}

impl Compiler<'_> {
    fn visible_label(&self, name: Symbol) -> Option<&Label> {
        let index = self.lexer.symbols[name].label? as usize;
        (index >= self.blocks[self.function.first_block].first_label).then(|| &self.labels.visible[index])
    }

    pub fn goto(&mut self, name: Symbol, line: u32) -> Result {
        let Some(&Label { pc, local_registers, .. }) = self.visible_label(name) else {
            let jumps = self.jump()?;
            return self.await_label(name, line, jumps);
        };
        // Whether the variables in between get captured may only show later.
        if self.function.local_registers > local_registers {
            self.emit_close(local_registers)?;
        }
        self.jump_to(pc)
    }

    /// Sends `jumps` to the end of the innermost loop.
    pub fn leave_loop(&mut self, jumps: Jumps, line: u32) -> Result {
        let name = self.lexer.symbols.intern(b"break")?;
        self.await_label(name, line, jumps)
    }

    fn await_label(&mut self, name: Symbol, line: u32, jumps: Jumps) -> Result {
        Limit::Labels.admit(self.labels.unresolved)?;
        self.labels.unresolved += 1;
        let goto = Goto {
            name,
            line,
            jumps,
            scope_end: self.function.scope_end,
            local_registers: self.function.local_registers,
            must_close: false,
            earlier: self.lexer.symbols[name].waiting.replace(self.labels.gotos.len() as u32),
        };
        Ok(self.budget.push(&mut self.labels.gotos, Some(goto))?)
    }

    /// Puts a label here. At the end of a block, it is outside the scope of the block's variables.
    pub fn define_label(&mut self, name: Symbol, line: u32, ends_block: bool) -> Result {
        if let Some(first) = self.visible_label(name) {
            return Err(Fault::RepeatedLabel { name, line: first.line });
        }
        Limit::Labels.admit(self.labels.visible.len())?;
        let (scope_end, local_registers) = if ends_block {
            (self.block().first_variable, self.block().first_register)
        } else {
            (self.function.scope_end, self.function.local_registers)
        };
        let hidden = self.lexer.symbols[name].label.replace(self.labels.visible.len() as u32);
        let label = Label { name, line, pc: self.landing(), local_registers, hidden };
        self.budget.push(&mut self.labels.visible, label)?;
        self.land_gotos(name, scope_end).map(drop)
    }

    /// Lands the loop's `break`s here, and says whether that closed its variables.
    pub fn land_breaks(&mut self) -> Result<bool> {
        Limit::Labels.admit(self.labels.visible.len())?;
        let name = self.lexer.symbols.intern(b"break")?;
        self.land_gotos(name, self.function.scope_end)
    }

    /// Lands the current block's jumps to `name` here, and says whether a `Close` was needed.
    fn land_gotos(&mut self, name: Symbol, scope_end: usize) -> Result<bool> {
        let (here, first_goto) = (self.landing(), self.block().first_goto);
        let (mut close_from, mut first_fault) = (None, None);
        while let Some(index) = self.lexer.symbols[name].waiting.filter(|&index| index as usize >= first_goto)
        {
            let goto = self.labels.gotos[index as usize].take().expect("a waiting jump is unresolved");
            self.lexer.symbols[name].waiting = goto.earlier;
            self.labels.unresolved -= 1;
            if goto.scope_end < scope_end {
                let variable = self.variables[goto.scope_end].name;
                first_fault = Some(Fault::IntoScope { label: name, line: goto.line, variable });
            }
            // A label that ends its block can follow variables that the jump never saw, in the
            // registers of those it left. `luac` closes only above them, and so loses upvalues.
            if goto.must_close {
                close_from = Some(goto.local_registers.min(close_from.unwrap_or(usize::MAX)));
            }
            self.land_at(goto.jumps, here)?;
        }
        first_fault.map_or(Ok(()), Err)?;
        if let Some(level) = close_from {
            self.emit_close(level.min(self.function.local_registers))?;
        }
        Ok(close_from.is_some())
    }

    /// Forgets the labels of a block that has ended, and passes its unresolved jumps outwards.
    pub fn leave_labels(&mut self, block: &Block, ends_function: bool) -> Result {
        let Labels { visible, gotos, .. } = &mut self.labels;
        for label in visible.drain(block.first_label..) {
            self.lexer.symbols[label.name].label = label.hidden;
        }
        while gotos.len() > block.first_goto && gotos.pop_if(|goto| goto.is_none()).is_some() {}
        for goto in gotos[block.first_goto..].iter_mut().flatten() {
            if ends_function {
                return Err(Fault::NoLabel { name: goto.name, line: goto.line });
            }
            goto.must_close |= block.must_close && goto.local_registers > block.first_register;
            goto.scope_end = block.first_variable;
            goto.local_registers = block.first_register;
        }
        Ok(())
    }
}
