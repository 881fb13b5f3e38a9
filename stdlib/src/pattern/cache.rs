//! The patterns that a state used lately. The cache holds copies, so it keeps no Lua string alive.

use std::rc::Rc;

use perilune_vm::gc::Heap;
use perilune_vm::{Str, Vm};

use super::{Pattern, PatternError};

/// The sets at first, and at most. They double whenever a pattern would be evicted.
const FIRST_SETS: usize = 4;
const MAX_SETS: usize = 128;
/// With fewer, a few busy patterns too often share a set and evict each other.
const WAYS: usize = 4;
/// A lexer tries dozens in turn, and two that share a place evict each other every time.
const RECENT: usize = 128;
/// Longer patterns are compiled for each use, which bounds the cache's memory.
const LONGEST_KEPT: usize = 256;
/// Under a memory limit, the cache starts afresh once it takes this share of it.
const LIMIT_SHARE: usize = 16;

/// A pattern is shared with any `gsub` in progress, whose callback may evict it.
type Entry = Option<(u32, Rc<Pattern>)>;

/// A set-associative cache, which takes no memory until it is used.
#[derive(Default)]
pub struct PatternCache {
    /// The latest patterns by the address of their string, which holds until the next collection. The lowest bit
    /// of an address says that the pattern may not be anchored.
    recent: Vec<Option<(u64, Rc<Pattern>)>>,
    collections: u32,
    sets: Vec<[Entry; WAYS]>,
    /// The bytes in the patterns.
    size: usize,
}

impl Pattern {
    #[inline(always)]
    fn is_compiled_from(&self, source: Str) -> bool {
        // Most patterns are told by these two words alone.
        self.source.len() == source.len()
            && if source.len() <= self.first_granule.len() {
                self.first_granule == source.first_granule()
            } else {
                self.source == source.bytes()
            }
    }
}

impl PatternCache {
    /// The compiled form of `source`, if it is short enough to be kept. Its memory counts against the limit.
    #[inline(always)]
    pub fn get(&mut self, vm: &mut Vm, source: Str, may_anchor: bool) -> Result<&Rc<Pattern>, NotKept> {
        let (key, place) = key_and_place(source, may_anchor);
        if self.recent(vm, source, may_anchor).is_none() {
            self.make_recent(vm, source, may_anchor, (key, place))?;
        }
        self.recent[place].as_ref().map(|(_, pattern)| pattern).ok_or(NotKept::Memory)
    }

    /// The pattern, if this very string has lately been asked for.
    #[inline(always)]
    pub fn recent(&self, vm: &Vm, source: Str, may_anchor: bool) -> Option<&Pattern> {
        let (key, place) = key_and_place(source, may_anchor);
        let (known, pattern) = self.recent.get(place)?.as_ref()?;
        (*known == key && self.collections == vm.collections()).then_some(&**pattern)
    }

    #[inline(never)]
    fn make_recent(
        &mut self,
        vm: &mut Vm,
        source: Str,
        may_anchor: bool,
        (key, place): (u64, usize),
    ) -> Result<(), NotKept> {
        let pattern = self.get_by_text(vm, source, may_anchor)?.clone();
        if std::mem::replace(&mut self.collections, vm.collections()) != vm.collections() {
            self.recent.clear();
        }
        self.recent.resize(RECENT, None);
        self.recent[place] = Some((key, pattern));
        Ok(())
    }

    #[inline(always)]
    fn get_by_text(&mut self, vm: &mut Vm, source: Str, may_anchor: bool) -> Result<&Rc<Pattern>, NotKept> {
        if source.len() > LONGEST_KEPT {
            return Err(NotKept::TooLong);
        }
        let hash = vm.hash_of_string(source) ^ u32::from(!may_anchor);
        let found = self.sets.get(self.set_of(hash)).and_then(|set| way_of(set, source, hash));
        let way = match found {
            Some(way) => way,
            None => {
                self.compile(&mut vm.heap, source, hash, may_anchor).map_err(|_| NotKept::Memory)?;
                0
            }
        };
        self.sets[self.set_of(hash)][way].as_ref().map(|(_, pattern)| pattern).ok_or(NotKept::Memory)
    }

    /// Without sets, it is out of their range.
    #[inline(always)]
    fn set_of(&self, hash: u32) -> usize {
        hash as usize & self.sets.len().wrapping_sub(1)
    }

    /// Doubles the sets. The patterns of each keep their order.
    fn grow(&mut self) {
        let count = (self.sets.len() * 2).max(FIRST_SETS);
        let old = std::mem::replace(&mut self.sets, vec![Default::default(); count]);
        for (hash, pattern) in old.into_iter().flatten().flatten().rev() {
            let set = &mut self.sets[hash as usize % count];
            set.rotate_right(1);
            set[0] = Some((hash, pattern));
        }
    }

    /// Compiles a pattern that was not found, and puts it first in its set.
    #[cold]
    fn compile(
        &mut self,
        heap: &mut Heap,
        source: Str,
        hash: u32,
        may_anchor: bool,
    ) -> Result<(), PatternError> {
        if heap.limit().is_some_and(|limit| self.size > limit / LIMIT_SHARE) {
            *self = Self::default();
        }
        while self.sets.len() < MAX_SETS
            && self.sets.get(self.set_of(hash)).is_none_or(|set| set[WAYS - 1].is_some())
        {
            self.grow();
        }
        let set = self.set_of(hash);
        let set = &mut self.sets[set];
        set.rotate_right(1);
        let oldest = set[0].take().map(|(_, pattern)| pattern);
        self.size -= oldest.as_ref().map_or(0, |oldest| oldest.size());
        let mut shared = oldest.filter(|oldest| Rc::strong_count(oldest) == 1).unwrap_or_default();
        let pattern = Rc::get_mut(&mut shared).expect("the pattern is not shared");
        pattern.compile_counted(heap, source.bytes(), may_anchor)?;
        source.bytes().clone_into(&mut pattern.source);
        pattern.first_granule = source.first_granule();
        self.size += pattern.size();
        set[0] = Some((hash, shared));
        Ok(())
    }
}

#[inline(always)]
fn key_and_place(source: Str, may_anchor: bool) -> (u64, usize) {
    let key = source.address() | u64::from(!may_anchor);
    (key, (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECENT.ilog2())) as usize)
}

/// Why the cache has no pattern to give.
pub enum NotKept {
    TooLong,
    Memory,
}

// Chained iterators are not inlined here, which costs a short match a tenth of its time.
#[inline(always)]
fn way_of(set: &[Entry; WAYS], source: Str, hash: u32) -> Option<usize> {
    for (way, entry) in set.iter().enumerate() {
        if let Some((known, pattern)) = entry
            && *known == hash
            && pattern.is_compiled_from(source)
        {
            return Some(way);
        }
    }
    None
}

impl Pattern {
    /// As [`Pattern::compile`], with its memory counted against the limit of `heap`.
    pub fn compile_counted(
        &mut self,
        heap: &mut Heap,
        source: &[u8],
        may_anchor: bool,
    ) -> Result<(), PatternError> {
        heap.charge(&mut self.charge, Pattern::size_bound(source)).map_err(|_| PatternError::Memory)?;
        let compiled = self.compile(source, may_anchor);
        self.charge.hand_over(self.charge.bytes().saturating_sub(self.size()));
        compiled
    }
}
