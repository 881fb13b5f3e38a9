//! Functions for what is too long to emit in line. Apart from the last three in the table, none of
//! them collects, raises an error or invalidates code: where it would have to, it returns zero
//! having done nothing, and the interpreter takes over.

use super::{Pair, calls, trampoline};
use crate::Jit;
use crate::ir::{Class, Classes, Cond, Ty};
use perilune_vm::bytecode::number;
use perilune_vm::constructor::Room;
use perilune_vm::gc::Header;
use perilune_vm::leaf::{Effects, Leaf, LeafType};
use perilune_vm::numeral;
use perilune_vm::shape::ShapeWord;
use perilune_vm::{Gc, Str, Table, Upvalue, Value, Vm, compare_strings};

/// How a helper may be treated.
#[derive(PartialEq, Eq)]
enum Kind {
    /// It can be computed anywhere.
    Pure,
    /// The same, after the guards that precede it.
    Guarded,
    /// It reads or allocates, so it stays in place, but may be dropped. [`Helper::GetString`] alone is
    /// moved and reused as a load is.
    Reads,
    Writes(Classes),
}

impl Kind {
    fn of_leaf(leaf: &Leaf) -> Self {
        let follows_pointer = leaf.parameters.iter().any(|parameter| parameter.kind == LeafType::String);
        match leaf.effects {
            Effects::Pure if follows_pointer => Kind::Guarded,
            Effects::Pure => Kind::Pure,
            Effects::Reads | Effects::Allocates => Kind::Reads,
        }
    }
}

const ARRAY: Classes = Classes::of(&[
    Class::Array,
    Class::Border,
    Class::Capacity,
    Class::Flags,
    Class::Measured,
    Class::SlotCapacity,
    Class::ElementTag,
    Class::ElementBits,
]);
const LENGTH: Classes = Classes::of(&[Class::Border, Class::Flags, Class::Measured]);
const SLOTS: Classes = Classes::of(&[Class::Slots, Class::SlotCapacity]);
const TABLE: Classes = Classes(
    ARRAY.0 | SLOTS.0 | Classes::of(&[Class::Shape, Class::SlotTag, Class::SlotBits, Class::Lookup]).0,
);
const STACK: Classes = Classes::of(&[Class::RawWord]);

