//! From Lua to Rust. The state is only read, so there is no safe point and nothing needs a root.

use super::allowance::Allowance;
use super::fault::{Fault, Result};
use super::{MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, State};
use perilune_vm::{Table, Value, View};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Unexpected, Visitor};

pub(super) fn deserialize<T: DeserializeOwned>(lua: &State, value: Value) -> crate::Result<T> {
    let allowance = Allowance::new(lua);
    let result = T::deserialize(Deserializer { lua, value, depth: 0, allowance: &allowance });
    // The type may have turned the fault into another, or made do without the value.
    if lua.vm.signals.is_stopped() {
        return Err(lua.take_stop());
    }
    result.map_err(|fault| Error::with_text(ErrorKind::Conversion, fault))
}

#[derive(Clone, Copy)]
struct Deserializer<'a> {
    lua: &'a State,
    value: Value,
    depth: u32,
    allowance: &'a Allowance<'a>,
}

impl<'a> Deserializer<'a> {
    /// For a key or value in this table, which is to become a `T`.
    fn child<T>(self, value: Value) -> Result<Self> {
        self.allowance.visit(value, size_of::<T>())?;
        if self.depth >= MAX_DEPTH {
            return Err(de::Error::custom(too_deep()));
        }
        Self { value, depth: self.depth + 1, ..self }.nested()
    }

    /// For the next level of a Rust type. Options and newtypes can nest without any table doing so.
    fn nested(self) -> Result<Self> {
        self.lua.check_depth().map_err(de::Error::custom)?;
        Ok(self)
    }

    /// The bytes of a string, which the visitor is likely to copy.
    fn bytes(self, string: perilune_vm::Str) -> Result<&'a [u8]> {
        self.allowance.copy(string.len())?;
        Ok(string.bytes())
    }

    fn entries(self, table: Table) -> impl Iterator<Item = (Value, Value)> + 'a {
        let after = move |key| self.lua.vm.next(table, key).ok().flatten();
        std::iter::successors(after(Value::NIL), move |&(key, _)| after(key))
    }

    /// The greatest key and the number of keys, if all are positive integers.
    fn extent(self, table: Table) -> Option<(i64, i64)> {
        self.entries(table).try_fold((0, 0), |(last, count), (key, _)| {
            self.lua.host().costs.add_work(1);
            Some((key.as_int().filter(|&key| key > 0)?.max(last), count + 1))
        })
    }

    fn visit_sequence<'de, V: Visitor<'de>>(self, table: Table, length: i64, visitor: V) -> Result<V::Value> {
        let mut elements = Elements { parent: self, table, indices: 1..=length };
        let result = visitor.visit_seq(&mut elements)?;
        match elements.indices.next() {
            Some(unread) => {
                Err(de::Error::invalid_length(length as usize, &&*format!("{} elements", unread - 1)))
            }
            None => Ok(result),
        }
    }

    /// A sequence of at least `length` elements, of which any may be nil.
    fn sequence<'de, V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        match self.value.as_table().and_then(|table| Some((table, self.extent(table)?.0))) {
            Some((table, last)) => self.visit_sequence(table, last.max(length as i64), visitor),
            None => de::Deserializer::deserialize_any(self, visitor),
        }
    }

    fn visit_map<'de, V: Visitor<'de>>(self, table: Table, visitor: V) -> Result<V::Value> {
        visitor.visit_map(Entries {
            parent: self,
            entries: self.entries(table),
            current: (Value::NIL, Value::NIL),
        })
    }
}

macro_rules! integers {
    ($($method:ident)*) => {$(
        /// A float with an integer's value will do, as in Lua.
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            match self.value.as_number().and_then(|number| number.to_int()) {
                Some(integer) => visitor.visit_i64(integer),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Deserializer<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.view() {
            View::Nil => visitor.visit_unit(),
            View::Bool(value) => visitor.visit_bool(value),
            View::Int(value) => visitor.visit_i64(value),
            View::Float(value) => visitor.visit_f64(value),
            View::String(string) => {
                let bytes = self.bytes(string)?;
                match str::from_utf8(bytes) {
                    Ok(text) => visitor.visit_str(text),
                    Err(_) => visitor.visit_bytes(bytes),
                }
            }
            View::Table(table) => match self.extent(table) {
                Some((last, count)) if last == count && count > 0 => {
                    self.visit_sequence(table, last, visitor)
                }
                _ => self.visit_map(table, visitor),
            },
            _ => Err(de::Error::invalid_type(Unexpected::Other(self.value.type_of().name()), &visitor)),
        }
    }

    integers! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
    }

    serde::forward_to_deserialize_any! { bool f32 f64 char str string unit unit_struct identifier }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.as_string() {
            Some(string) => visitor.visit_bytes(self.bytes(string)?),
            None => self.sequence(0, visitor),
        }
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.value.is_nil() { visitor.visit_none() } else { visitor.visit_some(self.nested()?) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self.nested()?)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.sequence(0, visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        self.sequence(length, visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.sequence(length, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.as_table() {
            Some(table) => self.visit_map(table, visitor),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        // As a map, the integer keys of a sequence would be taken for the numbers of fields.
        self.deserialize_any(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        let entries = self.value.as_table().map(|table| self.entries(table).take(2).collect::<Vec<_>>());
        match entries.as_deref() {
            Some(&[(name, data)]) if name.as_string().is_some() => visitor
                .visit_enum(Variant { name: self.child::<()>(name)?, data: self.child::<V::Value>(data)? }),
            None if self.value.as_string().is_some() => {
                visitor.visit_enum(Variant { name: self, data: self.child::<()>(Value::NIL)? })
            }
            _ => Err(de::Error::custom("expected a variant's name, or a table with one as its only key")),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }
}

struct Elements<'a> {
    parent: Deserializer<'a>,
    table: Table,
    indices: std::ops::RangeInclusive<i64>,
}

impl<'de> de::SeqAccess<'de> for Elements<'_> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let Some(index) = self.indices.next() else { return Ok(None) };
        let element = self.parent.child::<T::Value>(self.table.get_int(index))?;
        seed.deserialize(element).map(Some).map_err(|fault| fault.under(index.into()))
    }
}

struct Entries<'a, I> {
    parent: Deserializer<'a>,
    entries: I,
    current: (Value, Value),
}

impl<'de, I: Iterator<Item = (Value, Value)>> de::MapAccess<'de> for Entries<'_, I> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        let Some(entry) = self.entries.next() else { return Ok(None) };
        self.current = entry;
        seed.deserialize(self.parent.child::<K::Value>(entry.0)?).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (key, value) = self.current;
        seed.deserialize(self.parent.child::<V::Value>(value)?).map_err(|fault| fault.under(key))
    }
}

struct Variant<'a> {
    name: Deserializer<'a>,
    data: Deserializer<'a>,
}

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self)> {
        Ok((seed.deserialize(self.name)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = Fault;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        seed.deserialize(self.data).map_err(|fault| fault.under(self.name.value))
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        self.data.sequence(length, visitor).map_err(|fault| fault.under(self.name.value))
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &[&str], visitor: V) -> Result<V::Value> {
        de::Deserializer::deserialize_any(self.data, visitor).map_err(|fault| fault.under(self.name.value))
    }
}
