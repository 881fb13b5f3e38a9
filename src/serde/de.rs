//! From Lua to Rust.

use super::fault::{Fault, Result};
use super::marks::WideInteger;
use super::reader::{Form, Node, is_null};
use crate::ByteString;
use perilune_vm::{Table, Value};
use serde::de::{self, DeserializeSeed, Unexpected, Visitor};

impl Node<'_> {
    fn visit_sequence<'de, V: Visitor<'de>>(self, table: Table, length: i64, visitor: V) -> Result<V::Value> {
        let mut elements = Elements { parent: self, elements: self.elements(table, length) };
        let result = visitor.visit_seq(&mut elements)?;
        match elements.elements.next() {
            Some((unread, _)) => {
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
            entries: self.entries(table)?,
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

impl<'de> de::Deserializer<'de> for Node<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.form()? {
            Form::Null => visitor.visit_unit(),
            Form::Boolean(value) => visitor.visit_bool(value),
            Form::Integer(value) => visitor.visit_i64(value),
            Form::Wide(WideInteger::Positive(value)) => match u64::try_from(value) {
                Ok(value) => visitor.visit_u64(value),
                Err(_) => visitor.visit_u128(value),
            },
            Form::Wide(WideInteger::Negative(value)) => visitor.visit_i128(value),
            Form::Float(value) => visitor.visit_f64(value),
            Form::Text(text) => visitor.visit_str(text),
            Form::Bytes(bytes) => visitor.visit_bytes(bytes),
            Form::Sequence(table, length) => self.visit_sequence(table, length, visitor),
            Form::Map(table) => self.visit_map(table, visitor),
            Form::Some(content) => visitor.visit_some(content),
            Form::Unsupported => {
                Err(de::Error::invalid_type(Unexpected::Other(self.value.type_of().name()), &visitor))
            }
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
        match self.content_of_some()? {
            Some(content) => visitor.visit_some(content),
            None if is_null(self.value) => visitor.visit_none(),
            None => visitor.visit_some(self.nested()?),
        }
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
        let entries = self.value.as_table().map(|table| self.admitted(table).take(2).collect::<Vec<_>>());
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

struct Elements<'a, I> {
    parent: Node<'a>,
    elements: I,
}

impl<'de, I: Iterator<Item = (i64, Value)>> de::SeqAccess<'de> for Elements<'_, I> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let Some((index, value)) = self.elements.next() else { return Ok(None) };
        let element = self.parent.child::<T::Value>(value)?;
        seed.deserialize(element).map(Some).map_err(|fault| fault.under(index.into()))
    }
}

struct Entries<'a, I> {
    parent: Node<'a>,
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
    name: Node<'a>,
    data: Node<'a>,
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

/// It takes bytes, a string, or a sequence of bytes.
impl<'de> de::Deserialize<'de> for ByteString {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_byte_buf(BytesVisitor)
    }
}

struct BytesVisitor;

impl<'de> Visitor<'de> for BytesVisitor {
    type Value = ByteString;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a string of bytes")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> std::result::Result<ByteString, E> {
        Ok(bytes.into())
    }

    fn visit_str<E>(self, text: &str) -> std::result::Result<ByteString, E> {
        Ok(text.into())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, bytes: A) -> std::result::Result<ByteString, A::Error> {
        de::Deserialize::deserialize(de::value::SeqAccessDeserializer::new(bytes)).map(ByteString)
    }
}
