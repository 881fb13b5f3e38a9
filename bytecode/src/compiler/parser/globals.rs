//! Global variables, and the statements that declare them.

use super::Parser;
use crate::compiler::error::{Error, Result};
use crate::compiler::generator::Place;
use crate::compiler::lexer::Token;
use crate::compiler::resolver::Attribute;
use crate::compiler::tree::{Id, UNSETTLED};
use crate::symbols::Symbol;

impl Parser<'_> {
    /// A name that is no local variable.
    pub(super) fn global(&mut self, name: Symbol) -> Result<Id> {
        self.resolver.check_declared(name)?;
        self.entry_of_environment(name)
    }

    fn entry_of_environment(&mut self, name: Symbol) -> Result<Id> {
        let environment = self.resolver.resolve(self.environment.expect("the chunk has declared it"))?;
        let environment = environment.ok_or(Error::GlobalEnvironment(name))?;
        let environment = self.generator.tree.add(environment, UNSETTLED)?;
        self.take(environment);
        self.generator.tree.field(environment, name, self.line)
    }

    /// Whether the statement starts with the word `global`.
    #[inline]
    pub(super) fn at_global_word(&self) -> bool {
        self.global_word.is_some_and(|word| {
            self.token() == Token::Name && self.lexer.value().bits() == word.index() as u64
        })
    }

    /// The word is not reserved, so only the next token tells a declaration from a use of that name.
    pub(super) fn global_statement(&mut self) -> Result {
        let line = self.lexer.line();
        let word = self.name()?;
        // The token that has been looked at counts as read.
        self.line = self.lexer.line();
        match self.token() {
            Token::Function => self.global_function(line),
            Token::Name | Token::Less | Token::Star => self.global_variables(),
            _ => self.call_or_assignment_from(word),
        }
    }

    fn global_attribute(&mut self, default: Attribute) -> Result<Attribute> {
        match self.attribute(default)? {
            Attribute::Close => Err(Error::Meaning("global variables cannot be to-be-closed").into()),
            attribute => Ok(attribute),
        }
    }

    fn global_variables(&mut self) -> Result {
        let default = self.global_attribute(Attribute::None)?;
        if self.accept(Token::Star)? {
            self.resolver.declare_every_global(self.lexer.intern("*")?, default)?;
            return self.resolver.activate(1, self.generator.pc());
        }
        let mut names = Vec::new();
        while names.is_empty() || self.accept(Token::Comma)? {
            let name = self.name()?;
            let attribute = self.global_attribute(default)?;
            self.resolver.declare_global(name, attribute)?;
            self.budget.push(&mut names, name)?;
        }
        if self.accept(Token::Assign)? {
            self.initialise_globals(&names)?;
        }
        self.resolver.activate(names.len(), self.generator.pc())?;
        self.budget.free(names);
        Ok(())
    }

    /// Reads the values after `=`. As in any assignment, they are stored from right to left.
    fn initialise_globals(&mut self, names: &[Symbol]) -> Result {
        let bottom = self.places.len();
        for &name in names {
            let place = self.global_place(name)?;
            self.budget.push(&mut self.places, place)?;
            // As the targets of an assignment do, each counts towards the limit on nesting.
            self.count_level()?;
        }
        let base = self.generator.top();
        let (_, last) = self.value_list()?;
        self.generator.fit_list(base, Some(last), names.len(), self.line)?;
        for (index, &name) in names.iter().enumerate().rev() {
            self.define_global(name, self.places[bottom + index], self.line)?;
        }
        self.places.truncate(bottom);
        Ok(())
    }

    /// `global function`, whose first word is on `line`.
    fn global_function(&mut self, line: u32) -> Result {
        self.advance()?;
        let name = self.name()?;
        self.resolver.declare_global(name, Attribute::None)?;
        self.resolver.activate(1, self.generator.pc())?;
        let place = self.global_place(name)?;
        let closure = self.closure(self.lexer.line(), false)?;
        self.generator.push(closure)?;
        self.define_global(name, place, line)
    }

    fn global_place(&mut self, name: Symbol) -> Result<Place> {
        let entry = self.entry_of_environment(name)?;
        self.generator.place(entry)
    }

    /// Assigns the value in the highest register to a global that must have none yet.
    fn define_global(&mut self, name: Symbol, place: Place, line: u32) -> Result {
        let current = self.entry_of_environment(name)?;
        self.generator.tree.take(current, line);
        self.generator.check_undefined(current, name, line)?;
        self.generator.store_top(place, line)
    }
}
