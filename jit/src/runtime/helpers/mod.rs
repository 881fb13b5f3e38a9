//! The code of the helpers that [`Helper`] declares, and of the slow paths of allocation and barriers.
//!
//! Where a function's safety asks for *values*, each tag and the payload after it must be the two
//! halves of one value whose object, if it has one, is alive.

mod signature;

use super::parking::Parking;
use super::{calls, catching, resuming};
use crate::Jit;
use crate::arch::{self, Pair};
use crate::ir::{Cond, Helper};
use perilune_vm::bytecode::number;
use perilune_vm::constructor::Room;
use perilune_vm::gc::Header;
use perilune_vm::numeral;
use perilune_vm::shape::ShapeWord;
use perilune_vm::{Gc, Str, Table, Upvalue, Value, Vm, callee, compare_strings};

/// Gives each helper its function, with a `_` for each parameter. A helper that is left out, or whose
/// function has other types than its declaration, is a compile error.
macro_rules! functions {
    ($($name:ident => $abi:literal $function:path[$($parameter:ty),*];)*) => {
        $(const _: () = assert!(
            signature::agrees(Helper::$name, $function as unsafe extern $abi fn($($parameter),*) -> _),
            concat!("the function of ", stringify!($name), " does not agree with its declaration")
        );)*

        pub fn address(helper: Helper) -> u64 {
            match helper {
                $(Helper::$name => callee!($abi $function[$($parameter),*]) as u64,)*
                // It is written for compiled code to call, and must see that code's own registers.
                Helper::Yield => arch::yielding::<Parking> as *const () as u64,
                Helper::Leaf(leaf) => (leaf.address)() as u64,
                Helper::Frameless(builtin) => (builtin.frameless.expect("it has a frameless form").address)() as u64,
            }
        }
    };
}

functions! {
    Power => "C" power[_, _];
    FloatModulo => "C" float_modulo[_, _];
    ForCount => "C" for_count[_, _, _];
    CompareNumbers => "C" compare_numbers[_, _, _, _, _];
    CompareStrings => "C" order_strings[_, _];
    RawEqual => "C" raw_equal[_, _, _, _];
    Capture => "C" capture[_, _, _];
    ParseNumber => "C" parse_number[_];
    GetOpen => "C" get_open[_, _];
    GetString => "C" get_string[_, _, _, _];
    GetInteger => "C" get_integer[_, _];
    GetKey => "C" get_key[_, _, _, _];
    Index => "C" index[_, _, _, _, _];
    GetField => "C" get_field[_, _, _];
    NewTable => "C" new_table[_, _, _, _];
    Concat => "C" concat[_, _, _];
    ConcatTwo => "C" concat_two[_, _, _];
    Character => "C" character[_, _];
    NumberToString => "C" number_to_string[_, _, _];
    Next => "C" next[_, _, _, _, _];
    Length => "C" length[_];
    GrowSlots => "C" grow_slots[_, _];
    SetInteger => "C" set_integer[_, _, _, _, _];
    SetList => "C" set_list[_, _, _, _, _];
    SetField => "C" set_field[_, _, _, _, _];
    SetString => "C" set_string[_, _, _, _, _];
    SetKey => "C" set_key[_, _, _, _, _, _];
    MoveValues => "C" move_values[_, _, _];
    CopyVarargs => "C" copy_varargs[_, _, _, _];
    PackVarargs => "C" pack_varargs[_, _, _];
    LookUpVararg => "C" look_up_vararg[_, _, _, _, _];
    SpreadVarargs => "C" spread_varargs[_, _, _, _];
    ListToClose => "C" list_to_close[_, _];
    TakeToClose => "C" take_to_close[_, _];
    NoneToClose => "C" none_to_close[_, _];
    Caught => "C" catching::caught[_];
    CallValue => "C-unwind" calls::call_value[_, _, _, _];
    Resume => "C-unwind" resuming::resume[_, _, _, _];
    Operate => "C-unwind" calls::operate[_, _, _, _];
}

extern "C" fn power(x: f64, y: f64) -> f64 {
    number::power(x, y)
}

extern "C" fn float_modulo(x: f64, y: f64) -> f64 {
    number::float_modulo(x, y)
}