macro_rules! helpers {
    ($($name:ident => $function:path, $takes_vm:literal, $result:ident, $kind:expr;)*) => {
        /// A runtime function. The table gives its code, whether the state is passed first, its
        /// result and its effects.
        #[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
        pub enum Helper {
            $($name,)*
            /// A built-in's leaf function, whose declaration gives all that.
            Leaf(&'static Leaf),
        }

        impl Helper {
            /// All but the leaves.
            pub const ALL: &[Helper] = &[$(Helper::$name,)*];

            pub fn address(self) -> usize {
                match self {
                    $(Helper::$name => $function as *const () as usize,)*
                    Helper::Leaf(leaf) => (leaf.address)(),
                }
            }

            pub fn takes_vm(self) -> bool {
                match self {
                    $(Helper::$name => $takes_vm,)*
                    Helper::Leaf(leaf) => leaf.effects == Effects::Allocates,
                }
            }

            pub fn result(self) -> Ty {
                match self {
                    $(Helper::$name => Ty::$result,)*
                    Helper::Leaf(leaf) if leaf.result == LeafType::Float => Ty::Float,
                    Helper::Leaf(_) => Ty::Word,
                }
            }

            fn kind(self) -> Kind {
                use Kind::*;
                match self {
                    $(Helper::$name => $kind,)*
                    Helper::Leaf(leaf) => Kind::of_leaf(leaf),
                }
            }
        }
    };
}

helpers! {
    Power => power, false, Float, Pure;
    FloatModulo => float_modulo, false, Float, Pure;
    ForCount => for_count, false, Word, Pure;
    CompareNumbers => compare_numbers, false, Word, Guarded;
    CompareStrings => order_strings, false, Word, Guarded;
    RawEqual => raw_equal, false, Word, Guarded;
    Capture => capture, true, Word, Reads;
    ParseNumber => parse_number, false, Word, Reads;
    GetOpen => get_open, false, Word, Reads;
    GetString => get_string, true, Word, Reads;
    GetInteger => get_integer, false, Word, Reads;
    GetKey => get_key, true, Word, Reads;
    Index => index, true, Word, Reads;
    NewTable => new_table, true, Word, Reads;
    Concat => concat, true, Word, Reads;
    ConcatTwo => concat_two, true, Word, Reads;
    Character => character, true, Word, Reads;
    Substring => substring, true, Word, Reads;
    NumberToString => number_to_string, true, Word, Reads;
    Next => next, true, Word, Writes(LENGTH);
    Length => length, false, Word, Writes(LENGTH);
    GrowSlots => grow_slots, true, Word, Writes(SLOTS);
    SetInteger => set_integer, true, Word, Writes(ARRAY);
    SetList => set_list, true, Word, Writes(ARRAY);
    SetField => set_field, true, Word, Writes(TABLE);
    SetKey => set_key, true, Word, Writes(TABLE);
    MoveValues => move_values, false, Word, Writes(STACK);
    CopyVarargs => copy_varargs, true, Word, Writes(STACK);
    CallValue => calls::call_value, true, Word, Writes(Classes::ALL);
    Yield => trampoline::yielding, true, Word, Writes(Classes::ALL);
    Operate => calls::operate, true, Word, Writes(Classes::ALL);
}

impl Helper {
    pub fn is_pure(self) -> bool {
        matches!(self.kind(), Kind::Pure | Kind::Guarded)
    }

    pub fn needs_proof(self) -> bool {
        self.kind() == Kind::Guarded
    }

    /// Whether its time grows with its operands. [`Helper::MoveValues`] is polled for by the return
    /// that needs it, since it comes too late for a guard.
    pub fn may_take_long(self) -> bool {
        use Helper::*;
        let on_strings =
            matches!(self, CompareStrings | RawEqual | ParseNumber | Concat | ConcatTwo | Substring);
        let on_tables = matches!(self, GetString | GetKey | Index | Next | Length | SetKey | SetList);
        let makes_string = matches!(self, Leaf(leaf) if leaf.effects == Effects::Allocates);
        on_strings || on_tables || makes_string || self == CopyVarargs
    }

    pub fn writes(self) -> Classes {
        if let Kind::Writes(classes) = self.kind() { classes } else { Classes::NONE }
    }
}

/// A value that compiled code passes as two arguments.
fn value(tag: u32, bits: u64) -> Value {
    // SAFETY: only called with such arguments.
    unsafe { Value::from_parts(tag, bits) }
}

/// Values that compiled code has put on the Lua stack.
fn values<'a>(first: *const Value, count: usize) -> &'a [Value] {
    // SAFETY: only called with such arguments.
    unsafe { std::slice::from_raw_parts(first, count) }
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

extern "C" fn compare_numbers(a_tag: u32, a: u64, b_tag: u32, b: u64, cond: u64) -> u64 {
    let relation = match cond {
        _ if cond == Cond::Less as u64 => number::less_than,
        _ if cond == Cond::LessEqual as u64 => number::less_equal,
        _ => number::equal,
    };
    value(a_tag, a).as_number().zip(value(b_tag, b).as_number()).is_some_and(|(a, b)| relation(a, b)).into()
}

extern "C" fn order_strings(a: Str, b: Str) -> i64 {
    compare_strings(a, b) as i64
}

extern "C" fn raw_equal(a_tag: u32, a: u64, b_tag: u32, b: u64) -> u64 {
    value(a_tag, a).raw_equals(value(b_tag, b)).into()
}

extern "C" fn capture(vm: &mut Vm, slot: *mut Value, flags: u64) -> Upvalue {
    vm.insisting(|vm| vm.capture(slot, flags as u8))
}

extern "C" fn parse_number(text: Str) -> Pair {
    Value::from(numeral::parse(text.bytes())).into()
}

extern "C" fn get_open(table: Table, key: Str) -> Pair {
    table.get_open(key).into()
}

/// The length is an operand only to keep the call below the check that the key is a string.
extern "C" fn get_string(vm: &mut Vm, table: Table, key: Str, _length: usize) -> Pair {
    vm.get_str(table, key).into()
}

extern "C" fn get_integer(table: Table, key: i64) -> Pair {
    table.get_int(key).into()
}

extern "C" fn get_key(vm: &mut Vm, table: Table, tag: u32, bits: u64) -> Pair {
    vm.raw_get(table, value(tag, bits)).into()
}

extern "C" fn index(vm: &mut Vm, tag: u32, bits: u64, key_tag: u32, key_bits: u64) -> Pair {
    vm.index_without_calls(value(tag, bits), value(key_tag, key_bits)).map_or(Pair::NOTHING, Pair::from)
}

extern "C" fn new_table(vm: &mut Vm, elements: usize, slots: usize, promised: usize) -> Option<Table> {
    vm.new_table_with_room(Room { elements, slots, promised }).ok()
}

extern "C" fn length(table: Table) -> i64 {
    table.raw_len()
}

extern "C" fn concat(vm: &mut Vm, first: *const Value, count: usize) -> Option<Str> {
    vm.join_values(values(first, count)).ok()
}

extern "C" fn concat_two(vm: &mut Vm, a: Str, b: Str) -> Option<Str> {
    vm.join_strings(&[a.bytes(), b.bytes()]).ok()
}

extern "C" fn character(vm: &mut Vm, byte: u64) -> Option<Str> {
    vm.character(byte as u8).ok()
}

extern "C" fn substring(vm: &mut Vm, string: Str, first: i64, last: i64) -> Option<Str> {
    let length = string.len() as i64;
    let start = if first < 0 { length.saturating_add(first).max(0) } else { (first - 1).max(0) };
    let end = if last < 0 { length.saturating_add(last + 1).max(0) } else { last.min(length) };
    vm.new_string(string.bytes().get(start as usize..end as usize).unwrap_or_default()).ok()
}

extern "C" fn number_to_string(vm: &mut Vm, tag: u32, bits: u64) -> Option<Str> {
    vm.number_to_string(value(tag, bits).as_number()?).ok()
}

extern "C" fn next(vm: &mut Vm, table: Table, tag: u32, bits: u64, hint: &mut u64) -> Pair {
    let Ok(entry) = vm.next_with_hint(table, value(tag, bits), hint) else { return Pair::NOTHING };
    let (key, found) = entry.unwrap_or((Value::NIL, Value::NIL));
    // SAFETY: a cell's pointer is valid.
    unsafe { found.write(Jit::of(vm).runtime.next_value.as_ptr()) };
    key.into()
}

extern "C" fn grow_slots(vm: &mut Vm, table: Table) {
    vm.insisting(|vm| vm.grow_slots(table));
}

extern "C" fn set_list(vm: &mut Vm, table: Table, offset: usize, first: *const Value, count: usize) -> u64 {
    vm.set_list(table, offset, values(first, count)).is_ok().into()
}

extern "C" fn set_integer(vm: &mut Vm, table: Table, key: i64, tag: u32, bits: u64) -> u64 {
    vm.set_int(table, key, value(tag, bits)).is_ok().into()
}

/// Whether a store under this key could invalidate code.
fn is_sensitive(vm: &Vm, table: Table, key: Str) -> bool {
    (table.shape.get().has(ShapeWord::WATCHED) && key.is_depended_on())
        || ShapeWord::flag_of_key(key) & !vm.meta_keys != 0
}

extern "C" fn set_field(vm: &mut Vm, table: Table, key: Str, tag: u32, bits: u64) -> u64 {
    let is_raw = table.metatable().is_none_or(|meta| !meta.shape.get().has(ShapeWord::NEWINDEX))
        || !vm.get_str(table, key).is_nil();
    (is_raw && !is_sensitive(vm, table, key) && vm.set_constant_key(table, key, value(tag, bits)).is_ok())
        .into()
}

extern "C" fn set_key(vm: &mut Vm, table: Table, key_tag: u32, key_bits: u64, tag: u32, bits: u64) -> u64 {
    let key = value(key_tag, key_bits);
    let is_valid = !key.is_nil() && !key.as_float().is_some_and(f64::is_nan);
    let is_harmless = key.as_string().is_none_or(|key| !is_sensitive(vm, table, key));
    (is_valid && is_harmless && vm.set_valid_key(table, key, value(tag, bits)).is_ok()).into()
}

/// Copies upwards through memory, so the target may lie below the source.
extern "C" fn move_values(target: *mut Value, source: *const Value, count: usize) {
    // SAFETY: both ranges are valid slots of the Lua stack.
    (0..count).for_each(|index| unsafe { Value::read(source.add(index)).write(target.add(index)) });
}

extern "C" fn copy_varargs(vm: &mut Vm, target: *mut Value, source: *const Value, count: usize) -> u64 {
    let (thread, end) = (vm.thread, target.wrapping_add(count));
    let fits = end <= thread.limit.get() || thread.extend_limit(thread.index_of(end));
    if fits {
        move_values(target, source, count);
    }
    fits.into()
}

/// The slow path of `Op::Alloc`.
pub extern "C" fn allocate(vm: &mut Vm, size: usize) -> *mut u8 {
    vm.insisting(|vm| vm.allocate_slowly(size)).as_ptr()
}

/// The slow path of `Op::Barrier`. The key is zero unless the store was into the array.
pub extern "C" fn table_barrier(vm: &mut Vm, table: Table, stored: Gc<Header>, key: u64) {
    vm.report_store(table, Value::of_object(stored), key.checked_sub(1).map(|index| index as u32));
}

/// The slow path of `Op::UpvalueBarrier`.
pub extern "C" fn upvalue_barrier(vm: &mut Vm, upvalue: Upvalue) {
    vm.barrier(upvalue);
}
