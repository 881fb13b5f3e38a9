//! From Rust to Lua.

use super::SerdeOptions;
use super::marks::{Mark, WideInteger};
use super::serializable::{HANDLE, PASSED};
use crate::{Error, ErrorKind, IntoLua, LightUserData, Result, State, Table, Value};
use serde::{Serialize, ser};

pub(super) struct Serializer<'a> {
    pub lua: &'a mut State,
    pub options: SerdeOptions,
    pub depth: u32,
}

/// A table that is being filled.
pub(super) struct Filling<'a> {
    lua: &'a mut State,
    options: SerdeOptions,
    depth: u32,
    table: Table,
    /// The variant whose data it is.
    variant: Option<&'static str>,
    length: i64,
    key: Value,
}

impl<'a> Serializer<'a> {
    fn table(self, elements: usize, fields: usize, variant: Option<&'static str>) -> Result<Filling<'a>> {
        let Self { lua, options, depth } = self;
        if depth >= options.max_depth {
            return Err(Error::with_text(ErrorKind::Conversion, options.too_deep()));
        }
        let table = lua.create_table_with(elements, fields)?;
        Ok(Filling { lua, options, depth: depth + 1, table, variant, length: 0, key: Value::Nil })
    }

    fn sequence(self, length: usize, variant: Option<&'static str>) -> Result<Filling<'a>> {
        let filling = self.table(length, 0, variant)?;
        if filling.options.marks_tables {
            filling.lua.mark(&filling.table, Mark::Sequence)?;
        }
        Ok(filling)
    }

    fn null(self) -> Result<Value> {
        Ok(if self.options.keeps_null { Value::LightUserData(LightUserData::NULL) } else { Value::Nil })
    }

    fn is_taken_for_none(&self, value: &Value) -> Result<bool> {
        Ok(match value {
            Value::Table(table) => self.lua.mark_of(table.raw(self.lua)?) == Some(Mark::Some),
            _ => *value == Value::LightUserData(LightUserData::NULL),
        })
    }
}

impl Filling<'_> {
    fn convert(&mut self, value: &(impl Serialize + ?Sized)) -> Result<Value> {
        self.lua.spend(0)?;
        self.lua.check_depth()?;
        value.serialize(Serializer { lua: self.lua, options: self.options, depth: self.depth })
    }

    fn set(&mut self, key: impl IntoLua, value: &(impl Serialize + ?Sized)) -> Result<()> {
        let value = self.convert(value)?;
        self.table.raw_set(self.lua, key, value)
    }

    fn append(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.length += 1;
        self.set(self.length, value)
    }

    fn finish(self) -> Result<Value> {
        Ok(Value::Table(match self.variant {
            Some(variant) => self.lua.create_table_from([(variant, self.table)])?,
            None => self.table,
        }))
    }
}

macro_rules! scalars {
    ($($method:ident $type:ty,)*) => {$(
        fn $method(self, value: $type) -> Result<Value> {
            value.into_lua(self.lua)
        }
    )*};
}

impl<'a> ser::Serializer for Serializer<'a> {
    type Ok = Value;
    type Error = Error;
    type SerializeSeq = Filling<'a>;
    type SerializeTuple = Filling<'a>;
    type SerializeTupleStruct = Filling<'a>;
    type SerializeTupleVariant = Filling<'a>;
    type SerializeMap = Filling<'a>;
    type SerializeStruct = Filling<'a>;
    type SerializeStructVariant = Filling<'a>;

    scalars! {
        serialize_bool bool, serialize_char char, serialize_str &str, serialize_f32 f32, serialize_f64 f64,
        serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64,
        serialize_u8 u8, serialize_u16 u16, serialize_u32 u32,
    }

    fn serialize_u64(self, value: u64) -> Result<Value> {
        self.serialize_u128(value.into())
    }

    fn serialize_u128(self, value: u128) -> Result<Value> {
        let is_wide = self.options.keeps_wide_integers && i64::try_from(value).is_err();
        if is_wide { WideInteger::Positive(value).into_lua(self.lua) } else { value.into_lua(self.lua) }
    }

    fn serialize_i128(self, value: i128) -> Result<Value> {
        let is_wide = self.options.keeps_wide_integers && i64::try_from(value).is_err();
        match u128::try_from(value) {
            Ok(positive) => self.serialize_u128(positive),
            Err(_) if is_wide => WideInteger::Negative(value).into_lua(self.lua),
            Err(_) => value.into_lua(self.lua),
        }
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<Value> {
        self.lua.create_string(bytes).map(Value::String)
    }

    fn serialize_none(self) -> Result<Value> {
        self.null()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Value> {
        self.lua.check_depth()?;
        let content = value.serialize(Serializer { lua: self.lua, ..self })?;
        if !(self.options.keeps_null && self.is_taken_for_none(&content)?) {
            return Ok(content);
        }
        let wrapper = self.lua.create_sequence_from([content])?;
        self.lua.mark(&wrapper, Mark::Some)?;
        Ok(Value::Table(wrapper))
    }

    fn serialize_unit(self) -> Result<Value> {
        self.null()
    }

    fn serialize_unit_struct(self, _: &'static str) -> Result<Value> {
        self.null()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Result<Value> {
        variant.into_lua(self.lua)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Result<Value> {
        if name == HANDLE
            && let Some(passed) = PASSED.take()
        {
            // This checks that it is of the state.
            return passed.into_lua(self.lua);
        }
        self.lua.check_depth()?;
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<Value> {
        let mut filling = self.table(0, 1, None)?;
        match filling.convert(value)? {
            // A table cannot hold nil, so the name stands alone.
            Value::Nil => variant.into_lua(filling.lua),
            data => filling.table.raw_set(filling.lua, variant, data).and_then(|()| filling.finish()),
        }
    }

    fn serialize_seq(self, length: Option<usize>) -> Result<Filling<'a>> {
        self.sequence(length.unwrap_or(0), None)
    }

    fn serialize_tuple(self, length: usize) -> Result<Filling<'a>> {
        self.sequence(length, None)
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Result<Filling<'a>> {
        self.sequence(length, None)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
        length: usize,
    ) -> Result<Filling<'a>> {
        self.sequence(length, Some(name))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Filling<'a>> {
        self.table(0, 0, None)
    }

    fn serialize_struct(self, _: &'static str, length: usize) -> Result<Filling<'a>> {
        self.table(0, length, None)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
        length: usize,
    ) -> Result<Filling<'a>> {
        self.table(0, length, Some(name))
    }
}

macro_rules! compounds {
    ($($trait:ident $method:ident($($key:ident)?) $fill:ident,)*) => {$(
        impl ser::$trait for Filling<'_> {
            type Ok = Value;
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Result<()> {
                self.$fill($($key,)? value)
            }

            fn end(self) -> Result<Value> {
                self.finish()
            }
        }
    )*};
}

compounds! {
    SerializeSeq serialize_element() append,
    SerializeTuple serialize_element() append,
    SerializeTupleStruct serialize_field() append,
    SerializeTupleVariant serialize_field() append,
    SerializeStruct serialize_field(key) set,
    SerializeStructVariant serialize_field(key) set,
}

impl ser::SerializeMap for Filling<'_> {
    type Ok = Value;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.key = self.convert(key)?;
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let key = std::mem::take(&mut self.key);
        self.set(key, value)
    }

    fn end(self) -> Result<Value> {
        if self.options.marks_tables && !self.table.raw(self.lua)?.get_int(1).is_nil() {
            self.lua.mark(&self.table, Mark::Map)?;
        }
        self.finish()
    }
}
