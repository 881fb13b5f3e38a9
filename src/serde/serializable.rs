//! Giving Lua values to any serializer.
//!
//! A handle can be read only through its state, for which `Serialize` has no parameter. So a wrapper lends
//! the state through the thread, to every handle in what it wraps.

use super::SerdeOptions;
use super::fault::Fault;
use super::marks::WideInteger;
use super::reader::{Form, Node, Reader};
use crate::thread_slot::holding;
use crate::{ByteString, LightUserData, LuaString, State, Table, Value};
use perilune_vm as vm;
use serde::ser::{Error as _, SerializeMap, SerializeSeq};
use serde::{Serialize, Serializer};
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

/// The name of the newtype as which a handle passes to our own serializer, which has the state already.
pub(super) const HANDLE: &str = "$perilune::Value";

thread_local! {
    /// The state of the innermost [`Serializable`] that is at work on this thread.
    static LENT: Cell<Option<(NonNull<State>, SerdeOptions)>> = const { Cell::new(None) };
    /// The value of the [`HANDLE`] that is being serialized.
    pub(super) static PASSED: RefCell<Option<Value>> = const { RefCell::new(None) };
}

/// Runs our own serializer, to which handles pass whatever an outer [`Serializable`] has lent.
pub(super) fn without_loan<T>(body: impl FnOnce() -> T) -> T {
    holding(&LENT, None, body)
}

pub(super) struct Serializable<'a, T: ?Sized> {
    pub lua: &'a State,
    pub value: &'a T,
    pub options: SerdeOptions,
}

impl<T: Serialize + ?Sized> Serialize for Serializable<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        holding(&LENT, Some((NonNull::from(self.lua), self.options)), || self.value.serialize(serializer))
    }
}

/// Anything but `nil`, null, a boolean or a number needs its state: see [`State::serializable`]. In
/// [`State::to_value`] it stays the value that it is.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self, LENT.get()) {
            (Value::Nil, _) => serializer.serialize_none(),
            (&Value::Boolean(value), _) => serializer.serialize_bool(value),
            (&Value::Integer(value), _) => serializer.serialize_i64(value),
            (&Value::Number(value), _) => serializer.serialize_f64(value),
            // SAFETY: the state is in the slot only while a `Serializable` borrows it, on this thread.
            (_, Some((lua, options))) => read(unsafe { lua.as_ref() }, self, options, serializer),
            (_, None) => {
                PASSED.set(Some(self.clone()));
                let result = serializer.serialize_newtype_struct(HANDLE, &WithoutState(self));
                PASSED.set(None);
                result
            }
        }
    }
}

/// As [`Value`].
impl Serialize for Table {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Value::Table(self.clone()).serialize(serializer)
    }
}

/// As [`Value`].
impl Serialize for LuaString {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Value::String(self.clone()).serialize(serializer)
    }
}

impl Serialize for ByteString {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self)
    }
}

/// What any other serializer finds in a [`HANDLE`].
struct WithoutState<'a>(&'a Value);

impl Serialize for WithoutState<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::LightUserData(LightUserData::NULL) => serializer.serialize_none(),
            value => Err(S::Error::custom(format_args!(
                "a Lua {} can be serialized only through `State::serializable`",
                value.type_name()
            ))),
        }
    }
}

fn read<S: Serializer>(
    lua: &State,
    value: &Value,
    options: SerdeOptions,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let fault = Cell::new(None);
    let result = Reader::read(lua, value, options, |node| Part { node, fault: &fault }.serialize(serializer));
    result.map_err(S::Error::custom)?.map_err(|error| fault.take().map_or(error, S::Error::custom))
}

/// A value within one that is being serialized.
struct Part<'a, 'f> {
    node: Node<'a>,
    /// Our own error, which gains its path here, since a serializer's cannot be changed.
    fault: &'f Cell<Option<Fault>>,
}

impl Part<'_, '_> {
    fn fail<E: serde::ser::Error>(&self, fault: Fault) -> E {
        let error = E::custom(&fault);
        self.fault.set(Some(fault));
        error
    }

    /// Has `write` serialize `value`, which is under `key` in this table.
    fn child<E: serde::ser::Error>(
        &self,
        key: vm::Value,
        value: vm::Value,
        write: impl FnOnce(&Self) -> Result<(), E>,
    ) -> Result<(), E> {
        // The output is taken to need as much for a value as Lua does.
        let node = self.node.child::<vm::Value>(value).map_err(|fault| self.fail(fault))?;
        write(&Self { node, fault: self.fault })
            .inspect_err(|_| self.fault.set(self.fault.take().map(|fault| fault.under(key))))
    }

    fn sequence<S: Serializer>(
        &self,
        table: vm::Table,
        length: i64,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        let skipped =
            self.node.all_entries(table).filter(|&(_, value)| self.node.admit(table, value).is_none());
        let mut sequence = serializer.serialize_seq(usize::try_from(length - skipped.count() as i64).ok())?;
        for (index, value) in self.node.elements(table, length) {
            self.child(index.into(), value, |element| sequence.serialize_element(element))?;
        }
        sequence.end()
    }

    fn map<S: Serializer>(&self, table: vm::Table, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.node.admitted(table).count()))?;
        for (key, value) in self.node.entries(table).map_err(|fault| self.fail(fault))? {
            self.child(key, key, |key| map.serialize_key(key))?;
            self.child(key, value, |value| map.serialize_value(value))?;
        }
        map.end()
    }
}

impl Serialize for Part<'_, '_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.node.form().map_err(|fault| self.fail(fault))? {
            Form::Null => serializer.serialize_none(),
            Form::Boolean(value) => serializer.serialize_bool(value),
            Form::Integer(value) => serializer.serialize_i64(value),
            Form::Wide(WideInteger::Positive(value)) => match u64::try_from(value) {
                Ok(value) => serializer.serialize_u64(value),
                Err(_) => serializer.serialize_u128(value),
            },
            Form::Wide(WideInteger::Negative(value)) => serializer.serialize_i128(value),
            Form::Float(value) => serializer.serialize_f64(value),
            Form::Text(text) => serializer.serialize_str(text),
            Form::Bytes(bytes) => serializer.serialize_bytes(bytes),
            Form::Sequence(table, length) => self.sequence(table, length, serializer),
            Form::Map(table) => self.map(table, serializer),
            Form::Some(node) => serializer.serialize_some(&Self { node, fault: self.fault }),
            Form::Unsupported => {
                let name = self.node.value.type_of().name();
                Err(self.fail(serde::de::Error::custom(format_args!("a {name} cannot be serialized"))))
            }
        }
    }
}
