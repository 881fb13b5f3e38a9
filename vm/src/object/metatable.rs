//! Finding metatables and metamethods, and what can be indexed without calling one.

use super::shape::ShapeWord;
use super::value::tag;
use crate::{Str, Table, Value, Vm};
use perilune_bytecode::Event;

/// The most tables that a lookup without calls goes through. A longer chain of `__index` is left to `exec`.
const MAX_FOLLOWED: usize = 16;

impl Table {
    /// Whether a store under an absent key is sure to be a raw one.
    #[inline(always)]
    pub(crate) fn has_no_newindex(self) -> bool {
        self.has_no_metamethod(ShapeWord::NEWINDEX)
    }

    /// Whether it is sure to lack the metamethods that these [`ShapeWord`] flags stand for.
    #[inline(always)]
    pub fn has_no_metamethod(self, flags: u32) -> bool {
        self.metatable().is_none_or(|meta| !meta.shape.get().has(flags))
    }
}

impl Vm {
    /// The metatable of any value.
    #[inline]
    pub fn metatable_of(&self, value: Value) -> Option<Table> {
        match (value.as_table(), value.as_userdata()) {
            (Some(table), _) => table.metatable(),
            (_, Some(userdata)) => userdata.metatable(),
            _ => self.type_metatables[value.type_of() as usize],
        }
    }

    /// A metamethod in a metatable; nil if absent.
    #[inline(always)]
    pub fn meta_event(&self, metatable: Table, event: Event) -> Value {
        let shape = metatable.shape.get();
        let needs = match event {
            Event::Index => match metatable.index_field(&self.shapes) {
                Some(field) => return field.get(),
                None => ShapeWord::OPEN,
            },
            Event::NewIndex => ShapeWord::NEWINDEX,
            Event::Eq => ShapeWord::EQ,
            Event::Len => ShapeWord::LEN_OR_PAIRS,
            Event::Gc | Event::Mode => ShapeWord::SPECIAL,
            _ => u32::MAX,
        };
        if shape.has(needs) {
            self.get_interned(metatable, self.names.events[event as usize])
        } else {
            Value::NIL
        }
    }

    /// A value's metamethod; nil if absent.
    #[inline(always)]
    pub fn metamethod(&self, value: Value, event: Event) -> Value {
        self.metatable_of(value).map_or(Value::NIL, |meta| self.meta_event(meta, event))
    }

    /// A raw field of a value's metatable; nil if absent.
    #[inline]
    pub fn metafield(&self, value: Value, key: Str) -> Value {
        self.metatable_of(value).map_or(Value::NIL, |meta| self.get_str(meta, key))
    }

    /// The metamethod of `a`, or else that of `b`.
    pub(crate) fn either_metamethod(&self, a: Value, b: Value, event: Event) -> Value {
        let handler = self.metamethod(a, event);
        if handler.is_nil() { self.metamethod(b, event) } else { handler }
    }

    /// The `__eq` that decides between two values that are not raw-equal; nil if none does.
    #[inline]
    pub fn equality_handler(&self, a: Value, b: Value) -> Value {
        if a.tag() == b.tag() && a.is(tag::TABLE | tag::USERDATA) {
            self.either_metamethod(a, b, Event::Eq)
        } else {
            Value::NIL
        }
    }

    /// `object[key]`, if that takes only a few tables and raises no error.
    #[inline]
    pub fn index_without_calls(&self, object: Value, key: Value) -> Option<Value> {
        let holder = if object.is(tag::TABLE) { object } else { self.metamethod(object, Event::Index) };
        self.index_through(holder, key)
    }

    /// The same, where `holder` must be a table.
    #[inline]
    pub(crate) fn index_through(&self, mut holder: Value, key: Value) -> Option<Value> {
        if let Some(key) = key.as_string().filter(|key| key.is_interned() && !holder.is_nil()) {
            return self.follow_index(holder, |table| self.get_interned(table, key));
        }
        for _ in 0..MAX_FOLLOWED {
            let value = self.raw_get(holder.as_table()?, key);
            holder = if value.is_nil() { self.metamethod(holder, Event::Index) } else { Value::NIL };
            if holder.is_nil() {
                return Some(value);
            }
        }
        None
    }

    /// A key that the program spells out, as found from an `__index` value, if that takes only a few tables.
    #[inline(always)]
    pub fn inherited(&self, handler: Value, key: Str) -> Option<Value> {
        self.follow_index(
            handler,
            #[inline(always)]
            |table| self.get_constant_key(table, key),
        )
    }

    #[inline(always)]
    fn follow_index(&self, mut handler: Value, get: impl Fn(Table) -> Value) -> Option<Value> {
        for _ in 0..MAX_FOLLOWED {
            let Some(table) = handler.as_table() else { return handler.is_nil().then_some(Value::NIL) };
            let value = get(table);
            match table.metatable() {
                Some(metatable) if value.is_nil() => handler = self.meta_event(metatable, Event::Index),
                _ => return Some(value),
            }
        }
        None
    }

    /// The name of a value's type in messages: `__name`, if its metatable has one.
    pub fn type_name_of(&self, value: Value) -> &[u8] {
        let metatable = self.metatable_of(value).filter(|_| value.is(tag::TABLE | tag::USERDATA));
        match metatable.and_then(|meta| self.get_str(meta, self.names.name).as_string()) {
            Some(name) => name.bytes(),
            None => value.type_of().name().as_bytes(),
        }
    }
}
