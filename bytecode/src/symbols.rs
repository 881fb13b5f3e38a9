//! The distinct names and strings of a chunk.

use std::hash::{BuildHasher, Hasher};
use std::mem;
use std::num::NonZeroU32;
use std::ops::Index;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::budget::{Budget, OutOfMemory};
use crate::bytes::{Bytes, Packed};
use crate::prototype::MAX_SHORT_STRING;

/// An index of no more than this is too small to be worth freeing early.
const MANY_SYMBOLS: usize = 10_000;

/// Stands for a name or string. Equal texts have equal symbols, which are numbered from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Symbol(NonZeroU32);

impl Symbol {
    const NOT_ZERO: NonZeroU32 = NonZeroU32::MIN;
    const SHORT: u32 = 2;
    const FLAG_BITS: u32 = 2;

    fn new(index: usize, is_short: bool) -> Option<Symbol> {
        let shifted = u32::try_from(index << Self::FLAG_BITS).ok()?;
        Some(Symbol(Self::NOT_ZERO | shifted | if is_short { Self::SHORT } else { 0 }))
    }

    pub fn index(self) -> usize {
        (self.0.get() >> Self::FLAG_BITS) as usize
    }

    /// Whether a field instruction can have it as its key.
    pub fn is_short(self) -> bool {
        self.0.get() & Self::SHORT != 0
    }
}

#[derive(Default)]
pub struct Symbols {
    texts: Vec<Bytes>,
    by_text: HashTable<Symbol>,
    /// Seeded, so that no source can make its names collide.
    hasher: RandomState,
}

impl Symbols {
    #[inline]
    pub fn intern(&mut self, text: &[u8], budget: &Budget) -> Result<Symbol, OutOfMemory> {
        self.intern_prefix(text, text.len(), budget)
    }

    /// The symbol for the first `len` bytes of `text`.
    #[inline]
    pub fn intern_prefix(&mut self, text: &[u8], len: usize, budget: &Budget) -> Result<Symbol, OutOfMemory> {
        if let Some(packed) = Packed::new(text, len) {
            return self.intern_packed(packed, budget);
        }
        self.intern_long(&text[..len], budget)
    }

    #[inline(never)]
    fn intern_long(&mut self, text: &[u8], budget: &Budget) -> Result<Symbol, OutOfMemory> {
        let hash = hash_text(&self.hasher, text);
        match self.by_text.find(hash, |&known| *self[known] == *text) {
            Some(&known) => Ok(known),
            None => self.add(Bytes::new(text, budget)?, hash, budget),
        }
    }

    #[inline(always)]
    pub fn intern_packed(&mut self, text: Packed, budget: &Budget) -> Result<Symbol, OutOfMemory> {
        let hash = self.hasher.hash_one(text.bits);
        match self.by_text.find(hash, |&known| self[known].packed() == Some(text)) {
            Some(&known) => Ok(known),
            None => self.add(text.into(), hash, budget),
        }
    }

    /// Frees the index of a large chunk, in which nothing more will be interned.
    #[inline]
    pub fn close(&mut self, budget: &Budget) {
        if self.texts.len() > MANY_SYMBOLS {
            budget.free_table(mem::take(&mut self.by_text));
        }
    }

    pub fn clear(&mut self) {
        self.texts.clear();
        self.by_text.clear();
    }

    #[inline(never)]
    fn add(&mut self, text: Bytes, hash: u64, budget: &Budget) -> Result<Symbol, OutOfMemory> {
        let symbol = Symbol::new(self.texts.len(), text.len() <= MAX_SHORT_STRING).ok_or(OutOfMemory)?;
        budget.push(&mut self.texts, text)?;
        let rehash = |known: &Symbol| {
            let text = &self.texts[known.index()];
            text.packed()
                .map_or_else(|| hash_text(&self.hasher, text), |packed| self.hasher.hash_one(packed.bits))
        };
        budget.reserve_entry(&mut self.by_text, rehash)?;
        self.by_text.insert_unique(hash, symbol, rehash);
        Ok(symbol)
    }
}

#[inline]
fn hash_text(state: &RandomState, text: &[u8]) -> u64 {
    let mut hasher = state.build_hasher();
    hasher.write(text);
    hasher.finish()
}

impl Index<Symbol> for Symbols {
    type Output = Bytes;

    #[inline]
    fn index(&self, symbol: Symbol) -> &Bytes {
        &self.texts[symbol.index()]
    }
}

/// A `T` for each symbol. It takes memory only up to the last symbol that was given one.
#[derive(Default)]
pub struct SymbolMap<T>(Vec<T>);

impl<T: Copy + Default> SymbolMap<T> {
    #[inline]
    pub fn get(&self, symbol: Symbol) -> T {
        self.0.get(symbol.index()).copied().unwrap_or_default()
    }

    /// Makes room for the symbol's entry.
    #[inline]
    pub fn entry(&mut self, symbol: Symbol, budget: &Budget) -> Result<&mut T, OutOfMemory> {
        if let Some(missing @ 1..) = (symbol.index() + 1).checked_sub(self.0.len()) {
            budget.reserve(&mut self.0, missing)?;
            self.0.resize(symbol.index() + 1, T::default());
        }
        Ok(&mut self.0[symbol.index()])
    }

    /// Changes an entry that has been made.
    #[inline]
    pub fn restore(&mut self, symbol: Symbol, value: T) {
        self.0[symbol.index()] = value;
    }

    pub fn free(self, budget: &Budget) {
        budget.free(self.0);
    }
}
