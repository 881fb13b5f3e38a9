//! `next`.

use super::Table;
use crate::object::shape::Shapes;
use crate::object::value::tag;
use crate::{Value, Vm};

/// `next` was given a key that the table has never had, or has forgotten, or the table is frozen.
#[derive(Clone, Copy, Debug)]
pub struct InvalidKey;

/// A position is an index in the array, or one of these plus an index in the slots or hash part.
pub const SLOT_POSITION: u64 = 1 << 32;
/// See [`SLOT_POSITION`].
pub const HASH_POSITION: u64 = 2 << 32;
/// A run of leading holes this long is remembered, so that emptying with `next` is linear.
const LONG_SKIP: usize = 64;

impl Table {
    #[inline(always)]
    fn key_at(self, shapes: &Shapes, position: u64) -> Value {
        let index = position as u32 as usize;
        match position - index as u64 {
            SLOT_POSITION => shapes.of(self).key_at(index).into(),
            HASH_POSITION => {
                self.hash.get().and_then(|hash| hash.entries().get(index)).map(|entry| entry.key()).into()
            }
            _ => Value::NIL,
        }
    }

    #[inline(never)]
    fn position_of(self, vm: &Vm, key: Value) -> Option<u64> {
        if let Some(index) = key.as_int().and_then(|key| self.array_index(key)) {
            return Some(index as u64);
        }
        if let Some(key) = key.as_string() {
            vm.hash_of_string(key);
            let field = if key.is_interned() {
                self.field(&vm.shapes, key)
            } else {
                self.field_by_bytes(&vm.shapes, key)
            };
            if let Some(field) = field {
                return Some(SLOT_POSITION + field.slot() as u64);
            }
        }
        let hash = self.hash.get()?;
        // A script may hold a copy of a key that has died with its weak value.
        let entry = hash.find(key).or_else(|| hash.find_dead_string(key.as_string()?.hash.get()))?;
        Some(HASH_POSITION + hash.index_of(entry) as u64)
    }
}

impl Vm {
    /// The entry after `key`, or the first if `key` is nil.
    #[inline]
    pub fn next(&self, table: Table, key: Value) -> Result<Option<(Value, Value)>, InvalidKey> {
        self.next_with_hint(table, key, &mut 0)
    }

    /// All the entries of a table, which must get no new key meanwhile.
    pub fn entries(&self, table: Table) -> impl Iterator<Item = (Value, Value)> {
        let mut key = Value::NIL;
        let mut hint = 0;
        std::iter::from_fn(move || {
            self.next_with_hint(table, key, &mut hint).ok().flatten().inspect(|entry| key = entry.0)
        })
    }

    /// As [`Vm::next`]. `hint` is updated to spare the next call a lookup; any value is safe.
    #[inline(always)]
    pub fn next_with_hint(
        &self,
        table: Table,
        key: Value,
        hint: &mut u64,
    ) -> Result<Option<(Value, Value)>, InvalidKey> {
        let mut position = match key.as_int().and_then(|key| table.array_index(key)) {
            Some(index) => index as u64 + 1,
            None if key.is_nil() => first_position(table),
            None if table.key_at(&self.shapes, *hint).is_identical(key) => *hint + 1,
            None => table.position_of(self, key).ok_or(InvalidKey)? + 1,
        };
        if position < SLOT_POSITION {
            for index in position as usize..table.capacity.get() as usize {
                let value = table.element(index);
                if !value.is_nil() {
                    return Ok(Some(((index as i64 + 1).into(), value)));
                }
                if table.is_dense() {
                    break;
                }
            }
            position = SLOT_POSITION;
        }
        if position < HASH_POSITION {
            for field in table.fields_from(&self.shapes, (position - SLOT_POSITION) as usize) {
                let value = field.get();
                if !value.is_nil() {
                    *hint = SLOT_POSITION + field.slot() as u64;
                    return Ok(Some((field.key(&self.shapes).into(), value)));
                }
            }
            position = HASH_POSITION + table.hash.get().map_or(0, |hash| hash.first_live() as u64);
        }
        let entries = table.hash_entries();
        for (index, entry) in entries.iter().enumerate().skip((position - HASH_POSITION) as usize) {
            if !entry.value().is_nil() {
                *hint = HASH_POSITION + index as u64;
                return Ok(Some((entry.key(), entry.value())));
            }
        }
        if table.is_frozen() { Err(InvalidKey) } else { Ok(None) }
    }
}

#[inline(always)]
fn first_position(table: Table) -> u64 {
    if table.capacity.get() as usize > LONG_SKIP && table.element(0).is_nil() {
        skip_leading_holes(table)
    } else {
        0
    }
}

#[inline(never)]
fn skip_leading_holes(table: Table) -> u64 {
    if table.is_dense() {
        return 0;
    }
    let known = table.leading_holes();
    let holes =
        known + table.tags().iter().rev().skip(known).take_while(|&&tag| u32::from(tag) == tag::NIL).count();
    if holes >= LONG_SKIP {
        table.remember_leading_holes(holes);
    }
    holes as u64
}
