//! Weak tables and ephemerons.
//!
//! Scanning a weak table lists only the entries that point to unmarked objects, so clearing costs
//! in proportion to the doubtful entries and not to the table. An ephemeron's value waits on its
//! key and is marked when the key is, which makes chains of them linear.

use crate::object::try_push;
use crate::shape::ShapeWord;
use crate::table::hash::Entry;
use crate::value::tag;
use crate::{Gc, Table, Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::Header;
use rustc_hash::FxHashMap;

/// What `__mode` says.
#[derive(Clone, Copy, Default)]
pub(super) struct Weakness {
    pub keys: bool,
    pub values: bool,
}

/// Entries are named by table and key, which stay true when a table is rebuilt.
#[derive(Default)]
pub(super) struct Pending {
    doubtful_values: Vec<(Table, Value)>,
    doubtful_keys: Vec<(Table, Value)>,
    /// Entries written since their large weak table was scanned.
    logged: Vec<(Table, Value)>,
    /// For each unmarked key, the last of its waiting values; each links to the one before.
    waiting: FxHashMap<u64, usize>,
    waiters: Vec<(Value, Option<usize>)>,
}

impl Vm {
    #[inline(always)]
    pub(super) fn weakness(&self, table: Table) -> Weakness {
        let metatable = table.metatable().filter(|meta| meta.shape.get().has(ShapeWord::SPECIAL));
        let mode = metatable.and_then(|meta| self.meta_event(meta, Event::Mode).as_string());
        mode.map_or(Weakness::default(), |mode| Weakness {
            keys: mode.bytes().contains(&b'k'),
            values: mode.bytes().contains(&b'v'),
        })
    }

    fn is_unmarked(&self, value: Value) -> bool {
        value.as_object().is_some_and(|object| !self.is_marked(object))
    }

    /// Strings are values, and never leave a weak table. What cannot be listed is kept.
    pub(super) fn mark_weak_value(&mut self, table: Table, key: Value, value: Value) {
        if self.is_unmarked(value)
            && (value.is(tag::STRING)
                || try_push(&mut self.collector.weak.doubtful_values, (table, key)).is_err())
        {
            self.mark(value);
        }
    }

    /// An entry of a weak table, or a removed one. The key of a removed entry is weak in any table,
    /// unless it is a short string: those stay, so that the order of keys that come back does not
    /// depend on the collector. A long one in a wholly weak table stays only if its value does.
    pub(super) fn mark_weak_entry(&mut self, table: Table, entry: &Entry, weakness: Weakness) {
        let (key, value) = (entry.key(), entry.value());
        let is_weak = match key.as_string() {
            Some(string) => !string.is_short() && (value.is_nil() || (weakness.keys && weakness.values)),
            None => weakness.keys || value.is_nil(),
        };
        if !is_weak
            || !self.is_unmarked(key)
            || try_push(&mut self.collector.weak.doubtful_keys, (table, key)).is_err()
        {
            self.mark(key);
        }
        if weakness.values {
            self.mark_weak_value(table, key, value);
        } else if !(self.is_unmarked(key) && self.is_unmarked(value) && self.wait_for(key, value)) {
            self.mark(value);
        }
    }

    fn wait_for(&mut self, key: Value, value: Value) -> bool {
        let weak = &mut self.collector.weak;
        if weak.waiting.try_reserve(1).and(weak.waiters.try_reserve(1)).is_err() {
            return false;
        }
        let previous = weak.waiting.insert(key.bits(), weak.waiters.len());
        weak.waiters.push((value, previous));
        key.as_object().inspect(|key| key.set(Header::AWAITED));
        true
    }

    #[inline(never)]
    pub(super) fn release_waiting(&mut self, key: Gc<Header>) {
        key.clear(Header::AWAITED);
        let mut next = self.collector.weak.waiting.remove(&key.address());
        while let Some(index) = next {
            let value;
            (value, next) = self.collector.weak.waiters[index];
            self.mark(value);
        }
    }

    pub(super) fn log_weak_entry(&mut self, table: Table, key: Value) -> bool {
        let logged = &mut self.collector.weak.logged;
        logged.last().is_some_and(|last| last.0 == table && last.1.is_identical(key))
            || (logged.len() < 1 << 20 && try_push(logged, (table, key)).is_ok())
    }

    /// False if there was none.
    pub(super) fn scan_logged_weak_entry(&mut self) -> bool {
        let Some((table, key)) = self.collector.weak.logged.pop() else { return false };
        if let Some(entry) = table.hash.get().and_then(|hash| hash.find(key)) {
            self.mark_weak_entry(table, entry, self.weakness(table));
        }
        true
    }

    pub(super) fn clear_weak_values(&mut self) {
        for (table, key) in std::mem::take(&mut self.collector.weak.doubtful_values) {
            if !self.is_unmarked(self.raw_get(table, key)) {
                continue;
            }
            let slot = key.as_string().and_then(|key| self.shapes.slot_of(table.shape.get(), key));
            match (key.as_int().and_then(|key| table.array_index(key)), slot) {
                (Some(index), _) => table.clear_element(index),
                // SAFETY: the slot is the shape's.
                (_, Some(slot)) => unsafe { self.store_slot(table, slot, Value::NIL) },
                _ => table.hash.get().and_then(|hash| hash.find(key)).into_iter().for_each(Entry::clear),
            }
        }
    }

    pub(super) fn clear_weak_keys(&mut self) {
        for (table, key) in std::mem::take(&mut self.collector.weak.doubtful_keys) {
            let entry = self.is_unmarked(key).then(|| table.hash.get()?.find(key)).flatten();
            match (entry.filter(|entry| entry.key().is_identical(key)), key.as_string()) {
                (Some(entry), Some(string)) if !entry.value().is_nil() => self.mark_string(string),
                (Some(entry), _) => entry.bury(),
                (None, _) => {}
            }
        }
        self.collector.weak.waiting = FxHashMap::default();
        self.collector.weak.waiters = Vec::new();
    }
}
