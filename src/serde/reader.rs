//! Reading Lua values as serde's data model has them, for `de` and `serializable`.
//!
//! The state is only read, so there is no safe point and nothing needs a root.

use super::allowance::Allowance;
use super::fault::{Fault, Result};
use super::marks::{Mark, WideInteger};
use super::{Fallback, SerdeOptions};
use crate::State;
use crate::userdata::peek;
use perilune_vm::{Table, Value, View};
use serde::de::Error as _;
use std::cell::RefCell;
use std::cmp::Ordering;

/// One conversion.
pub(super) struct Reader<'a> {
    lua: &'a State,
    options: SerdeOptions,
    allowance: Allowance<'a>,
    /// The tables that are being read, outermost first, if cycles are looked for.
    ancestors: RefCell<Vec<Table>>,
}

/// A value within a conversion.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    reader: &'a Reader<'a>,
    pub value: Value,
    /// The number of tables that it is in.
    depth: u32,
}

/// What a value is to serde.
pub(super) enum Form<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Wide(WideInteger),
    Float(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
    /// With its length.
    Sequence(Table, i64),
    Map(Table),
    Some(Node<'a>),
    Unsupported,
}

impl<'a> Reader<'a> {
    /// Runs `body` on `value`, under the limits.
    pub fn read<T>(
        lua: &State,
        value: &crate::Value,
        options: SerdeOptions,
        body: impl FnOnce(Node<'_>) -> T,
    ) -> crate::Result<T> {
        lua.reading(|| {
            let reader =
                Reader { lua, options, allowance: Allowance::new(lua), ancestors: RefCell::default() };
            let value = value.to_raw(lua)?;
            let is_dropped = options.unsupported != Fallback::Error && !reader.is_supported(value);
            let result =
                body(Node { reader: &reader, value: if is_dropped { Value::NIL } else { value }, depth: 0 });
            // The Rust type may have turned the fault into another, or made do without the value.
            if lua.vm.signals.is_stopped() { Err(lua.take_stop()) } else { Ok(result) }
        })
    }

    fn is_supported(&self, value: Value) -> bool {
        match value.view() {
            View::Bool(_) | View::Int(_) | View::Float(_) | View::String(_) | View::Table(_) => true,
            _ => is_null(value) || peek::<WideInteger>(self.lua, value).is_some(),
        }
    }
}

pub(super) fn is_null(value: Value) -> bool {
    value.is_nil() || matches!(value.view(), View::Pointer(pointer) if pointer.is_null())
}

/// Booleans, numbers and strings are each in rising order. All other keys are equal.
fn compare_keys(left: Value, right: Value) -> Ordering {
    let rank = |key: Value| match key.view() {
        View::Bool(value) => u8::from(value),
        View::Int(_) | View::Float(_) => 2,
        View::String(_) => 3,
        _ => 4,
    };
    // A float key has no integer's value, so rounding never makes it equal to one. Nor is it NaN.
    let size = |key: Value| (key.as_number().and(key.to_float()), key.as_int());
    let bytes = |key: Value| key.as_string().map(|string| string.bytes());
    let by_size = || size(left).partial_cmp(&size(right)).unwrap_or(Ordering::Equal);
    rank(left).cmp(&rank(right)).then_with(by_size).then_with(|| bytes(left).cmp(&bytes(right)))
}

impl<'a> Node<'a> {
    /// For a key or value in this table, which is to become a `T`.
    pub fn child<T>(self, value: Value) -> Result<Self> {
        self.reader.allowance.visit(value, size_of::<T>())?;
        if self.depth >= self.reader.options.max_depth {
            return Err(Fault::custom(self.reader.options.too_deep()));
        }
        Self { value, depth: self.depth + 1, ..self }.nested()
    }

    /// For the next level of a Rust type. Options and newtypes can nest without any table doing so.
    pub fn nested(self) -> Result<Self> {
        self.reader.lua.check_depth().map_err(Fault::custom)?;
        Ok(self)
    }

    /// The bytes of a string, which are likely to be copied.
    pub fn bytes(self, string: perilune_vm::Str) -> Result<&'a [u8]> {
        self.reader.allowance.copy(string.len())?;
        Ok(string.bytes())
    }

    pub fn form(self) -> Result<Form<'a>> {
        Ok(match self.value.view() {
            _ if is_null(self.value) => Form::Null,
            View::Bool(value) => Form::Boolean(value),
            View::Int(value) => Form::Integer(value),
            View::Float(value) => Form::Float(value),
            View::String(string) => {
                let bytes = self.bytes(string)?;
                str::from_utf8(bytes).map_or(Form::Bytes(bytes), Form::Text)
            }
            View::Table(table) => match self.content_of_some()? {
                Some(content) => Form::Some(content),
                None => self
                    .length_as_sequence(table)
                    .map_or(Form::Map(table), |length| Form::Sequence(table, length)),
            },
            _ => peek(self.reader.lua, self.value).map_or(Form::Unsupported, |&wide| Form::Wide(wide)),
        })
    }

    /// What it holds, if it is marked as a `Some`.
    pub fn content_of_some(self) -> Result<Option<Self>> {
        let table = self.value.as_table().filter(|&table| self.reader.lua.mark_of(table) == Some(Mark::Some));
        table
            .map(|table| self.child::<()>(self.admit(table, table.get_int(1)).unwrap_or(Value::NIL)))
            .transpose()
    }

    fn length_as_sequence(self, table: Table) -> Option<i64> {
        let mark = self.reader.lua.mark_of(table);
        let (last, count) = self.extent(table).filter(|_| mark != Some(Mark::Map))?;
        (mark == Some(Mark::Sequence) || (last == count && count > 0)).then_some(last)
    }

    /// The greatest key and the number of keys, if all are positive integers.
    pub fn extent(self, table: Table) -> Option<(i64, i64)> {
        self.all_entries(table).try_fold((0, 0), |(last, count), (key, _)| {
            self.reader.lua.host().costs.add_work(1);
            Some((key.as_int().filter(|&key| key > 0)?.max(last), count + 1))
        })
    }

    pub fn all_entries(self, table: Table) -> impl Iterator<Item = (Value, Value)> + 'a {
        let after = move |key| self.reader.lua.vm.next(table, key).ok().flatten();
        std::iter::successors(after(Value::NIL), move |&(key, _)| after(key))
    }

    /// What is to become of a key or value of this node's `table`, if it cannot be read as it is.
    fn fallback(self, table: Table, value: Value) -> Option<Fallback> {
        let Reader { options, ancestors, .. } = self.reader;
        let fallback = match value.as_table() {
            Some(inner) if options.cycles != Fallback::Error => {
                // Reading goes depth first, so what is listed below this depth is still being read.
                let mut ancestors = ancestors.borrow_mut();
                ancestors.truncate(self.depth as usize);
                ancestors.push(table);
                ancestors.contains(&inner).then_some(options.cycles)
            }
            None if options.unsupported != Fallback::Error => {
                (!self.reader.is_supported(value)).then_some(options.unsupported)
            }
            _ => None,
        };
        // What is left out is never visited, and yet takes time.
        fallback.inspect(|_| self.reader.allowance.pass_over())
    }

    /// What is to be read for a value of this node's `table`, if anything.
    pub fn admit(self, table: Table, value: Value) -> Option<Value> {
        match self.fallback(table, value) {
            None => Some(value),
            Some(Fallback::Skip) => None,
            Some(_) => Some(Value::NIL),
        }
    }

    /// The first `length` elements, with their indices.
    pub fn elements(self, table: Table, length: i64) -> impl Iterator<Item = (i64, Value)> + 'a {
        (1..=length).filter_map(move |index| Some((index, self.admit(table, table.get_int(index))?)))
    }

    /// The entries that are to be read, in the order of `next`.
    pub fn admitted(self, table: Table) -> impl Iterator<Item = (Value, Value)> + 'a {
        self.all_entries(table)
            .filter(move |&(key, _)| self.fallback(table, key).is_none())
            .filter_map(move |(key, value)| Some((key, self.admit(table, value)?)))
    }

    /// The same, in the order that has been asked for.
    pub fn entries(self, table: Table) -> Result<impl Iterator<Item = (Value, Value)> + 'a> {
        let mut unsorted = Some(self.admitted(table));
        let mut sorted = Vec::new();
        for entry in unsorted.take_if(|_| self.reader.options.sorts_keys).into_iter().flatten() {
            // Comparing a key reads it.
            self.reader
                .allowance
                .copy(size_of_val(&entry) + entry.0.as_string().map_or(0, |key| key.len()))?;
            sorted.try_reserve(1).map_err(|_| Fault::custom("not enough memory"))?;
            sorted.push(entry);
        }
        sorted.sort_by(|left, right| compare_keys(left.0, right.0));
        Ok(sorted.into_iter().chain(unsorted.into_iter().flatten()))
    }
}
