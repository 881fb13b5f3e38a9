//! Table constructors.

use super::Parser;
use crate::compiler::error::Result;
use crate::compiler::generator::Constructor;
use crate::compiler::lexer::Token;
use crate::compiler::literal::Literal;
use crate::compiler::tree::{Expr, Id};

impl Parser<'_> {
    pub(super) fn constructor(&mut self) -> Result<Id> {
        let mut table = self.generator.begin_constructor(self.pending, self.line)?;
        let leaf = self.interrupting(|parser| {
            let opener = parser.open()?;
            let last = parser.fields(&mut table)?;
            parser.close(opener, Token::CloseBrace)?;
            let last = last.map(|item| parser.take(item));
            parser.generator.end_constructor(table, last, parser.line)
        })?;
        self.generator.tree.add(leaf, self.line)
    }

    /// Compiles the fields, but for a list item at the end, which may have several values.
    fn fields(&mut self, table: &mut Constructor) -> Result<Option<Id>> {
        while self.token() != Token::CloseBrace {
            let item = self.item_or_field(table)?;
            let is_separated = self.accept(Token::Comma)? || self.accept(Token::Semicolon)?;
            if !is_separated || self.token() == Token::CloseBrace {
                return Ok(item);
            }
            if let Some(item) = item {
                self.take(item);
                self.generator.item(table, item)?;
            }
        }
        Ok(None)
    }

    /// Gives a list item, or compiles a field that has a key.
    fn item_or_field(&mut self, table: &mut Constructor) -> Result<Option<Id>> {
        self.generator.tree.clear();
        let key = match self.token() {
            Token::OpenBracket => self.bracketed_key()?,
            Token::Name => {
                let name = self.name()?;
                // Only the token after the name shows what it is, so that one counts as read.
                self.line = self.lexer.line();
                if self.token() != Token::Assign {
                    return self.root_expression_from(name).map(Some);
                }
                self.generator.tree.add(Expr::Literal(Literal::String(name)), self.line)?
            }
            _ => return self.root_expression().map(Some),
        };
        self.expect(Token::Assign)?;
        self.generator.tree.postpone(key, self.line);
        let top = self.generator.top();
        let place = self.generator.field(table, key)?;
        let value = self.root_expression()?;
        self.take(value);
        self.generator.store(place, value)?;
        self.generator.release(top);
        Ok(None)
    }
}
