//! Loads and stores under keys that are integers or variables.

use super::PLAIN;
use super::running::store_result;
use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::object::table::PINNED;
use crate::object::value::tag;
use crate::{Result, Value, Vm};
use perilune_bytecode::{Event, number};

#[inline(always)]
pub(super) fn element(object: Value, key: Value) -> Option<Value> {
    let table = object.as_table()?;
    Some(table.element(table.array_index(key.as_int()?)?)).filter(|value| !value.is_nil())
}

fn kind_of_key(key: Value) -> u32 {
    match key.tag() {
        tag::INT => seen::OTHER_INT,
        tag::STRING => seen::STRINGS,
        _ => seen::OTHER_KEY,
    }
}

/// A key as tables have it, and the profile's bit if that has made an integer of a float.
#[inline(always)]
fn normalised(key: Value) -> (Value, u32) {
    key.as_float().and_then(number::float_to_int).map_or((key, 0), |int| (int.into(), seen::FLOAT_KEY))
}

/// Finds a key without a metamethod, and tells how for the profile.
#[inline(never)]
pub(super) fn look_up_key(vm: &Vm, object: Value, key: Value) -> Option<(Value, u32)> {
    let table = object.as_table()?;
    let hashed = |value: Value, how: u32| (value, if value.is_nil() { how } else { how | seen::IN_HASH });
    let (value, how) = match (key.as_string(), normalised(key)) {
        (Some(key), _) if !key.is_interned() => (vm.get_str(table, key), seen::STRINGS),
        (Some(key), _) => match table.field(&vm.shapes, key) {
            Some(field) => (field.get(), seen::STRINGS | seen::IN_SLOTS),
            None => hashed(table.get_open(key), seen::STRINGS),
        },
        (None, (key, how)) => match key.as_int().and_then(|key| table.array_index(key)) {
            Some(index) => (table.element(index), how | seen::EDGE),
            None => hashed(vm.raw_get(table, key), how | kind_of_key(key)),
        },
    };
    match table.metatable() {
        Some(meta) if value.is_nil() => {
            let handler = vm.meta_event(meta, Event::Index);
            let value = if handler.is_nil() { handler } else { vm.index_through(handler, key)? };
            Some((value, how | seen::METATABLE))
        }
        _ => Some((value, how)),
    }
}

#[inline(never)]
pub(super) fn get_key(vm: &mut Vm, insn: &Insn, object: Value, key: Value) -> Result<()> {
    use crate::object::code::Exec::{GetI, GetTable};
    if matches!(insn.op(), GetI | GetTable) {
        insn.note(if object.is(tag::TABLE) { kind_of_key(key) | seen::METATABLE } else { seen::OTHER });
        vm.record_handler([object; 2], Event::Index);
    }
    vm.thread.set_top_to_frame_end();
    let value = vm.index(object, key)?;
    store_result(vm, insn, value);
    Ok(())
}

/// Overwrites or appends an array element, and tells which.
#[inline(always)]
pub(super) fn store_element(vm: &mut Vm, object: Value, key: Value, value: Value) -> Option<u32> {
    let table = object.as_table().filter(|&table| !value.is_nil() && table.has_no_newindex())?;
    let index = (key.as_int()? as u64).wrapping_sub(1);
    let how = if index < u64::from(table.border.get()) {
        seen::ARRAY
    } else if table.try_extend(index) {
        seen::EDGE
    } else {
        return None;
    };
    vm.store_element(table, index as usize, value);
    Some(if table.metatable().is_some() { how | seen::METATABLE } else { how })
}

/// Replaces the value of a string or an integer that is present, beyond the border, and tells how.
#[inline(never)]
pub(super) fn overwrite_key(vm: &mut Vm, object: Value, key: Value, value: Value) -> Option<u32> {
    let table = object.as_table().filter(|table| table.has_no_newindex())?;
    if let Some(key) = key.as_string() {
        return vm.overwrite_interned(table, key, value).then_some(seen::STRINGS);
    }
    let how = if table.metatable().is_some() { seen::OTHER_INT | seen::METATABLE } else { seen::OTHER_INT };
    let key = key.as_int().filter(|_| !value.is_nil())?;
    match table.array_index(key) {
        Some(index) => (!table.element(index).is_nil()).then(|| vm.store_element(table, index, value)),
        None => vm.overwrite_hashed_int(table, key, value),
    }
    .and(Some(how))
}

#[inline(never)]
pub(super) fn set_key<const MODE: u8>(
    vm: &mut Vm,
    insn: &Insn,
    object: Value,
    key: Value,
    value: Value,
) -> Result<()> {
    vm.thread.set_top_to_frame_end();
    let is_valid = !key.is_nil() && !key.as_float().is_some_and(f64::is_nan);
    let Some(table) = object.as_table().filter(|&table| is_valid && table.has_no_newindex()) else {
        insn.note(seen::OTHER);
        match object.as_table().filter(|&table| MODE != PLAIN && !vm.raw_get(table, key).is_nil()) {
            Some(_) => insn.note(seen::METATABLE),
            None if MODE != PLAIN => vm.record_handler([object; 2], Event::NewIndex),
            None => {}
        }
        return vm.set_index(object, key, value);
    };
    if MODE != PLAIN {
        let next = i64::from(table.border.get()) + 1;
        let (key, converted) = normalised(key);
        let how = match key.as_int() {
            Some(key) if key == next && !value.is_nil() && !table.has_flag(PINNED) => seen::EDGE,
            Some(key) if (1..next).contains(&key) && !value.is_nil() => seen::ARRAY,
            _ => kind_of_key(key),
        };
        insn.note(
            value.tag() | converted | how | if table.metatable().is_some() { seen::METATABLE } else { 0 },
        );
    }
    vm.retrying(|vm| vm.set_valid_key(table, key, value))
}
