//! Statements that declare variables or assign to them.

use super::Parser;
use crate::compiler::error::{Error, Result};
use crate::compiler::generator::Place;
use crate::compiler::lexer::Token;
use crate::compiler::resolver::Attribute;
use crate::compiler::tree::Id;
use crate::symbols::Symbol;

const NOT_A_STATEMENT: Error = Error::Near("syntax error");

/// An expression where a statement starts, or an assignment has another target.
struct Target {
    id: Id,
    /// Its name, if it is nothing more.
    name: Option<Symbol>,
}

impl Parser<'_> {
    pub(super) fn declare_name(&mut self) -> Result {
        let name = self.name()?;
        self.resolver.declare(name)
    }

    /// Declares a variable that the text does not name.
    pub(super) fn declare_implicit(&mut self, name: &str) -> Result {
        self.resolver.declare(self.lexer.intern(name)?)
    }

    /// `local a, b <const> = ...`, after `local`.
    pub(super) fn local_variables(&mut self) -> Result {
        let base = self.generator.top();
        let mut count = 0;
        let mut to_close = None;
        let has_prefix = self.dialect.syntax.declares_globals;
        let default = if has_prefix { self.attribute(Attribute::None)? } else { Attribute::None };
        let last_attribute = loop {
            self.declare_name()?;
            let attribute = self.attribute(default)?;
            self.resolver.set_attribute(attribute);
            if attribute == Attribute::Close && to_close.replace(count).is_some() {
                return Err(Error::Meaning("multiple to-be-closed variables in local list").into());
            }
            count += 1;
            if !self.accept(Token::Comma)? {
                break attribute;
            }
        };
        let values = if self.accept(Token::Assign)? { Some(self.value_list()?) } else { None };
        if let Some((given, last)) = values
            && given == count
            && last_attribute == Attribute::Const
            && let Some(value) = self.generator.tree[last].literal()
        {
            self.resolver.fold(value);
        } else {
            self.generator.fit_list(base, values.map(|(_, last)| last), count, self.line)?;
        }
        self.resolver.activate(count, self.generator.pc())?;
        to_close.map_or(Ok(()), |index| self.generator.mark_to_close(base + index as u8, self.line))
    }

    pub(super) fn attribute(&mut self, default: Attribute) -> Result<Attribute> {
        if !self.accept(Token::Less)? {
            return Ok(default);
        }
        let name = self.name()?;
        self.expect(Token::Greater)?;
        match &*self.lexer.symbols()[name] {
            b"const" => Ok(Attribute::Const),
            b"close" => Ok(Attribute::Close),
            _ => Err(Error::UnknownAttribute(name).into()),
        }
    }

    pub(super) fn call_or_assignment(&mut self) -> Result {
        let first = self.target()?;
        self.statement_after(first)
    }

    /// Likewise for one whose first token, a name, has been consumed.
    pub(super) fn call_or_assignment_from(&mut self, name: Symbol) -> Result {
        let variable = self.variable(name)?;
        let first = self.target_from(variable, Some(name))?;
        self.statement_after(first)
    }

    #[inline]
    fn statement_after(&mut self, first: Target) -> Result {
        match self.token() {
            Token::Assign | Token::Comma => self.assignment(first),
            _ if self.generator.tree[first.id].is_call() => self.generator.call_statement(first.id),
            _ => Err(NOT_A_STATEMENT.into()),
        }
    }

    #[inline]
    fn target(&mut self) -> Result<Target> {
        self.generator.tree.clear();
        let (prefix, name) = self.prefix()?;
        self.target_from(prefix, name)
    }

    #[inline]
    fn target_from(&mut self, prefix: Id, name: Option<Symbol>) -> Result<Target> {
        let id = self.suffixes(prefix)?;
        Ok(Target { id, name: name.filter(|_| id == prefix) })
    }

    fn place(&mut self, target: Target) -> Result<Place> {
        match target.name {
            Some(name) => self.resolver.check_assignable(name)?,
            None if self.generator.tree[target.id].is_assignable() => {}
            None => return Err(NOT_A_STATEMENT.into()),
        }
        self.generator.place(target.id)
    }

    fn assignment(&mut self, first: Target) -> Result {
        let bottom = self.places.len();
        let mut place = self.place(first)?;
        while self.accept(Token::Comma)? {
            self.budget.push(&mut self.places, place)?;
            let target = self.target()?;
            // Each target is compared with those before it, so their number needs a bound.
            self.count_level()?;
            place = self.place(target)?;
            self.generator.preserve(place, &mut self.places[bottom..], self.line)?;
        }
        self.expect(Token::Assign)?;
        let base = self.generator.top();
        let count = self.places.len() - bottom + 1;
        let (given, last) = self.value_list()?;
        if given == count {
            self.generator.store(place, last)?;
        } else {
            self.generator.fit_list(base, Some(last), count, self.line)?;
            self.generator.store_top(place, self.line)?;
        }
        self.places.drain(bottom..).rev().try_for_each(|place| self.generator.store_top(place, self.line))
    }
}
