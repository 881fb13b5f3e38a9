//! Safe functions refuse the arguments with which they would touch memory that is not theirs.

use perilune_vm::shape::ShapeWord;
use perilune_vm::{Options, Value, Vm};

fn state() -> Box<Vm> {
    Vm::new(Options::default()).unwrap()
}

#[test]
#[should_panic(expected = "index out of bounds")]
fn a_word_that_names_no_shape_is_refused() {
    state().shapes.length(ShapeWord::NONE);
}

#[test]
#[should_panic(expected = "valid_slots")]
fn a_place_outside_the_stack_cannot_be_captured() {
    let mut vm = state();
    let _ = vm.capture(vm.thread.slot(1 << 20), 0);
}

#[test]
#[should_panic(expected = "length() == 0")]
fn a_table_that_has_fields_cannot_be_filled() {
    let mut vm = state();
    let table = vm.new_table().unwrap();
    vm.set_field(table, "field", true).unwrap();
    vm.fill_slots(table, ShapeWord::EMPTY, &[]);
}

#[test]
#[should_panic(expected = "is_null")]
fn a_function_without_an_executed_form_cannot_be_started() {
    let mut vm = state();
    let function = vm.load(b"return", b"=test", b"t").unwrap();
    vm.thread.restart_frame(function);
}

#[test]
fn slots_that_grow_without_need_keep_their_values() {
    let mut vm = state();
    let table = vm.new_table().unwrap();
    vm.set_list(table, 0, &[Value::TRUE; 1000]).unwrap();
    vm.set_field(table, "first", 1).unwrap();
    vm.set_field(table, "second", 2).unwrap();
    for _ in 0..300 {
        vm.grow_slots(table).unwrap();
        assert!(table.slot_capacity.get() >= 2);
    }
    assert!(vm.get_field(table, "second").unwrap().is_identical(Value::from(2)));
}
