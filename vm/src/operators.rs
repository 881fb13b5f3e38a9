//! Indexing and the operators, with their metamethods.
//!
//! These push their calls at the top, which must therefore clear everything live. A metamethod may
//! yield if an instruction asked for the operation, but not if a native function did.

use crate::fault::Fault;
use crate::members::is_accessor;
use crate::shape::ShapeWord;
use crate::string::MAX_SHORT;
use crate::thread::flag;
use crate::tier::TYPE_METATABLES;
use crate::value::tag;
use crate::{Result, Str, Table, Value, Vm};
use perilune_bytecode::{ArithError, ArithOp, Event, number};
use perilune_gc::OutOfMemory;
use std::cmp::Ordering;

/// The longest chain of `__index` or `__newindex` tables.
const MAX_CHAIN: usize = 2000;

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

    /// Sets the metatable of a table or userdata, or of all values of another type.
    pub fn set_metatable(&mut self, value: Value, metatable: Option<Table>) -> Result<(), OutOfMemory> {
        if let Some(table) = value.as_table() {
            return self.set_table_metatable(table, metatable);
        }
        if let Some(userdata) = value.as_userdata() {
            if metatable.is_some_and(|meta| !self.meta_event(meta, Event::Gc).is_nil()) {
                self.register_finalizer(value)?;
            }
            userdata.meta.set(metatable);
            self.barrier(userdata);
        } else {
            if !value.is(tag::STRING) {
                self.invalidate(TYPE_METATABLES);
            }
            self.type_metatables[value.type_of() as usize] = metatable;
        }
        Ok(())
    }

    /// A metamethod in a metatable; nil if absent.
    #[inline(always)]
    pub fn meta_event(&self, metatable: Table, event: Event) -> Value {
        let shape = metatable.shape.get();
        let needs = match event {
            Event::Index => match self.shapes.index_slot(shape) {
                // SAFETY: the slot is the shape's.
                Some(slot) => return unsafe { metatable.slot(slot) },
                None => ShapeWord::OPEN,
            },
            Event::NewIndex => ShapeWord::NEWINDEX,
            Event::Eq => ShapeWord::EQ,
            Event::Len => ShapeWord::LEN_OR_PAIRS,
            Event::Gc | Event::Mode => ShapeWord::SPECIAL,
            _ => u32::MAX,
        };
        if shape.has(needs) {
            self.get_short(metatable, self.names.events[event as usize])
        } else {
            Value::NIL
        }
    }

    /// A value's metamethod; nil if absent.
    #[inline(always)]
    pub fn metamethod(&self, value: Value, event: Event) -> Value {
        self.metatable_of(value).map_or(Value::NIL, |meta| self.meta_event(meta, event))
    }

    /// Calls a metamethod, and leaves `wanted` results on top.
    fn call_metamethod(
        &mut self,
        handler: Value,
        arguments: &[Value],
        wanted: i32,
        flags: u32,
    ) -> Result<()> {
        let thread = self.thread;
        self.ensure_slots(thread.height() + 4)?;
        thread.push(handler);
        arguments.iter().for_each(|&argument| thread.push(argument));
        let is_native = u32::from(!thread.frame().is_lua());
        thread.unyieldable.set(thread.unyieldable.get() + is_native);
        let result = self.call_yieldable(arguments.len(), wanted, flags);
        thread.unyieldable.set(thread.unyieldable.get() - is_native);
        result
    }

    fn metamethod_result(&mut self, handler: Value, a: Value, b: Value, flags: u32) -> Result<Value> {
        self.call_metamethod(handler, &[a, b], 1, flags)?;
        Ok(self.thread.pop())
    }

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
        for _ in 0..MAX_CHAIN {
            let handler = self.metamethod(object, Event::Index);
            if handler.is_nil() {
                return if object.is(tag::TABLE) {
                    Ok(Value::NIL)
                } else {
                    Err(self.fault(Fault::Index(object)))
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
            if let Some(value) =
                object.as_table().map(|table| self.raw_get(table, key)).filter(|value| !value.is_nil())
            {
                return Ok(value);
            }
        }
        Err(self.runtime_error("'__index' chain too long; possible loop"))
    }

    /// `object[key]`, if that takes only a few tables and raises no error.
    #[inline]
    pub fn index_without_calls(&self, object: Value, key: Value) -> Option<Value> {
        let mut holder = if object.is(tag::TABLE) { object } else { self.metamethod(object, Event::Index) };
        if let Some(key) = key.as_string().filter(|key| key.is_short() && !holder.is_nil()) {
            return self.inherited(holder, key);
        }
        for _ in 0..16 {
            let value = self.raw_get(holder.as_table()?, key);
            holder = if value.is_nil() { self.metamethod(holder, Event::Index) } else { Value::NIL };
            if holder.is_nil() {
                return Some(value);
            }
        }
        None
    }

    /// The short `key` as found from an `__index` value, if that takes only a few tables.
    #[inline(always)]
    pub fn inherited(&self, mut handler: Value, key: Str) -> Option<Value> {
        for _ in 0..16 {
            let Some(table) = handler.as_table() else { return handler.is_nil().then_some(Value::NIL) };
            let value = self.get_short(table, key);
            match table.metatable() {
                Some(metatable) if value.is_nil() => handler = self.meta_event(metatable, Event::Index),
                _ => return Some(value),
            }
        }
        None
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
        for _ in 0..MAX_CHAIN {
            let handler = self.metamethod(object, Event::NewIndex);
            match object.as_table() {
                Some(table) if handler.is_nil() || !self.raw_get(table, key).is_nil() => {
                    let store = |vm: &mut Vm| match key.as_string().filter(|_| is_constant) {
                        Some(key) => Ok(vm.set_constant_key(table, key, value)?),
                        None => vm.raw_set(table, key, value),
                    };
                    return self.retrying_with([object, key, value], store);
                }
                None if handler.is_nil() => return Err(self.fault(Fault::Index(object))),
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

    fn either_metamethod(&self, a: Value, b: Value, event: Event) -> Value {
        Some(self.metamethod(a, event))
            .filter(|handler| !handler.is_nil())
            .unwrap_or_else(|| self.metamethod(b, event))
    }

    /// An arithmetic or bitwise operator. A unary one takes its operand twice.
    pub fn arith(&mut self, op: ArithOp, a: Value, b: Value) -> Result<Value> {
        let error = match a.as_number().zip(b.as_number()).map(|(a, b)| number::arith(op, a, b)) {
            Some(Ok(result)) => return Ok(result.into()),
            Some(Err(error @ (ArithError::DivideByZero | ArithError::ModuloByZero))) => {
                return Err(self.fault(Fault::Undefined(error, a, b)));
            }
            Some(Err(error)) => Some(error),
            None => None,
        };
        let handler = self.either_metamethod(a, b, op.event());
        if !handler.is_nil() {
            return self.metamethod_result(handler, a, b, 0);
        }
        Err(self.fault(match error {
            Some(error) => Fault::Undefined(error, a, b),
            None => Fault::Arithmetic(op, a, b),
        }))
    }

    /// `#value`.
    #[inline]
    pub fn length(&mut self, value: Value) -> Result<Value> {
        if let Some(string) = value.as_string() {
            return Ok((string.len() as i64).into());
        }
        match (self.metamethod(value, Event::Len), value.as_table()) {
            (handler, _) if !handler.is_nil() => self.metamethod_result(handler, value, value, 0),
            (_, Some(table)) => Ok(table.raw_len().into()),
            _ => Err(self.fault(Fault::Length(value))),
        }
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

    /// `a == b`.
    pub fn equals(&mut self, a: Value, b: Value) -> Result<bool> {
        if a.raw_equals(b) {
            return Ok(true);
        }
        let handler = self.equality_handler(a, b);
        Ok(!handler.is_nil() && self.metamethod_result(handler, a, b, 0)?.is_truthy())
    }

    /// `a < b`.
    #[inline]
    pub fn less_than(&mut self, a: Value, b: Value) -> Result<bool> {
        if let (Some(a), Some(b)) = (a.as_number(), b.as_number()) {
            return Ok(number::less_than(a, b));
        }
        self.order(a, b, Event::Lt)
    }

    /// `a <= b`.
    #[inline]
    pub fn less_equal(&mut self, a: Value, b: Value) -> Result<bool> {
        if let (Some(a), Some(b)) = (a.as_number(), b.as_number()) {
            return Ok(number::less_equal(a, b));
        }
        self.order(a, b, Event::Le)
    }

    fn order(&mut self, a: Value, b: Value, event: Event) -> Result<bool> {
        if let (Some(a), Some(b)) = (a.as_string(), b.as_string()) {
            // A library function may compare many huge strings between its polls.
            if !a.is_short() {
                self.check_stop()?;
            }
            let order = compare_strings(a, b);
            return Ok(if event == Event::Lt { order.is_lt() } else { order.is_le() });
        }
        let result = match (self.either_metamethod(a, b, event), self.either_metamethod(b, a, Event::Lt)) {
            (handler, _) if !handler.is_nil() => self.metamethod_result(handler, a, b, 0),
            (_, handler) if !handler.is_nil() => self.metamethod_result(handler, b, a, flag::NEGATED),
            _ => Err(self.fault(Fault::Order(a, b))),
        };
        result.map(Value::is_truthy)
    }

    /// Replaces the top `count` values, one or more, with their concatenation.
    pub fn concat(&mut self, mut count: usize) -> Result<()> {
        const TEXT: u32 = tag::STRING | tag::NUMBER;
        let thread = self.thread;
        while count > 1 {
            let height = thread.height();
            let operands = thread.slots(height - count..height);
            let run = operands.iter().rev().take_while(|operand| operand.is(TEXT)).count();
            let (used, result) = if run >= 2 {
                (run, self.retrying(|vm| vm.join_values(thread.slots(height - run..height)))?.into())
            } else {
                let (a, b) = (operands[count - 2], operands[count - 1]);
                let handler = self.either_metamethod(a, b, Event::Concat);
                if handler.is_nil() {
                    return Err(self.fault(Fault::Concatenate(a, b)));
                }
                (2, self.metamethod_result(handler, a, b, 0)?)
            };
            thread.set_height(height - used);
            thread.push(result);
            count -= used - 1;
        }
        Ok(())
    }

    /// Strings and numbers joined.
    pub fn join_values(&mut self, values: &[Value]) -> Result<Str, OutOfMemory> {
        /// Short pieces are gathered here, which saves formatting numbers twice.
        const ROOM: usize = 4 * MAX_SHORT;
        let (mut buffer, mut length) = ([0; ROOM], 0usize);
        let mut gather = |piece: &[u8]| {
            let end = length.saturating_add(piece.len());
            if end <= ROOM {
                buffer[length..end].copy_from_slice(piece);
            }
            length = end;
        };
        values.iter().for_each(|&value| with_text(value, &mut gather));
        if length <= ROOM {
            return self.new_string(&buffer[..length]);
        }
        self.write_long_string(length, |writer| {
            values.iter().for_each(|&value| with_text(value, &mut *writer))
        })
    }
}

#[inline(always)]
fn with_text(value: Value, mut take: impl FnMut(&[u8])) {
    match (value.as_string(), value.as_number()) {
        (Some(string), _) => take(string.bytes()),
        (_, Some(number)) => take(&crate::numeral::format(number)),
        _ => {}
    }
}

/// The order of two strings, by bytes.
#[inline]
pub fn compare_strings(a: Str, b: Str) -> Ordering {
    // Most strings differ early, and then this spares a call of `memcmp`.
    let ([a_first, a_second], [b_first, b_second]) = (a.leading_words(), b.leading_words());
    if a_first != b_first {
        a_first.cmp(&b_first)
    } else if a_second != b_second {
        a_second.cmp(&b_second)
    } else if a == b {
        Ordering::Equal
    } else {
        a.bytes().cmp(b.bytes())
    }
}
