//! The `table` library.

mod frameless;

use perilune_vm::bytecode::{Dialect, Event};
use perilune_vm::shape::MAX_SLOTS;
use perilune_vm::{Builtin, Intrinsic, Result, Str, Table, Value, Vm};

use super::catalogue::{Fields, Template, fields_of};
use super::{opt_bytes, poll};
use crate::buffer::Buffer;

/// Moving this many elements at once counts as a step.
const ELEMENTS_PER_STEP: i64 = 64;

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("table.concat", concat).frameless(frameless::CONCAT),
    Builtin::new("table.insert", insert).intrinsic(Intrinsic::TableInsert).frameless(frameless::INSERT),
    Builtin::new("table.move", move_elements),
    Builtin::new("table.pack", pack).restartable(),
    Builtin::new("table.remove", remove).intrinsic(Intrinsic::TableRemove).frameless(frameless::REMOVE),
    Builtin::new("table.sort", super::sort::sort),
    Builtin::new("table.unpack", unpack).intrinsic(Intrinsic::TableUnpack).frameless(frameless::UNPACK),
];

static CREATE: Builtin = Builtin::new("table.create", create).restartable();

pub(super) fn fields(dialect: Dialect) -> Fields {
    let create = dialect.libraries.has_table_create.then_some(&CREATE);
    fields_of(FUNCTIONS.iter().chain(create), &[])
}

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Table.new_table(vm)?;
    vm.ret(library)
}

pub const EDITABLE: &[Event] = &[Event::Index, Event::NewIndex, Event::Len];

/// An argument used as a list, through its metamethods if it has any.
#[derive(Clone, Copy)]
pub struct List(Value);

impl List {
    /// Argument `n`: a table, or something with the metamethods that are `needed`.
    #[inline(always)]
    pub fn check(vm: &mut Vm, n: usize, needed: &[Event]) -> Result<Self> {
        let value = vm.arg(n);
        if value.as_table().is_some() || needed.iter().all(|&event| !vm.metamethod(value, event).is_nil()) {
            return Ok(Self(value));
        }
        Err(vm.type_error(n, "table"))
    }

    /// The table, if it is one.
    #[inline(always)]
    pub fn table(self) -> Option<Table> {
        self.0.as_table()
    }

    /// The table, if it has no metatable.
    #[inline(always)]
    pub fn plain(self) -> Option<Table> {
        self.0.as_table().filter(|table| table.metatable().is_none())
    }

    #[inline(always)]
    pub fn length(self, vm: &mut Vm) -> Result<i64> {
        match self.plain() {
            Some(table) => Ok(table.raw_len()),
            None => {
                vm.length(self.0)?.to_integer().ok_or_else(|| vm.error("object length is not an integer"))
            }
        }
    }

    #[inline(always)]
    pub fn get(self, vm: &mut Vm, key: i64) -> Result<Value> {
        match self.0.as_table().map(|table| (table, table.get_int(key))) {
            Some((table, value)) if !value.is_nil() || table.metatable().is_none() => Ok(value),
            _ => vm.index_absent(self.0, key.into()),
        }
    }

    /// A safe point.
    #[inline(always)]
    pub fn set(self, vm: &mut Vm, key: i64, value: Value) -> Result<()> {
        match self.plain() {
            Some(table) => vm.retrying_with(
                [value],
                #[inline(always)]
                |vm| vm.set_int(table, key, value),
            ),
            None => vm.set_index(self.0, key.into(), value),
        }
    }

    /// Argument `n` as the last index to use, which is by default the length.
    #[inline(always)]
    fn opt_last(self, vm: &mut Vm, n: usize) -> Result<i64> {
        if vm.arg(n).is_nil() { self.length(vm) } else { vm.check_integer(n) }
    }

    /// Copies `count` elements from key `from` to key `to` of `target`, the last first if `backwards`.
    fn copy(
        self,
        vm: &mut Vm,
        from: i64,
        (target, to): (List, i64),
        count: i64,
        backwards: bool,
    ) -> Result<()> {
        if let Some(table) = self.plain()
            && target.plain() == Some(table)
            && vm.shift_elements(table, from, to, count)
        {
            vm.count_steps(count / ELEMENTS_PER_STEP);
            return Ok(());
        }
        for turn in 0..count {
            let offset = if backwards { count - 1 - turn } else { turn };
            let value = self.get(vm, from.wrapping_add(offset))?;
            target.set(vm, to.wrapping_add(offset), value)?;
            poll(vm, turn as u64)?;
        }
        Ok(())
    }
}

fn create(vm: &mut Vm) -> Result<usize> {
    const MAX_FIELDS: i64 = 1 << 30;
    let elements = vm.check_integer(1)?;
    let fields = vm.opt_integer(2, 0)?;
    for (n, size) in [(1, elements), (2, fields)] {
        vm.arg_check((0..=i32::MAX.into()).contains(&size), n, "out of range")?;
    }
    if fields > MAX_FIELDS {
        return Err(vm.runtime_error("table overflow"));
    }
    let table = vm.new_table_with(elements as usize, fields as usize)?;
    if fields as usize > MAX_SLOTS {
        vm.reserve_keys(table, fields as usize)?;
    }
    vm.ret(table)
}

