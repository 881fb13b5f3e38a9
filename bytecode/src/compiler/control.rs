//! The grammar of conditionals and loops.

use super::Compiler;
use super::fault::{Fault, Result};
use super::jumps::Jumps;
use super::symbols::Symbol;
use super::token::{Kind, Literal};
use super::value::Value;
use crate::instruction::{Instruction, Op};

/// A `for` loop whose header has been compiled.
struct Header {
    /// `ForPrep` or `TForPrep`.
    prepare: Op,
    /// The first register of its hidden state.
    base: usize,
    /// How many variables it declares.
    names: usize,
    /// The line of the instructions that step it.
    line: u32,
}

impl Compiler<'_> {
    pub fn if_statement(&mut self, line: u32) -> Result {
        let mut to_end = self.branch()?;
        while self.token.kind == Kind::Elseif {
            let jump = self.branch()?;
            to_end = self.join(to_end, jump)?;
        }
        if self.accept(Kind::Else)? {
            self.scoped_statements()?;
        }
        self.expect_closer(Kind::End, Kind::If, line)?;
        self.land_here(to_end)
    }

    /// An `if` or `elseif` with its block. Gives its jump over the branches that follow.
    fn branch(&mut self) -> Result<Jumps> {
        let Some(to_next) = self.branch_condition()? else {
            return Ok(Jumps::NONE);
        };
        self.scoped_statements()?;
        let to_end =
            if matches!(self.token.kind, Kind::Else | Kind::Elseif) { self.jump()? } else { Jumps::NONE };
        self.land_here(to_next)?;
        Ok(to_end)
    }

    /// Gives the jumps that pass over the block, or `None` if it was just a `break`.
    fn branch_condition(&mut self) -> Result<Option<Jumps>> {
        self.advance()?;
        let mut condition = self.expression()?;
        self.expect(Kind::Then)?;
        let breaks = self.token.kind == Kind::Break;
        self.exit_if(&mut condition, breaks)?;
        if !breaks {
            return Ok(Some(condition.exits[0]));
        }
        // The condition's own jumps leave the loop.
        let line = self.lexer.line;
        self.advance()?;
        self.leave_loop(condition.exits[1], line)?;
        while self.accept(Kind::Semicolon)? {}
        if self.at_scope_end() { Ok(None) } else { self.jump().map(Some) }
    }

    /// Gives the jumps that are taken when the condition is false.
    fn loop_condition(&mut self) -> Result<Jumps> {
        let mut condition = self.expression()?;
        if let Value::Literal(literal @ Literal::Nil) = &mut condition.value {
            *literal = Literal::Bool(false);
        }
        self.exit_if(&mut condition, false)?;
        Ok(condition.exits[0])
    }

    pub fn while_loop(&mut self, line: u32) -> Result {
        self.advance()?;
        let start = self.landing();
        let exits = self.loop_condition()?;
        self.open_block()?;
        self.expect(Kind::Do)?;
        self.scoped_statements()?;
        self.jump_to(start)?;
        self.expect_closer(Kind::End, Kind::While, line)?;
        self.close_loop()?;
        self.land_here(exits)
    }

    pub fn repeat_loop(&mut self, line: u32) -> Result {
        let start = self.landing();
        self.open_block()?;
        self.open_block()?;
        self.advance()?;
        self.statements()?;
        self.expect_closer(Kind::Until, Kind::Repeat, line)?;
        let again = self.loop_condition()?;
        self.finish_repeat(start, again)
    }

    fn finish_repeat(&mut self, start: usize, again: Jumps) -> Result {
        let body = *self.block();
        self.close_block()?;
        if body.must_close {
            // The way back needs a `Close` of its own.
            let exit = self.jump()?;
            self.land_here(again)?;
            self.emit_close(body.first_register)?;
            self.jump_to(start)?;
            self.land_here(exit)?;
        } else {
            self.land_at(again, start)?;
        }
        self.close_loop()
    }

    pub fn for_loop(&mut self, line: u32) -> Result {
        self.open_block()?;
        self.advance()?;
        let name = self.expect_name()?;
        let header = match self.token.kind {
            Kind::Assign => self.numeric_header(name, line),
            Kind::Comma | Kind::In => self.generic_header(name),
            _ => Err(Fault::NoLoopKind),
        }?;
        let prepare = self.open_loop_body(&header)?;
        self.scoped_statements()?;
        self.close_loop_body(&header, prepare)?;
        self.expect_closer(Kind::End, Kind::For, line)?;
        self.close_loop()
    }

    /// Declares `hidden` variables for a loop's state, then its first visible one.
    fn declare_loop(&mut self, hidden: usize, first: Symbol) -> Result {
        let state = self.lexer.symbols.intern(b"(for state)")?;
        for _ in 0..hidden {
            self.declare(state)?;
        }
        self.declare(first).map(drop)
    }

    fn push_expression(&mut self) -> Result<usize> {
        let mut expr = self.expression()?;
        self.push(&mut expr)
    }

    fn numeric_header(&mut self, name: Symbol, line: u32) -> Result<Header> {
        self.declare_loop(3, name)?;
        self.advance()?;
        let base = self.push_expression()?;
        self.expect(Kind::Comma)?;
        self.push_expression()?;
        if self.accept(Kind::Comma)? {
            self.push_expression()
        } else {
            self.push(&mut Literal::Int(1).into())
        }?;
        self.activate(3)?;
        Ok(Header { prepare: Op::ForPrep, base, names: 1, line })
    }

    fn generic_header(&mut self, first: Symbol) -> Result<Header> {
        self.declare_loop(4, first)?;
        let mut names = 1;
        while self.accept(Kind::Comma)? {
            let name = self.expect_name()?;
            self.declare(name)?;
            names += 1;
        }
        self.expect(Kind::In)?;
        let (base, line) = (self.function.top, self.lexer.line);
        let values = self.expression_list()?;
        self.fit_values(4, Some(values))?;
        self.activate(4)?;
        self.guard_block();
        // The iterator is called on copies of itself and its two arguments.
        self.make_room(3)?;
        Ok(Header { prepare: Op::TForPrep, base, names, line })
    }

    /// Gives the position of the instruction that prepares the loop.
    fn open_loop_body(&mut self, header: &Header) -> Result<usize> {
        self.expect(Kind::Do)?;
        self.emit(Instruction::abx(header.prepare, header.base, 0))?;
        self.open_block()?;
        self.activate(header.names)?;
        self.allocate(header.names)?;
        Ok(self.pc() - 1)
    }

    fn close_loop_body(&mut self, header: &Header, prepare: usize) -> Result {
        self.close_block()?;
        let end = self.landing();
        self.set_loop_distance(prepare, end - prepare - 1)?;
        let step = if header.prepare == Op::TForPrep {
            self.emit_at(header.line, Instruction::abc(Op::TForCall, header.base, 0, header.names))?;
            Op::TForLoop
        } else {
            Op::ForLoop
        };
        let pc = self.pc();
        self.emit_at(header.line, Instruction::abx(step, header.base, 0))?;
        self.set_loop_distance(pc, pc - prepare)
    }
}
