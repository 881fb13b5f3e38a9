//! Indexing and assignment to an index, with their [metamethods](super::metamethod).

use super::fault::Fault;
use crate::object::members::is_accessor;
use crate::object::value::tag;
use crate::{Result, Str, Table, Value, Vm};
use perilune_bytecode::Event;

/// The longest chain of `__index` or `__newindex` tables.
const MAX_CHAIN: usize = 2000;

fn fault_at(link: usize, object: Value) -> Fault {
    if link == 0 { Fault::Index(object) } else { Fault::Link(object) }
}

impl Vm {
    /// `object[key]`.
    #[inline]
    pub fn index(&mut self, object: Value, key: Value) -> Result<Value> {
        if let Some(table) = object.as_table() {
            let value = self.raw_get(table, key);
            if !value.is_nil() || table.metatable().is_none() {
                return Ok(value);
            }
        }
        self.index_absent(object, key)
    }

    /// `object[key]`, when `object` itself does not have the key.
    pub fn index_absent(&mut self, mut object: Value, key: Value) -> Result<Value> {
        for link in 0..MAX_CHAIN {
            let handler = self.metamethod(object, Event::Index);
            if handler.is_nil() {
                return if object.is(tag::TABLE) {
                    Ok(Value::NIL)
                } else {
                    Err(self.fault(fault_at(link, object)))
                };
            } else if let Some(member) = key.as_string().and_then(|key| self.member(handler, key)) {
                return if is_accessor(member) {
                    self.call_accessor(member, [object, key])
                } else {
                    Ok(member)
                };
            } else if handler.is_function() {
                return self.metamethod_result(handler, object, key, 0);
            }
            // Each link may compare a long key.
            self.check_stop()?;
            object = handler;
            if let Some(table) = object.as_table() {
                let value = self.raw_get(table, key);
                if !value.is_nil() {
                    return Ok(value);
                }
            }
        }
        Err(self.runtime_error("'__index' chain too long; possible loop"))
    }

    /// `object[key] = value`.
    #[inline]
    pub fn set_index(&mut self, object: Value, key: Value, value: Value) -> Result<()> {
        self.assign(object, key, value, false)
    }

    /// As [`Vm::set_index`], for a key that the program spells out and that may extend a shape.
    #[inline]
    pub fn set_index_constant(&mut self, object: Value, key: Str, value: Value) -> Result<()> {
        self.assign(object, key.into(), value, true)
    }

    fn assign(&mut self, mut object: Value, key: Value, value: Value, is_constant: bool) -> Result<()> {
        for link in 0..MAX_CHAIN {
            let handler = self.metamethod(object, Event::NewIndex);
            match object.as_table() {
                Some(table) if handler.is_nil() || !self.raw_get(table, key).is_nil() => {
                    let store = |vm: &mut Vm| match key.as_string().filter(|_| is_constant) {
                        Some(key) => Ok(vm.set_constant_key(table, key, value)?),
                        None => vm.raw_set(table, key, value),
                    };
                    return self.retrying_with([object, key, value], store);
                }
                None if handler.is_nil() => return Err(self.fault(fault_at(link, object))),
                _ if handler.is_function() => {
                    let member = key.as_string().and_then(|key| self.member(handler, key));
                    if let Some(setter) = member.filter(|&member| is_accessor(member)) {
                        return self.call_accessor(setter, [object, key, value]).map(drop);
                    }
                    return self.call_metamethod(handler, &[object, key, value], 0, 0);
                }
                _ => object = handler,
            }
            // Each link may compare a long key.
            self.check_stop()?;
        }
        Err(self.runtime_error("'__newindex' chain too long; possible loop"))
    }

    /// A raw store under any key. A nil or NaN key is an error.
    #[inline]
    pub fn raw_set(&mut self, table: Table, key: Value, value: Value) -> Result<()> {
        if key.is_nil() || key.as_float().is_some_and(f64::is_nan) {
            return Err(self.runtime_error(if key.is_nil() {
                "table index is nil"
            } else {
                "table index is NaN"
            }));
        }
        Ok(self.set_valid_key(table, key, value)?)
    }
}