fn insert(vm: &mut Vm) -> Result<usize> {
    let list = List::check(vm, 1, EDITABLE)?;
    let end = list.length(vm)?.wrapping_add(1);
    match vm.arg_count() {
        2 => list.set(vm, end, vm.arg(2))?,
        3 => {
            let at = vm.check_integer(2)?;
            vm.arg_check((at as u64).wrapping_sub(1) < end as u64, 2, "position out of bounds")?;
            if at < end {
                // Moving the last element first leaves a shift within the list.
                let last = list.get(vm, end - 1)?;
                list.set(vm, end, last)?;
                list.copy(vm, at, (list, at + 1), (end - 1).saturating_sub(at), true)?;
            }
            list.set(vm, at, vm.arg(3))?;
        }
        _ => return Err(vm.error("wrong number of arguments to 'insert'")),
    }
    Ok(0)
}

fn remove(vm: &mut Vm) -> Result<usize> {
    let list = List::check(vm, 1, EDITABLE)?;
    let length = list.length(vm)?;
    let at = vm.opt_integer(2, length)?;
    vm.arg_check(at == length || (at as u64).wrapping_sub(1) <= length as u64, 2, "position out of bounds")?;
    let removed = list.get(vm, at)?;
    vm.push(removed);
    if at < length {
        list.copy(vm, at + 1, (list, at), length.saturating_sub(at), false)?;
    }
    list.set(vm, at.max(length), Value::NIL)?;
    Ok(1)
}

fn move_elements(vm: &mut Vm) -> Result<usize> {
    let first = vm.check_integer(2)?;
    let last = vm.check_integer(3)?;
    let to = vm.check_integer(4)?;
    let source = List::check(vm, 1, &[Event::Index])?;
    let target = List::check(vm, if vm.arg(5).is_nil() { 1 } else { 5 }, &[Event::NewIndex])?;
    if first <= last {
        let count = last.checked_sub(first).and_then(|span| span.checked_add(1));
        let count = count.ok_or_else(|| vm.arg_error(3, "too many elements to move"))?;
        vm.arg_check(to.checked_add(count - 1).is_some(), 4, "destination wrap around")?;
        let overlaps = first < to && to <= last && vm.equals(source.0, target.0)?;
        source.copy(vm, first, (target, to), count, overlaps)?;
    }
    vm.ret(target.0)
}

/// The result of `concat`, if all its parts are strings and it is not so long that it must be polled for.
fn join_at_once(vm: &mut Vm, list: List, first: i64, last: i64) -> Option<Str> {
    const MAX_BYTES: usize = 16 << 20;
    let separator = if vm.arg(2).is_nil() { vm.names.empty } else { vm.arg(2).as_string()? };
    let indices = usize::try_from(first).ok()?.checked_sub(1)?..usize::try_from(last).ok()?;
    vm.join_elements(list.table()?, indices, separator, MAX_BYTES)
}

fn concat(vm: &mut Vm) -> Result<usize> {
    let list = List::check(vm, 1, &[Event::Index, Event::Len])?;
    let length = list.length(vm)?;
    let separator = opt_bytes(vm, 2, b"")?;
    let first = vm.opt_integer(3, 1)?;
    let last = vm.opt_integer(4, length)?;
    if let Some(joined) = join_at_once(vm, list, first, last) {
        vm.count_steps((last - first) / ELEMENTS_PER_STEP);
        return vm.ret(joined);
    }
    let mut text = Buffer::new(vm);
    let mut key = first;
    while key <= last {
        let value = list.get(vm, key)?;
        if !text.push_value(vm, value)? {
            let kind = value.type_of().name();
            return Err(vm.error(format!("invalid value ({kind}) at index {key} in table for 'concat'")));
        } else if key == last {
            break;
        }
        text.push(vm, separator)?;
        poll(vm, key as u64)?;
        key += 1;
    }
    text.finish(vm)
}

fn pack(vm: &mut Vm) -> Result<usize> {
    let table = vm.pack_slots(vm.arg_slots())?;
    vm.ret(table)
}

fn unpack(vm: &mut Vm) -> Result<usize> {
    let list = List(vm.arg(1));
    let first = vm.opt_integer(2, 1)?;
    let last = list.opt_last(vm, 3)?;
    if first > last {
        return Ok(0);
    }
    let count = last.abs_diff(first).saturating_add(1);
    if count >= i32::MAX as u64 || !vm.try_reserve(count as usize) {
        return Err(vm.error("too many results to unpack"));
    }
    for offset in 0..count {
        let value = list.get(vm, first + offset as i64)?;
        vm.push(value);
        poll(vm, offset)?;
    }
    Ok(count as usize)
}
