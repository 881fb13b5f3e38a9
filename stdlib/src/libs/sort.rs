//! `table.sort`.

use std::cmp::Ordering;

use perilune_vm::{Result, Str, Table, Throw, Type, Value, Vm};

use super::poll;
use super::table::{EDITABLE, List};
use crate::quicksort::{self, Sequence};

/// Shorter lists are not worth copying out.
const SHORTEST_COPIED: usize = 8;
/// The most elements that are sorted without a poll.
const UNPOLLED: usize = 1 << 15;
/// Longer strings may take so long to compare that each comparison must count towards a poll.
const LONGEST_UNPOLLED_STRING: usize = 1024;

pub fn sort(vm: &mut Vm) -> Result<usize> {
    let list = List::check(vm, 1, EDITABLE)?;
    let length = list.length(vm)?;
    if length <= 1 {
        return Ok(0);
    }
    vm.arg_check(length < i32::MAX.into(), 1, "array too big")?;
    let order = if vm.arg(2).is_nil() { None } else { Some(vm.check_type(2, Type::Function)?) };
    if let (Some(table), None) = (list.plain(), order)
        && length as usize >= SHORTEST_COPIED
        && sort_if_uniform(vm, table)?
    {
        return Ok(0);
    }
    quicksort::sort(&mut InPlace { vm, list, order, comparisons: 0 }, length as usize)?;
    Ok(0)
}

/// Where equal elements cannot be told apart, any algorithm gives the same result, so the quickest
/// is used. Returns whether that is so.
fn sort_if_uniform(vm: &mut Vm, table: Table) -> Result<bool> {
    let float =
        |value: Value| value.as_float().filter(|x| !x.is_nan() && (*x != 0.0 || x.is_sign_positive()));
    let string = |value: Value| value.as_string().filter(|string| string.len() <= LONGEST_UNPOLLED_STRING);
    Ok(sort_as(vm, table, Value::as_int, i64::cmp)?
        || sort_as(vm, table, float, f64::total_cmp)?
        || sort_as(vm, table, string, |a: &Str, b: &Str| a.bytes().cmp(b.bytes()))?)
}

fn sort_as<T: Into<Value>>(
    vm: &mut Vm,
    table: Table,
    unbox: impl Fn(Value) -> Option<T>,
    compare: impl Fn(&T, &T) -> Ordering + Copy,
) -> Result<bool> {
    let (mut items, length) = (Vec::new(), table.raw_len() as usize);
    // Without memory for a copy, the list is sorted in place.
    if unbox(table.get_int(1)).is_none()
        || vm.heap.admit(length * size_of::<T>()).is_err()
        || items.try_reserve_exact(length).is_err()
    {
        return Ok(false);
    }
    items.extend((1..=length).map_while(|key| unbox(table.get_int(key as i64))));
    if items.len() < length {
        return Ok(false);
    }
    sort_polling(vm, &mut items, compare)?;
    items.into_iter().zip(1..).try_for_each(|(item, key)| vm.set_int(table, key, item.into()))?;
    Ok(true)
}

fn sort_polling<T>(vm: &mut Vm, items: &mut [T], compare: impl Fn(&T, &T) -> Ordering + Copy) -> Result<()> {
    if items.len() <= UNPOLLED {
        items.sort_unstable_by(compare);
        vm.count_steps(items.len() as i64 / 4);
        return vm.check_stop();
    }
    vm.poll_limits()?;
    let (lower, _, upper) = items.select_nth_unstable_by(items.len() / 2, compare);
    sort_polling(vm, lower, compare)?;
    sort_polling(vm, upper, compare)
}

/// The list itself, which the order function may look at, and change.
struct InPlace<'a> {
    vm: &'a mut Vm,
    list: List,
    order: Option<Value>,
    comparisons: u64,
}

impl InPlace<'_> {
    /// Pushes two elements; getting the second may collect, so the first must be on the stack.
    #[inline(always)]
    fn push_elements(&mut self, a: usize, b: usize) -> Result<(Value, Value)> {
        let first = self.list.get(self.vm, a as i64 + 1)?;
        self.vm.push(first);
        let second = self.list.get(self.vm, b as i64 + 1)?;
        self.vm.push(second);
        Ok((first, second))
    }

    fn drop_elements(&mut self) {
        self.vm.pop();
        self.vm.pop();
    }
}

impl Sequence for InPlace<'_> {
    type Error = Throw;

    fn less(&mut self, a: usize, b: usize) -> Result<bool> {
        self.comparisons += 1;
        poll(self.vm, self.comparisons)?;
        if let Some(order) = self.order {
            self.vm.push(order);
            self.push_elements(a, b)?;
            self.vm.call(2, 1)?;
            return Ok(self.vm.pop().is_truthy());
        }
        let (first, second) = self.push_elements(a, b)?;
        if first.as_string().is_some_and(|string| string.len() > LONGEST_UNPOLLED_STRING) {
            self.vm.check_stop()?;
        }
        let less = self.vm.less_than(first, second)?;
        self.drop_elements();
        Ok(less)
    }

    fn swap(&mut self, a: usize, b: usize) -> Result<()> {
        let (first, second) = self.push_elements(a, b)?;
        self.list.set(self.vm, a as i64 + 1, second)?;
        self.list.set(self.vm, b as i64 + 1, first)?;
        self.drop_elements();
        Ok(())
    }

    fn inconsistent(&mut self) -> Throw {
        self.vm.error("invalid order function for sorting")
    }
}
