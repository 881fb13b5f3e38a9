//! Weak tables and ephemerons.
//!
//! Scanning a weak table lists only the entries that point to unmarked objects, so clearing costs
//! in proportion to those candidates and not to the table. An ephemeron's value waits on its
//! key and is marked when the key is, which makes chains of them linear.
//!
//! Many candidates are marked later, and a major collection *sifts* those out in slices. If many are left, it clears
//! them in slices too, for which they must first be put in [`order`].
//!
//! Under a memory limit the lists are bounded. A table whose entries no longer fit is cleared by a
//! walk over all of it, and a value that cannot wait is kept until a later collection.

mod clear;
mod object_map;
mod order;
mod paged_list;

use crate::object::shape::ShapeWord;
use crate::object::table::hash::{Entry, HashPart};
use crate::object::value::tag;
use crate::{Gc, Str, Table, Value, Vm};
use object_map::ObjectMap;
use paged_list::PagedList;
use perilune_bytecode::Event;
use perilune_gc::Header;
use rustc_hash::FxHashSet;

/// Further stores into large weak tables mark what they store, so that the log stays small.
const MAX_LOGGED: usize = 1 << 20;

/// What `__mode` says.
#[derive(Clone, Copy, Default)]
pub(super) struct Weakness {
    pub keys: bool,
    pub values: bool,
}

impl Weakness {
    pub fn is_any(self) -> bool {
        self.keys || self.values
    }
}

/// Entries that may have to be cleared, since they point to unmarked objects.
#[derive(Default)]
struct Candidates {
    /// By table and key, which stay true when a table is rebuilt.
    entries: PagedList<(Table, Value)>,
    /// The first so many have been sifted, and were still unmarked.
    sifted: usize,
    /// Tables of which any entry may be one.
    tables: FxHashSet<Table>,
}

impl Candidates {
    /// False if there is no memory for it.
    fn add(&mut self, table: Table, key: Value, most: usize) -> bool {
        if self.entries.push_within((table, key), most) {
            return true;
        }
        self.tables.try_reserve(1).map(|()| self.tables.insert(table)).is_ok()
    }

    /// Sifts `count` entries, and gives false, unless no more than that are left.
    fn sift(&mut self, count: usize, mut is_dead: impl FnMut(Table, Value) -> bool) -> bool {
        if self.entries.len() - self.sifted <= count {
            return true;
        }
        for _ in 0..count {
            let (table, key) = self.entries[self.sifted];
            if is_dead(table, key) {
                self.sifted += 1;
            } else {
                self.entries.swap_remove(self.sifted);
            }
        }
        false
    }
}

#[derive(Default)]
pub(super) struct Pending {
    value_candidates: Candidates,
    key_candidates: Candidates,
    /// Entries written since their large weak table was scanned.
    logged: PagedList<(Table, Value)>,
    /// For each unmarked key, the last of its waiting values; each links to the one before.
    waiting: ObjectMap,
    waiters: PagedList<(Value, Option<u32>)>,
    progress: order::Progress,
}

impl Pending {
    /// Has `value` marked when `key` is; false if `most` values wait already, or there is no memory.
    fn wait_for(&mut self, key: Value, value: Value, most: usize) -> bool {
        let Some(key) = key.as_object() else { return false };
        let index = self.waiters.len() as u32;
        if !self.waiters.push_within((value, self.last_waiting_for(key)), most.min(u32::MAX as usize)) {
            return false;
        }
        if self.waiting.insert(key, index).is_err() {
            self.waiters.pop();
            return false;
        }
        key.set(Header::AWAITED);
        true
    }

    fn last_waiting_for(&self, key: Gc<Header>) -> Option<u32> {
        key.has(Header::AWAITED).then(|| self.waiting.get(key)).flatten()
    }

    fn waiting_for(&self, key: Gc<Header>) -> impl Iterator<Item = Value> {
        let waiter = |index: Option<u32>| index.map(|index| self.waiters[index as usize]);
        let last = self.last_waiting_for(key);
        std::iter::successors(waiter(last), move |&(_, previous)| waiter(previous)).map(|(value, _)| value)
    }

    fn has_unlisted_candidates(&self) -> bool {
        !(self.value_candidates.tables.is_empty() && self.key_candidates.tables.is_empty())
    }

    /// Notes a store into a large weak table; false if `most` are noted already, or there is no memory.
    pub fn log(&mut self, table: Table, key: Value, most: usize) -> bool {
        self.logged.last().is_some_and(|last| last.0 == table && last.1.is_identical(key))
            || self.logged.push_within((table, key), most.min(MAX_LOGGED))
    }
}

impl Vm {
    #[inline(always)]
    pub(super) fn weakness(&self, table: Table) -> Weakness {
        let metatable = table.metatable().filter(|meta| meta.shape.get().has(ShapeWord::SPECIAL));
        let mode = metatable.and_then(|meta| self.meta_event(meta, Event::Mode).as_string());
        mode.filter(|mode| mode.is_short()).map_or(Weakness::default(), |mode| Weakness {
            keys: mode.bytes().contains(&b'k'),
            values: mode.bytes().contains(&b'v'),
        })
    }

