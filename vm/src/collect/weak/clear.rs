//! Removing the entries whose weak key or value has died.

use super::Candidates;
use crate::object::table::hash::{Entry, HashPart};
use crate::{Table, Value, Vm};

impl Vm {
    pub(in crate::collect) fn clear_weak_values(&mut self) {
        let Candidates { mut entries, tables, .. } =
            std::mem::take(&mut self.collector.weak.value_candidates);
        for table in tables {
            self.clear_values_of(table);
        }
        for (table, key) in entries.iter() {
            self.clear_if_value_is_dead(table, key);
        }
        // A cache fills the list again for each minor collection, and fresh memory would fault each time.
        if !self.collector.is_in_major() && !self.collector.pacer.is_crowded() {
            entries.clear();
            self.collector.weak.value_candidates.entries = entries;
        }
    }

    #[inline]
    pub(super) fn clear_if_value_is_dead(&mut self, table: Table, key: Value) {
        if !self.has_dead_value(table, key) {
            return;
        }
        if let Some(index) = key.as_int().and_then(|key| table.array_index(key)) {
            table.clear_element(&self.shapes, index);
        } else if let Some(field) = key.as_string().and_then(|key| table.field(&self.shapes, key)) {
            self.store_field(field, Value::NIL);
        } else if let Some((hash, entry)) = table.entry_of(key) {
            self.clear_value(hash, entry);
        }
    }

    fn clear_values_of(&mut self, table: Table) {
        for index in (0..table.capacity.get() as usize).rev() {
            if self.is_unmarked(table.element(index)) {
                table.clear_element(&self.shapes, index);
            }
        }
        for field in table.fields(&self.shapes) {
            if self.is_unmarked(field.get()) {
                self.store_field(field, Value::NIL);
            }
        }
        if let Some(hash) = table.hash.get() {
            let dead = hash.entries().iter().filter(|entry| self.is_unmarked(entry.value()));
            for entry in dead {
                self.clear_value(hash, entry);
            }
        }
    }

    /// Removes an entry whose value is unmarked. See [`Vm::list_with_key`] for its key.
    fn clear_value(&self, hash: HashPart, entry: &Entry) {
        match entry.key().as_string() {
            Some(key) if key.is_short() && !self.is_marked(key) => hash.remove_with_key(entry),
            _ => hash.remove(entry),
        }
    }

    /// Deals with an entry whose key is unmarked.
    fn clear_key(&mut self, hash: HashPart, entry: &Entry) {
        match entry.key().as_string() {
            Some(string) if !entry.value().is_nil() => self.mark_string(string),
            _ => hash.remove_with_key(entry),
        }
    }

    pub(in crate::collect) fn clear_weak_keys(&mut self) {
        let Candidates { entries, tables, .. } = std::mem::take(&mut self.collector.weak.key_candidates);
        for hash in tables.into_iter().filter_map(|table| table.hash.get()) {
            for entry in hash.entries() {
                if self.is_unmarked(entry.key()) {
                    self.clear_key(hash, entry);
                }
            }
        }
        for (table, key) in entries.iter() {
            self.clear_if_key_is_dead(table, key);
        }
        self.collector.weak.waiting = Default::default();
        self.collector.weak.waiters = Default::default();
    }

    #[inline]
    pub(super) fn clear_if_key_is_dead(&mut self, table: Table, key: Value) {
        if let Some((hash, entry)) = self.entry_with_dead_key(table, key) {
            self.clear_key(hash, entry);
        }
    }
}