extern "C" fn for_count(start: i64, limit: i64, step: i64) -> u64 {
    if step == 0 { 0 } else { number::for_limit(start, number::Number::Int(limit), step).unwrap_or(0) }
}

/// # Safety
/// It must be given values.
unsafe extern "C" fn compare_numbers(a_tag: u32, a: u64, b_tag: u32, b: u64, cond: u64) -> u64 {
    // SAFETY: the caller has promised it.
    let [a, b] = unsafe { [Value::from_parts(a_tag, a), Value::from_parts(b_tag, b)] };
    let relation = match cond {
        _ if cond == Cond::Less as u64 => number::less_than,
        _ if cond == Cond::LessEqual as u64 => number::less_equal,
        _ => number::equal,
    };
    a.as_number().zip(b.as_number()).is_some_and(|(a, b)| relation(a, b)).into()
}

extern "C" fn order_strings(a: Str, b: Str) -> i64 {
    compare_strings(a, b) as i64
}

/// # Safety
/// It must be given values.
unsafe extern "C" fn raw_equal(a_tag: u32, a: u64, b_tag: u32, b: u64) -> u64 {
    // SAFETY: the caller has promised it.
    let [a, b] = unsafe { [Value::from_parts(a_tag, a), Value::from_parts(b_tag, b)] };
    a.raw_equals(b).into()
}

/// # Safety
/// `slot` must be a slot of the running thread's stack.
unsafe extern "C" fn capture(vm: &mut Vm, slot: *mut Value, flags: u64) -> Upvalue {
    vm.force_allocation(|vm| vm.capture(slot, flags as u8))
}

extern "C" fn parse_number(text: Str) -> Pair {
    Value::from(numeral::parse(text.bytes())).into()
}

extern "C" fn get_open(table: Table, key: Str) -> Pair {
    table.get_open(key).into()
}

extern "C" fn get_string(vm: &mut Vm, table: Table, key: Str, _length: usize) -> Pair {
    vm.get_str(table, key).into()
}

extern "C" fn get_integer(table: Table, key: i64) -> Pair {
    table.get_int(key).into()
}

/// # Safety
/// It must be given a value.
unsafe extern "C" fn get_key(vm: &mut Vm, table: Table, tag: u32, bits: u64) -> Pair {
    // SAFETY: the caller has promised it.
    let key = unsafe { Value::from_parts(tag, bits) };
    vm.raw_get(table, key).into()
}

/// # Safety
/// It must be given values.
unsafe extern "C" fn index(vm: &mut Vm, tag: u32, bits: u64, key_tag: u32, key_bits: u64) -> Pair {
    // SAFETY: the caller has promised it.
    let [object, key] = unsafe { [Value::from_parts(tag, bits), Value::from_parts(key_tag, key_bits)] };
    vm.index_without_calls(object, key).map_or(Pair::NOTHING, Pair::from)
}

extern "C" fn get_field(vm: &mut Vm, table: Table, key: Str) -> Pair {
    // The rest is apart, so that this much saves no register.
    #[inline(never)]
    extern "C" fn search(vm: &mut Vm, table: Table, key: Str) -> Pair {
        vm.inherited(table.into(), key).map_or(Pair::NOTHING, Pair::from)
    }
    vm.cached_field(table, key).map_or_else(|| search(vm, table, key), Pair::from)
}

extern "C" fn new_table(vm: &mut Vm, elements: usize, slots: usize, promised: usize) -> Option<Table> {
    vm.new_table_with_room(Room { elements, slots, promised, is_rounded: false }).ok()
}

extern "C" fn length(table: Table) -> i64 {
    table.raw_len()
}

/// # Safety
/// There must be `count` values from `first` on.
unsafe extern "C" fn concat(vm: &mut Vm, first: *const Value, count: usize) -> Option<Str> {
    // SAFETY: the caller has promised it.
    let values = unsafe { std::slice::from_raw_parts(first, count) };
    vm.join_values(values).ok()
}

extern "C" fn concat_two(vm: &mut Vm, a: Str, b: Str) -> Option<Str> {
    vm.join_values(&[a.into(), b.into()]).ok()
}

extern "C" fn character(vm: &mut Vm, byte: u64) -> Option<Str> {
    vm.character(byte as u8).ok()
}

