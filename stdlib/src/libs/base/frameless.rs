//! The frameless forms of the basic functions.

use perilune_vm::frameless;
use perilune_vm::frameless::Frameless;
use perilune_vm::shape::ShapeWord;

pub const ASSERT: Frameless = frameless!(Nothing, |_, arguments, results| {
    arguments.get(1).is_truthy().then_some(())?;
    arguments.from(1).try_for_each(|value| results.push(value))
});

pub const GETMETATABLE: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let metatable = vm.visible_metatable(arguments.any(1)?);
    let special = metatable.filter(|meta| meta.shape.get().has(ShapeWord::SPECIAL));
    let substitute = special.map(|meta| vm.get_str(meta, vm.names.metatable));
    results.push(substitute.filter(|value| !value.is_nil()).unwrap_or(metatable.into()))
});

pub const SETMETATABLE: Frameless = frameless!(Metatable, |vm, arguments, results| {
    let table = arguments.table(1)?;
    let metatable = arguments.table(2)?;
    // Changing a watched table would discard code.
    let is_plain = table.metatable().is_none() && !table.shape.get().has(ShapeWord::WATCHED);
    is_plain.then_some(())?;
    vm.set_table_metatable(table, Some(metatable)).ok()?;
    results.push(table)
});

pub const RAWEQUAL: Frameless = frameless!(Nothing, |_, arguments, results| results
    .push(arguments.any(1)?.raw_equals(arguments.any(2)?)));

pub const RAWGET: Frameless = frameless!(Nothing, |vm, arguments, results| results
    .push(vm.raw_get(arguments.table(1).filter(|table| !table.is_frozen())?, arguments.any(2)?)));

pub const SELECT: Frameless = frameless!(Nothing, |_, arguments, results| {
    if arguments.string(1).is_some_and(|selector| selector.bytes() == b"#") {
        return results.push(arguments.count() as i64 - 1);
    }
    let index = arguments.integer(1).filter(|index| (1..=i64::from(i32::MAX)).contains(index))?;
    arguments.from(index as usize + 1).try_for_each(|value| results.push(value))
});

pub const TONUMBER: Frameless = frameless!(Nothing, |_, arguments, results| {
    let value = arguments.any(1)?;
    if arguments.get(2).is_nil() {
        return results.push(value.to_number());
    }
    let base = arguments.integer(2).filter(|base| (2..=36).contains(base))?;
    results.push(super::integer_in_base(value.as_string()?.bytes(), base))
});

pub const TYPE: Frameless = frameless!(Nothing, |vm, arguments, results| results
    .push(vm.names.types[arguments.any(1)?.type_of() as usize]));
