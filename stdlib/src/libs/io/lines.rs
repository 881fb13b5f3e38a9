//! `io.lines` and `file:lines`.
//!
//! An iterator is a call of `file:read` in waiting: its upvalues are that call's arguments.

use perilune_vm::{Native, Result, Value, Vm};

use super::opening::open_if_path;
use super::place::Place;
use super::read::read;

/// The most formats that an iterator takes.
const MAX_FORMATS: usize = 250;

/// What an iterator does with its file. This is its data word.
enum AtEnd {
    LeaveOpen,
    Close,
}

/// `io.lines`.
pub fn of_path(vm: &mut Vm) -> Result<usize> {
    if open_if_path(vm, c"r")? {
        let iterator = new_iterator(vm, AtEnd::Close)?;
        // The fourth value is what a generic `for` closes when it is left early.
        for result in [iterator.into(), Value::NIL, Value::NIL, vm.arg(1)] {
            vm.push(result);
        }
        return Ok(4);
    }
    if !vm.arg(1).is_nil() {
        return Err(vm.type_error(1, "string"));
    }
    let input = Place::DefaultInput.value(vm)?;
    vm.set_arg_count(vm.arg_count().max(1));
    vm.set_arg(1, input);
    of_file(vm)
}

/// `file:lines`.
pub fn of_file(vm: &mut Vm) -> Result<usize> {
    Place::Receiver.file(vm)?;
    let iterator = new_iterator(vm, AtEnd::LeaveOpen)?;
    vm.ret(iterator)
}

fn new_iterator(vm: &mut Vm, at_end: AtEnd) -> Result<Native> {
    vm.arg_check(vm.arg_count() - 1 <= MAX_FORMATS, MAX_FORMATS + 2, "too many arguments")?;
    Ok(vm.new_native_from_slots(step, at_end as usize, vm.thread, vm.arg_slots())?)
}

fn step(vm: &mut Vm) -> Result<usize> {
    let iterator = vm.current_native();
    let file = Place::Iterator.file(vm)?;
    vm.set_arg_count(0);
    vm.reserve(iterator.upvalue_count(), "too many arguments")?;
    for index in 0..iterator.upvalue_count() {
        vm.push(iterator.upvalue(index));
    }
    let count = read(vm, &file.stream, Place::Iterator.first_operand())?;
    let first = vm.arg_count() + 1 - count;
    if vm.arg(first).is_truthy() {
        return Ok(count);
    }
    if let Some(message) = vm.arg(first + 1).as_string() {
        return Err(vm.error(message.bytes()));
    }
    if iterator.data.get() == AtEnd::Close as usize {
        file.handle.close(vm)?;
    }
    Ok(0)
}
