//! The constants of each open function.

use std::hash::BuildHasher;
use std::mem;
use std::rc::Rc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::budget::{Budget, ShortList};
use crate::compiler::error::{Error, Limit, Result};
use crate::compiler::literal::Literal;
use crate::prototype::Constant;
use crate::symbols::{Symbol, SymbolMap, Symbols};

/// So many constants are searched one by one, which spares most functions a hash table.
const UNINDEXED: usize = 8;
/// With more constants than this, a function's are most of the memory that loading it takes.
const GIANT_POOL: usize = 10_000;

/// One function's part of the constants.
#[derive(Default)]
pub struct Pool {
    /// 1 for the chunk's own.
    depth: u32,
    start: usize,
    first_hidden: usize,
    /// The indices of what is neither a string nor among the first [`UNINDEXED`].
    by_value: HashTable<u32>,
}

pub struct Constants {
    literals: Vec<Literal>,
    pool: Pool,
    /// Where in `literals` each string was put last. That is out of date if something else is there now.
    strings: SymbolMap<u32>,
    /// The places of strings in the pools of outer functions, while an inner one has them too.
    hidden: Vec<(Symbol, u32)>,
    hasher: RandomState,
    budget: Rc<Budget>,
}

impl Constants {
    pub fn new(budget: &Rc<Budget>) -> Self {
        Constants {
            literals: Vec::new(),
            pool: Pool::default(),
            strings: SymbolMap::default(),
            hidden: Vec::new(),
            hasher: RandomState::default(),
            budget: budget.clone(),
        }
    }

    /// Starts a function's pool, and gives the one that it interrupts.
    pub fn begin_pool(&mut self) -> Pool {
        let pool = Pool {
            depth: self.pool.depth + 1,
            start: self.literals.len(),
            first_hidden: self.hidden.len(),
            by_value: HashTable::new(),
        };
        mem::replace(&mut self.pool, pool)
    }

    pub fn end_pool(&mut self, outer: Pool, symbols: &Symbols) -> Result<ShortList<Constant>> {
        let ended = mem::replace(&mut self.pool, outer);
        for (symbol, place) in self.hidden.drain(ended.first_hidden..) {
            self.strings.restore(symbol, place);
        }
        self.budget.free_table(ended.by_value);
        let to_constant = |literal: Literal| literal.to_constant(symbols);
        if ended.depth == 1 && self.literals.len() > GIANT_POOL {
            // The chunk is at its end, so all this can make room for the result.
            mem::take(&mut self.strings).free(&self.budget);
            return Ok(self.budget.convert(mem::take(&mut self.literals), to_constant)?.into());
        }
        Ok(self.budget.collect_short(self.literals.drain(ended.start..).map(to_constant))?)
    }

    /// The index of a constant, which is added if it is new.
    pub fn index(&mut self, literal: Literal) -> Result<usize> {
        self.find(literal).map_or_else(|| self.add(literal), Ok)
    }

    /// Likewise, if the index fits in an instruction's `B` or `C`. Otherwise nothing is added.
    #[inline]
    pub fn operand(&mut self, literal: Literal) -> Result<Option<u8>> {
        let index = match self.find(literal) {
            Some(index) => index,
            None if self.literals.len() - self.pool.start > u8::MAX.into() => return Ok(None),
            None => self.add(literal)?,
        };
        Ok(index.try_into().ok())
    }

    #[inline(always)]
    fn find(&self, literal: Literal) -> Option<usize> {
        match literal {
            Literal::String(symbol) => self.place_of(symbol)?.checked_sub(self.pool.start),
            _ => self.find_by_value(literal),
        }
    }

    /// Where a string is in the innermost pool that has it.
    #[inline]
    fn place_of(&self, symbol: Symbol) -> Option<usize> {
        let place = self.strings.get(symbol) as usize;
        (self.literals.get(place) == Some(&Literal::String(symbol))).then_some(place)
    }

    #[inline(never)]
    fn find_by_value(&self, literal: Literal) -> Option<usize> {
        let own = &self.literals[self.pool.start..];
        own.iter().take(UNINDEXED).position(|&known| known == literal).or_else(|| {
            let hash = self.hasher.hash_one(literal.bits());
            self.pool
                .by_value
                .find(hash, |&index| own[index as usize] == literal)
                .map(|&index| index as usize)
        })
    }

    fn add(&mut self, literal: Literal) -> Result<usize> {
        let index = self.literals.len() - self.pool.start;
        Limit::Constants.check(index)?;
        if let Literal::String(symbol) = literal {
            if let Some(outer) = self.place_of(symbol) {
                self.budget.push(&mut self.hidden, (symbol, outer as u32))?;
            }
            *self.strings.entry(symbol, &self.budget)? =
                self.literals.len().try_into().map_err(|_| Error::Memory)?;
        }
        self.budget.push(&mut self.literals, literal)?;
        if index >= UNINDEXED && !matches!(literal, Literal::String(_)) {
            let own = &self.literals[self.pool.start..];
            let hash = |&index: &u32| self.hasher.hash_one(own[index as usize].bits());
            self.budget.reserve_entry(&mut self.pool.by_value, hash)?;
            self.pool.by_value.insert_unique(hash(&(index as u32)), index as u32, hash);
        }
        Ok(index)
    }
}