/// # Safety
/// It must be given a value.
unsafe extern "C" fn number_to_string(vm: &mut Vm, tag: u32, bits: u64) -> Option<Str> {
    // SAFETY: the caller has promised it.
    let value = unsafe { Value::from_parts(tag, bits) };
    vm.number_to_string(value.as_number()?).ok()
}

/// # Safety
/// It must be given a value, and the state's tier must be a [`Jit`].
unsafe extern "C" fn next(vm: &mut Vm, table: Table, tag: u32, bits: u64, hint: &mut u64) -> Pair {
    // SAFETY: the caller has promised it.
    let key = unsafe { Value::from_parts(tag, bits) };
    let Ok(entry) = vm.next_with_hint(table, key, hint) else { return Pair::NOTHING };
    let (key, found) = entry.unwrap_or((Value::NIL, Value::NIL));
    // SAFETY: the caller has promised a `Jit`, and a cell's pointer is valid.
    unsafe { found.write(Jit::of(vm).runtime.next_value.as_ptr()) };
    key.into()
}

extern "C" fn grow_slots(vm: &mut Vm, table: Table) {
    vm.force_allocation(|vm| vm.grow_slots(table));
}

/// # Safety
/// There must be `count` values from `first` on.
unsafe extern "C" fn set_list(
    vm: &mut Vm,
    table: Table,
    offset: usize,
    first: *const Value,
    count: usize,
) -> u64 {
    // SAFETY: the caller has promised it.
    let values = unsafe { std::slice::from_raw_parts(first, count) };
    vm.set_list(table, offset, values).is_ok().into()
}

/// # Safety
/// It must be given a value.
unsafe extern "C" fn set_integer(vm: &mut Vm, table: Table, key: i64, tag: u32, bits: u64) -> u64 {
    // SAFETY: the caller has promised it.
    let value = unsafe { Value::from_parts(tag, bits) };
    vm.set_int(table, key, value).is_ok().into()
}

/// Whether a store under this key, which is interned if it is short, could invalidate code, or move borrowed slots.
#[inline(always)]
fn is_sensitive(vm: &Vm, table: Table, key: Str) -> bool {
    (table.shape.get().has(ShapeWord::WATCHED) && (vm.is_depended_on(key) || vm.borrows_slots(table)))
        || ShapeWord::flag_of_key(key) & !vm.meta_keys != 0
}

/// # Safety
/// It must be given a value.
unsafe extern "C" fn set_field(vm: &mut Vm, table: Table, key: Str, tag: u32, bits: u64) -> u64 {
    // SAFETY: the caller has promised it.
    let value = unsafe { Value::from_parts(tag, bits) };
    (vm.overwrite_cached(table, key, value) || set_any_field(vm, table, key, value)).into()
}

#[inline(never)]
fn set_any_field(vm: &mut Vm, table: Table, key: Str, value: Value) -> bool {
    if vm.overwrite_constant_key(table, key, value) {
        return true;
    }
    let is_raw = table.has_no_metamethod(ShapeWord::NEWINDEX) || !vm.get_str(table, key).is_nil();
    is_raw && !is_sensitive(vm, table, key) && vm.set_constant_key(table, key, value).is_ok()
}

/// # Safety
/// It must be given a value.
unsafe extern "C" fn set_string(vm: &mut Vm, table: Table, key: Str, tag: u32, bits: u64) -> u64 {
    // SAFETY: the caller has promised it.
    let value = unsafe { Value::from_parts(tag, bits) };
    (vm.overwrite_interned(table, key, value) || add_string(vm, table, key, value)).into()
}

#[inline(never)]
fn add_string(vm: &mut Vm, table: Table, key: Str, value: Value) -> bool {
    let Ok(key) = vm.intern(key) else { return false };
    !is_sensitive(vm, table, key) && vm.set_valid_key(table, key.into(), value).is_ok()
}

/// # Safety
/// It must be given values.
unsafe extern "C" fn set_key(
    vm: &mut Vm,
    table: Table,
    key_tag: u32,
    key_bits: u64,
    tag: u32,
    bits: u64,
) -> u64 {
    // SAFETY: the caller has promised it.
    let [key, value] = unsafe { [Value::from_parts(key_tag, key_bits), Value::from_parts(tag, bits)] };
    if let Some(key) = key.as_string() {
        return add_string(vm, table, key, value).into();
    }
    let is_valid = !key.is_nil() && !key.as_float().is_some_and(f64::is_nan);
    (is_valid && vm.set_valid_key(table, key, value).is_ok()).into()
}

