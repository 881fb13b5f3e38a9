//! The distinct names and strings of a chunk, each with what it currently stands for.

use std::ops::{Index, IndexMut};

use foldhash::HashMap;

use crate::budget::{Budget, OutOfMemory};
use crate::prototype::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Symbol(u32);

pub struct Meaning {
    pub text: Bytes,
    /// The innermost variable in scope with this name.
    pub variable: Option<u32>,
    /// The innermost label with this name.
    pub label: Option<u32>,
    /// The latest `goto` that is waiting for such a label.
    pub waiting: Option<u32>,
    /// The index that this string last got in some function's constants.
    pub constant_hint: u32,
}

pub struct Symbols<'a> {
    budget: &'a Budget,
    by_text: HashMap<Bytes, Symbol>,
    meanings: Vec<Meaning>,
}

impl<'a> Symbols<'a> {
    pub fn new(budget: &'a Budget) -> Self {
        Symbols { budget, by_text: HashMap::default(), meanings: Vec::new() }
    }

    #[inline]
    pub fn intern(&mut self, text: &[u8]) -> Result<Symbol, OutOfMemory> {
        match self.by_text.get(text) {
            Some(&symbol) => Ok(symbol),
            None => self.add(text),
        }
    }

    fn add(&mut self, text: &[u8]) -> Result<Symbol, OutOfMemory> {
        let symbol = Symbol(self.meanings.len().try_into().map_err(|_| OutOfMemory)?);
        let text = self.budget.share_bytes(text)?;
        self.budget.reserve_entry(&mut self.by_text)?;
        self.by_text.insert(text.clone(), symbol);
        let meaning = Meaning { text, variable: None, label: None, waiting: None, constant_hint: u32::MAX };
        self.budget.push(&mut self.meanings, meaning)?;
        Ok(symbol)
    }
}

impl Index<Symbol> for Symbols<'_> {
    type Output = Meaning;

    fn index(&self, symbol: Symbol) -> &Meaning {
        &self.meanings[symbol.0 as usize]
    }
}

impl IndexMut<Symbol> for Symbols<'_> {
    fn index_mut(&mut self, symbol: Symbol) -> &mut Meaning {
        &mut self.meanings[symbol.0 as usize]
    }
}
