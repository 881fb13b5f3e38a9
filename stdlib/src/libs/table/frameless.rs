//! The frameless forms of the `table` library, for sequences that no metamethod affects.

use perilune_vm::frameless::{Arguments, Frameless};
use perilune_vm::shape::ShapeWord;
use perilune_vm::{Table, Value, frameless};

use super::ELEMENTS_PER_STEP;

/// The elements and the bytes that are joined without counting a step.
const MAX_JOINED_AT_ONCE: usize = 1024;
const MAX_BYTES_AT_ONCE: usize = 1 << 20;

/// Argument 1 and its length, if it is a sequence whose metatable has none of these shape flags. Its
/// elements are all present, so `__index` does not matter.
#[inline(always)]
fn sequence(arguments: Arguments<'_>, flags: u32) -> Option<(Table, i64)> {
    let table = arguments.table(1).filter(|table| table.is_dense())?;
    table.has_no_metamethod(flags).then(|| (table, table.raw_len()))
}

/// Whether a shift from position `at` to the end is too short to count as a step.
#[inline(always)]
fn is_near_end(at: i64, length: i64) -> bool {
    at >= 1 && at <= length && length - at < ELEMENTS_PER_STEP
}

pub const INSERT: Frameless = frameless!(Array, |vm, arguments, _| {
    let (table, length) = sequence(arguments, ShapeWord::LEN_OR_PAIRS | ShapeWord::NEWINDEX)?;
    let (at, value) = match arguments.count() {
        2 => return vm.set_int(table, length + 1, arguments.get(2)).ok(),
        3 => (arguments.integer(2)?, arguments.get(3)),
        _ => return None,
    };
    if at != length + 1 {
        (is_near_end(at, length) && !value.is_nil()).then_some(())?;
        // Only this store can fail.
        vm.set_int(table, length + 1, table.get_int(length)).ok()?;
        vm.shift_elements(table, at, at + 1, length - at);
    }
    vm.set_int(table, at, value).ok()
});

pub const REMOVE: Frameless = frameless!(Array, |vm, arguments, results| {
    let (table, length) = sequence(arguments, ShapeWord::LEN_OR_PAIRS)?;
    let at = arguments.integer_or(2, length)?;
    if length == 0 {
        let has_nothing = (0..=1).contains(&at) && table.metatable().is_none() && table.get_int(at).is_nil();
        return has_nothing.then(|| results.push(Value::NIL))?;
    }
    is_near_end(at, length).then_some(())?;
    results.push(table.get_int(at))?;
    vm.shift_elements(table, at + 1, at, length - at);
    vm.set_int(table, length, Value::NIL).ok()
});

pub const UNPACK: Frameless = frameless!(Length, |_, arguments, results| {
    let table = arguments.table(1).filter(|table| table.metatable().is_none())?;
    let first = arguments.integer_or(2, 1)?;
    let last = if arguments.get(3).is_nil() { table.raw_len() } else { arguments.integer(3)? };
    (first..last.checked_add(1)?).try_for_each(|key| results.push(table.get_int(key)))
});

pub const CONCAT: Frameless = frameless!(Length, |vm, arguments, results| {
    let (table, length) = sequence(arguments, ShapeWord::LEN_OR_PAIRS)?;
    let separator = if arguments.get(2).is_nil() { vm.names.empty } else { arguments.string(2)? };
    let first = usize::try_from(arguments.integer_or(3, 1)?).ok()?.checked_sub(1)?;
    let indices = first..usize::try_from(arguments.integer_or(4, length)?).ok()?;
    (indices.len() <= MAX_JOINED_AT_ONCE).then_some(())?;
    let joined = match indices.len() {
        0 => vm.names.empty,
        1 => table.get_int(indices.end as i64).as_string()?,
        _ => vm.join_elements(table, indices, separator, MAX_BYTES_AT_ONCE)?,
    };
    results.push(joined)
});
