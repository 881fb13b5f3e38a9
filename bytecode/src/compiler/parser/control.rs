//! Conditionals and loops.

use super::Parser;
use crate::compiler::error::{Error, Result};
use crate::compiler::generator::{Jumps, LoopKind};
use crate::compiler::lexer::Token;
use crate::compiler::literal::Literal;
use crate::compiler::resolver::Attribute;
use crate::compiler::tree::Expr;

/// What debug information calls the registers that a `for` keeps.
const LOOP_STATE: &str = "(for state)";

impl Parser<'_> {
    pub(super) fn if_statement(&mut self) -> Result {
        let opener = self.open()?;
        let mut to_end = Jumps::default();
        loop {
            self.guarded_block(&mut to_end)?;
            if !self.accept(Token::Elseif)? {
                break;
            }
        }
        if self.accept(Token::Else)? {
            self.block()?;
        }
        self.close(opener, Token::End)?;
        self.generator.land(to_end)
    }

    /// A condition, `then` and a block. If another branch follows, adds a jump past it to `to_end`.
    fn guarded_block(&mut self, to_end: &mut Jumps) -> Result {
        let to_next = if self.dialect.syntax.tests_before_then {
            let to_next = self.condition()?;
            self.expect(Token::Then)?;
            to_next
        } else {
            let Some(to_next) = self.condition_tested_after_then()? else { return Ok(()) };
            to_next
        };
        self.block()?;
        if matches!(self.token(), Token::Else | Token::Elseif) {
            self.generator.jump(to_end, self.line)?;
        }
        self.generator.land(to_next)
    }

    /// Reads a condition, `then` and any `break` right after it. Gives the jumps past the block, unless that
    /// `break` was all of it.
    fn condition_tested_after_then(&mut self) -> Result<Option<Jumps>> {
        let condition = self.root_expression()?;
        self.expect(Token::Then)?;
        self.take(condition);
        if self.token() != Token::Break {
            return self.generator.jump_if(condition, false).map(Some);
        }
        // The test itself leaves the loop, and whatever follows the `break` is out of reach.
        let out = self.generator.jump_if(condition, true)?;
        self.break_by(out)?;
        while self.accept(Token::Semicolon)? {}
        if self.at_end_of_scope() {
            return Ok(None);
        }
        let mut past = Jumps::default();
        self.generator.jump(&mut past, self.line)?;
        Ok(Some(past))
    }

    /// Reads a condition, and gives the jumps that are taken if it is false.
    fn condition(&mut self) -> Result<Jumps> {
        let condition = self.root_expression()?;
        self.take(condition);
        self.generator.jump_if(condition, false)
    }

    pub(super) fn while_loop(&mut self) -> Result {
        let opener = self.open()?;
        let whole = self.resolver.begin_loop();
        let start = self.generator.target();
        let done = self.condition()?;
        self.expect(Token::Do)?;
        self.block()?;
        self.generator.jump_back(start, self.line)?;
        self.close(opener, Token::End)?;
        self.end_loop_block(whole)?;
        self.generator.land(done)
    }

    pub(super) fn repeat_loop(&mut self) -> Result {
        let opener = self.open()?;
        let block = self.resolver.begin_loop();
        let start = self.generator.target();
        self.statements(block)?;
        self.close(opener, Token::Until)?;
        let again = self.condition()?;
        if self.end_block(block)? {
            // The way round must close the body's variables as well.
            let mut done = Jumps::default();
            self.generator.jump(&mut done, self.line)?;
            self.generator.land(again)?;
            self.generator.close(block.base, self.line)?;
            self.generator.jump_back(start, self.line)?;
            self.generator.land(done)?;
        } else {
            self.generator.aim(again, start)?;
        }
        // The body's scope has ended, so this only lands the `break`s.
        self.end_loop_block(block)
    }

    pub(super) fn for_loop(&mut self) -> Result {
        let opener = self.open()?;
        let whole = self.resolver.begin_loop();
        let (kind, variables) = self.loop_variables()?;
        let line = match kind {
            LoopKind::Numeric => self.range().map(|()| opener.line)?,
            LoopKind::Generic => self.iterator()?,
        };
        self.resolver.activate(kind.state_size(self.dialect), self.generator.pc())?;
        self.expect(Token::Do)?;
        let turn = self.resolver.begin_block();
        let the_loop = self.generator.begin_loop(kind, variables, self.line)?;
        self.resolver.activate(variables, self.generator.pc())?;
        self.block()?;
        self.end_block(turn)?;
        self.generator.end_loop(the_loop, line)?;
        self.close(opener, Token::End)?;
        self.end_loop_block(whole)
    }

    /// Declares the state and the variables of a `for`. Gives its kind, and the number of variables.
    fn loop_variables(&mut self) -> Result<(LoopKind, usize)> {
        let first = self.name()?;
        let kind = match self.token() {
            Token::Assign => LoopKind::Numeric,
            Token::Comma | Token::In => LoopKind::Generic,
            _ => return Err(Error::Near("'=' or 'in' expected").into()),
        };
        for _ in 0..kind.state_size(self.dialect) {
            self.declare_implicit(LOOP_STATE)?;
        }
        if kind == LoopKind::Generic {
            self.resolver.set_attribute(Attribute::Close);
        }
        self.resolver.declare(first)?;
        if self.dialect.syntax.has_constant_loop_variables {
            self.resolver.set_attribute(Attribute::Const);
        }
        let mut count = 1;
        while self.accept(Token::Comma)? {
            self.declare_name()?;
            count += 1;
        }
        Ok((kind, count))
    }

    /// Pushes the start, limit and step after `=`.
    fn range(&mut self) -> Result {
        self.range_value(Token::Assign)?;
        self.range_value(Token::Comma)?;
        if self.token() == Token::Comma {
            return self.range_value(Token::Comma);
        }
        let step = self.generator.tree.add(Expr::Literal(Literal::Int(1)), self.line)?;
        self.generator.push(step).map(drop)
    }

    fn range_value(&mut self, before: Token) -> Result {
        self.expect(before)?;
        let value = self.root_expression()?;
        self.take(value);
        self.generator.push(value).map(drop)
    }

    /// Pushes the four values after `in`, and gives the line where they start.
    fn iterator(&mut self) -> Result<u32> {
        self.expect(Token::In)?;
        let line = self.lexer.line();
        let base = self.generator.top();
        let (_, last) = self.value_list()?;
        self.generator.fit_list(base, Some(last), LoopKind::Generic.operands(), self.line)?;
        Ok(line)
    }
}