    pub(super) fn is_unmarked(&self, value: Value) -> bool {
        value.as_object().is_some_and(|object| !self.is_marked(object))
    }

    fn unmarked_object(&self, value: Value) -> Option<Gc<Header>> {
        value.as_object().filter(|&object| !self.is_marked(object))
    }

    /// Strings are values, and never leave a weak table. What cannot be listed is kept.
    pub(super) fn mark_weak_value(&mut self, table: Table, key: Value, value: Value) {
        let most = self.max_listed();
        if self.is_unmarked(value)
            && (value.is(tag::STRING) || !self.collector.weak.value_candidates.add(table, key, most))
        {
            self.mark(value);
        }
    }

    /// An entry of a weak table, or a removed one. The key of a removed entry is weak in any table,
    /// unless it is a short string: those stay, so that the order of keys that come back does not
    /// depend on the collector. A long one in a wholly weak table stays only if its value does.
    pub(super) fn mark_weak_entry(&mut self, table: Table, entry: &Entry, weakness: Weakness) {
        let key = entry.key();
        let value = entry.value();
        let is_weak = match key.as_string() {
            Some(string) => !string.is_short() && (value.is_nil() || (weakness.keys && weakness.values)),
            None => weakness.keys || value.is_nil(),
        };
        let most = self.max_listed();
        if weakness.values && !is_weak && self.list_with_key(table, key, value) {
            return;
        }
        if !is_weak || !self.is_unmarked(key) || !self.collector.weak.key_candidates.add(table, key, most) {
            self.mark(key);
        }
        if weakness.values {
            self.mark_weak_value(table, key, value);
        } else if !(self.is_unmarked(key)
            && self.is_unmarked(value)
            && self.collector.weak.wait_for(key, value, most))
        {
            self.mark(value);
        }
    }

    /// Lists an entry whose weak value may die, and leaves its key unmarked if that is a short string, so that the two
    /// can die together. A cache would otherwise have all its keys grow old. False if the entry is not of that kind.
    fn list_with_key(&mut self, table: Table, key: Value, value: Value) -> bool {
        let most = self.max_listed();
        key.as_string().is_some_and(Str::is_short)
            && self.is_unmarked(value)
            && !value.is(tag::STRING)
            && self.collector.weak.value_candidates.entries.push_within((table, key), most)
    }

    /// Whether a candidate's value is unmarked. If not, the entry stays, and so must a key that was left unmarked.
    fn has_dead_value(&mut self, table: Table, key: Value) -> bool {
        let is_dead = self.is_unmarked(self.raw_get(table, key));
        if !is_dead
            && let Some(string) =
                key.as_string().filter(|&string| string.is_short() && !self.is_marked(string))
            && table.entry_of(key).is_some()
        {
            self.mark_string(string);
        }
        is_dead
    }

    /// The entry of a candidate's key, if that is unmarked and has not been cleared.
    #[inline]
    fn entry_with_dead_key<'a>(&self, table: Table, key: Value) -> Option<(HashPart, &'a Entry)> {
        let found = self.is_unmarked(key).then(|| table.entry_of(key))?;
        found.filter(|(_, entry)| entry.key().is_identical(key))
    }

    #[inline(never)]
    pub(super) fn release_waiting(&mut self, key: Gc<Header>) {
        key.clear(Header::AWAITED);
        let mut next = self.collector.weak.waiting.remove(key);
        while let Some(index) = next {
            let value;
            (value, next) = self.collector.weak.waiters[index as usize];
            self.mark(value);
        }
    }

    /// False if there was none.
    pub(super) fn scan_logged_weak_entry(&mut self) -> bool {
        let Some((table, key)) = self.collector.weak.logged.pop() else { return false };
        if let Some(entry) = table.hash.get().and_then(|hash| hash.find(key)) {
            self.mark_weak_entry(table, entry, self.weakness(table));
        }
        true
    }

    /// With nothing left to mark: sifts up to `count` candidates. True if no more than that were left.
    pub(super) fn sift_weak_entries(&mut self, count: usize) -> bool {
        // The groups refer to entries by their places in the lists.
        if self.is_clearing_in_slices() {
            return true;
        }
        let mut pending = std::mem::take(&mut self.collector.weak);
        let is_done = pending.value_candidates.sift(count, |table, key| self.has_dead_value(table, key))
            && pending
                .key_candidates
                .sift(count, |table, key| self.entry_with_dead_key(table, key).is_some());
        self.collector.weak = pending;
        is_done
    }

    /// With nothing left to mark: whether a traversal of some table may yet give a dead key.
    pub(super) fn has_dead_weak_keys(&self) -> bool {
        let Candidates { entries, tables, .. } = &self.collector.weak.key_candidates;
        let is_visible =
            |(table, key): (Table, Value)| self.is_unmarked(key) && !self.raw_get(table, key).is_nil();
        !tables.is_empty() || entries.iter().any(is_visible)
    }
}