/// Copies upwards through memory, so the target may lie below the source.
///
/// # Safety
/// There must be `count` values from `source` on, and as many slots from `target` on.
unsafe extern "C" fn move_values(target: *mut Value, source: *const Value, count: usize) {
    for index in 0..count {
        // SAFETY: the caller has promised both ranges.
        unsafe { Value::read(source.add(index)).write(target.add(index)) };
    }
}

/// # Safety
/// There must be `count` values from `source` on, and `target` must be a slot of the running thread.
unsafe extern "C" fn copy_varargs(
    vm: &mut Vm,
    target: *mut Value,
    source: *const Value,
    count: usize,
) -> u64 {
    let fits = has_room(vm, target, count);
    if fits {
        // SAFETY: the target's range ends within the stack's limit.
        unsafe { move_values(target, source, count) };
    }
    fits.into()
}

/// Whether the running thread has `count` slots from `first` on, or can without moving its stack.
#[inline(always)]
fn has_room(vm: &Vm, first: *mut Value, count: usize) -> bool {
    let end = first.wrapping_add(count);
    end <= vm.thread.limit.get() || vm.thread.extend_limit(vm.thread.index_of(end))
}

/// # Safety
/// There must be `count` values from `first` on.
unsafe extern "C" fn pack_varargs(vm: &mut Vm, first: *const Value, count: usize) -> Option<Table> {
    // SAFETY: the caller has promised it.
    vm.pack_varargs(unsafe { std::slice::from_raw_parts(first, count) }).ok()
}

/// # Safety
/// There must be `count` values from `first` on, and it must be given a value.
unsafe extern "C" fn look_up_vararg(
    vm: &mut Vm,
    first: *const Value,
    count: usize,
    tag: u32,
    bits: u64,
) -> Pair {
    // SAFETY: the caller has promised both.
    unsafe {
        vm.look_up_vararg(std::slice::from_raw_parts(first, count), Value::from_parts(tag, bits)).into()
    }
}

extern "C" fn spread_varargs(vm: &mut Vm, table: Table, target: *mut Value, most: usize) -> u64 {
    let Some(count) = vm.count_varargs(table).filter(|&count| count < most && has_room(vm, target, count))
    else {
        return 0;
    };
    let first = vm.thread.index_of(target);
    (0..count).for_each(|index| vm.thread.put(first + index, table.get_int(index as i64 + 1)));
    count as u64 + 1
}

extern "C" fn list_to_close(vm: &mut Vm, slot: *mut Value) -> u64 {
    vm.thread.push_to_close(vm.thread.index_of(slot)).is_ok().into()
}

extern "C" fn take_to_close(vm: &mut Vm, slot: *mut Value) -> u64 {
    vm.thread.take_to_close(vm.thread.index_of(slot)).into()
}

extern "C" fn none_to_close(vm: &mut Vm, slot: *mut Value) -> u64 {
    (!vm.thread.has_to_close(vm.thread.index_of(slot))).into()
}

/// The slow path of `Op::Alloc`.
pub extern "C" fn allocate(vm: &mut Vm, size: usize) -> *mut u8 {
    vm.force_allocation(|vm| vm.allocate_slowly(size)).as_ptr()
}

/// The slow path of `Op::Barrier`. The key is zero unless the store was into the array.
pub extern "C" fn table_barrier(vm: &mut Vm, table: Table, stored: Gc<Header>, key: u64) {
    vm.report_store(table, Value::of_object(stored), key.checked_sub(1).map(|index| index as u32));
}

/// The slow path of `Op::UpvalueBarrier`.
pub extern "C" fn upvalue_barrier(vm: &mut Vm, upvalue: Upvalue) {
    vm.barrier(upvalue);
}

/// The slow path of `Op::IsUniform`.
pub extern "C" fn scan(vm: &mut Vm, table: Table, tag: u32) -> u64 {
    vm.scan_for_uniformity(table, tag).into()
}
