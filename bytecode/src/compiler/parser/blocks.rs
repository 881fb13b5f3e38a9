//! Blocks, and the statements that leave them: `goto`, `break` and `return`.

use super::Parser;
use crate::compiler::error::{Error, Result};
use crate::compiler::generator::Jumps;
use crate::compiler::lexer::Token;
use crate::compiler::resolver::{BREAK, Block};
use crate::compiler::tree::Register;
use crate::symbols::Symbol;

impl Parser<'_> {
    /// The statements of `block`, which the caller begins and ends.
    pub(super) fn statements(&mut self, block: Block) -> Result {
        while !self.token().ends_block() {
            let is_last = self.token() == Token::Return;
            self.generator.tree.clear();
            self.nested(|parser| parser.statement(block))?;
            self.generator.release(self.resolver.registers());
            if is_last {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn statement(&mut self, block: Block) -> Result {
        match self.token() {
            Token::Semicolon => self.advance(),
            Token::Local => {
                self.advance()?;
                if self.token() == Token::Function { self.local_function() } else { self.local_variables() }
            }
            Token::Function => self.function_statement(),
            Token::Do => {
                let opener = self.open()?;
                self.block()?;
                self.close(opener, Token::End)
            }
            Token::If => self.if_statement(),
            Token::While => self.while_loop(),
            Token::Repeat => self.repeat_loop(),
            Token::For => self.for_loop(),
            Token::DoubleColon => self.labels(block),
            Token::Goto => self.goto(),
            Token::Break => self.break_statement(),
            Token::Return => self.return_statement(),
            _ if self.at_global_word() => self.global_statement(),
            _ => self.call_or_assignment(),
        }
    }

    pub(super) fn block(&mut self) -> Result {
        let block = self.resolver.begin_block();
        self.statements(block)?;
        self.end_block(block).map(drop)
    }

    /// Returns whether it had to close anything.
    pub(super) fn end_block(&mut self, block: Block) -> Result<bool> {
        self.resolver.check_gotos(block)?;
        let must_close = self.resolver.end_block(block, self.generator.pc());
        self.generator.release(block.base);
        if must_close {
            self.generator.close(block.base, self.line)?;
        }
        Ok(must_close)
    }

    /// Ends the block around a loop, which is where its `break`s lead.
    pub(super) fn end_loop_block(&mut self, block: Block) -> Result {
        self.resolver.end_loop();
        let mut must_close = self.resolver.end_block(block, self.generator.pc());
        // Breaks that have closed the loop's variables themselves land after this.
        if must_close && self.dialect.syntax.closes_before_jumping {
            self.generator.close(block.base, self.line)?;
            must_close = false;
        }
        let label = self.lexer.intern(BREAK)?;
        must_close |= self.land_gotos(label, block, true)?.is_some();
        if must_close { self.generator.close(block.base, self.line) } else { Ok(()) }
    }

    fn break_statement(&mut self) -> Result {
        if self.dialect.syntax.closes_before_jumping && !self.resolver.is_in_loop() {
            return Err(Error::Near("break outside loop").into());
        }
        let jumps = self.generator.jump_out(self.lexer.line())?;
        self.break_by(jumps)
    }

    /// Consumes a `break`, for which `jumps` have been made.
    pub(super) fn break_by(&mut self, jumps: Jumps) -> Result {
        self.advance()?;
        self.resolver.await_label(self.lexer.intern(BREAK)?, self.line, jumps)
    }

    fn goto(&mut self) -> Result {
        let opener = self.open()?;
        let name = self.name()?;
        let Some(label) = self.resolver.label(name) else {
            let jumps = self.generator.jump_out(self.line)?;
            let line = if self.dialect.syntax.closes_before_jumping { opener.line } else { self.line };
            return self.resolver.await_label(name, line, jumps);
        };
        // Whether the variables since the label are captured may only show later.
        if label.registers < self.resolver.registers() {
            self.generator.close(label.registers, self.line)?;
        }
        self.generator.jump_back(label.position, self.line)
    }

    /// Labels with nothing but `;` between them. If one ends its block, they all do.
    fn labels(&mut self, block: Block) -> Result {
        let mut labels = Vec::new();
        while self.accept(Token::DoubleColon)? {
            let line = self.line;
            self.budget.push(&mut labels, (self.name()?, line))?;
            self.expect(Token::DoubleColon)?;
            while self.accept(Token::Semicolon)? {}
        }
        let ends_block = self.at_end_of_scope();
        for &(name, line) in labels.iter().rev() {
            self.resolver.define_label(name, line, self.generator.target())?;
            if let Some(first) = self.land_gotos(name, block, ends_block)? {
                self.generator.close(first, self.line)?;
            }
        }
        self.budget.free(labels);
        Ok(())
    }

    /// Whether the block ends here, and no `until` still sees its variables.
    pub(super) fn at_end_of_scope(&self) -> bool {
        self.token().ends_block() && self.token() != Token::Until
    }

    /// Makes the jumps that wait for a label lead here. Gives the first register that is still to be closed.
    fn land_gotos(&mut self, label: Symbol, block: Block, ends_block: bool) -> Result<Option<Register>> {
        let here = self.generator.target();
        let mut lowest = None;
        self.resolver.resolve_gotos(label, block, ends_block, |goto| match goto.close_from {
            Some(first) if self.dialect.syntax.closes_before_jumping => {
                self.generator.aim_closing(goto.jumps, first, here)
            }
            first => {
                lowest = lowest.into_iter().chain(first).min();
                self.generator.aim(goto.jumps, here)
            }
        })?;
        Ok(lowest)
    }

    fn return_statement(&mut self) -> Result {
        self.advance()?;
        let base = self.generator.top();
        let is_bare = self.token().ends_block() || self.token() == Token::Semicolon;
        let last = if is_bare { None } else { Some(self.value_list()?.1) };
        self.generator.return_list(base, last, !self.resolver.has_pending_close(), self.line)?;
        self.accept(Token::Semicolon).map(drop)
    }
}
