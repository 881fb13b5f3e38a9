//! Lists of only integers, only floats or only strings, sorted without a comparator.
//!
//! Their equal elements cannot be told apart, so any algorithm gives the same result. The elements are
//! copied out, and halved about their median until the *chunks* are short enough to sort without a poll.

use std::cmp::Ordering;

use perilune_vm::{Result, Str, Table, Value, Vm, compare_strings};

use crate::radix;

/// Shorter lists are not worth copying out.
const SHORTEST_COPIED: usize = 8;
/// The most elements that are sorted without a poll.
const LONGEST_CHUNK: usize = 1 << 15;
/// Shorter chunks of strings are not worth making keys for.
const SHORTEST_KEYED: usize = 32;
/// Longer strings may take so long to compare that each comparison must count towards a poll.
pub const LONGEST_UNPOLLED_STRING: usize = 1024;

/// A type of element of which two that compare equal are the same value.
trait Element: Copy + Into<Value> {
    fn unbox(value: Value) -> Option<Self>;

    fn compare(&self, other: &Self) -> Ordering;

    /// Sorts a chunk by something quicker than [`Element::compare`]; none if nothing is.
    fn sort_quickly(_vm: &mut Vm, _chunk: &mut [Self]) -> Option<()> {
        None
    }
}

impl Element for i64 {
    fn unbox(value: Value) -> Option<Self> {
        value.as_int()
    }

    fn compare(&self, other: &Self) -> Ordering {
        self.cmp(other)
    }

    fn sort_quickly(vm: &mut Vm, chunk: &mut [Self]) -> Option<()> {
        let plan = radix::Plan::if_quicker(chunk)?;
        let mut spare = try_allocate(vm, chunk.len())?;
        spare.resize(chunk.len(), 0);
        plan.sort(chunk, &mut spare);
        Some(())
    }
}

impl Element for f64 {
    /// NaN has no order, and the two zeros are equal but can be told apart.
    fn unbox(value: Value) -> Option<Self> {
        value.as_float().filter(|x| !x.is_nan() && (*x != 0.0 || x.is_sign_positive()))
    }

    fn compare(&self, other: &Self) -> Ordering {
        self.total_cmp(other)
    }
}

impl Element for Str {
    fn unbox(value: Value) -> Option<Self> {
        value.as_string().filter(|string| string.len() <= LONGEST_UNPOLLED_STRING)
    }

    fn compare(&self, other: &Self) -> Ordering {
        compare_strings(*self, *other)
    }

    /// With a few of its bytes beside each string, most comparisons need not follow the pointers.
    fn sort_quickly(vm: &mut Vm, chunk: &mut [Self]) -> Option<()> {
        if chunk.len() < SHORTEST_KEYED || chunk.is_sorted_by(|a, b| a.compare(b).is_le()) {
            return None;
        }
        let mut keyed = try_allocate(vm, chunk.len())?;
        let shared = shared_prefix_length(chunk);
        keyed.extend(chunk.iter().map(|&string| (leading_word(&string.bytes()[shared..]), string)));
        keyed.sort_unstable_by_key(|&(key, _)| key);
        for (place, &(_, string)) in chunk.iter_mut().zip(&keyed) {
            *place = string;
        }
        let mut start = 0;
        for tied in keyed.chunk_by(|a, b| a.0 == b.0) {
            chunk[start..start + tied.len()].sort_unstable_by(Self::compare);
            start += tied.len();
        }
        Some(())
    }
}

/// How many bytes all of one or more strings start with.
fn shared_prefix_length(strings: &[Str]) -> usize {
    let mut prefix = strings[0].bytes();
    for string in strings {
        let length = prefix.iter().zip(string.bytes()).take_while(|(a, b)| a == b).count();
        prefix = &prefix[..length];
    }
    prefix.len()
}

/// The first eight bytes, padded with zeros. Of two such words the smaller is that of the smaller string.
fn leading_word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(&word) => u64::from_be_bytes(word),
        None => bytes.iter().enumerate().map(|(index, &byte)| u64::from(byte) << (56 - 8 * index)).sum(),
    }
}

/// Sorts a table without a metatable, if it is such a list. Returns whether it is.
#[inline]
pub fn try_sort(vm: &mut Vm, table: Table, length: usize) -> Result<bool> {
    Ok(length >= SHORTEST_COPIED
        && (sort_as::<i64>(vm, table, length)?
            || sort_as::<f64>(vm, table, length)?
            || sort_as::<Str>(vm, table, length)?))
}

/// An empty vector with room for `length` items, if the memory limit allows it.
fn try_allocate<T>(vm: &mut Vm, length: usize) -> Option<Vec<T>> {
    vm.heap.admit(length * size_of::<T>()).ok()?;
    let mut items = Vec::new();
    items.try_reserve_exact(length).ok()?;
    Some(items)
}

#[inline(never)]
fn sort_as<T: Element>(vm: &mut Vm, table: Table, length: usize) -> Result<bool> {
    if T::unbox(table.get_int(1)).is_none() {
        return Ok(false);
    }
    // Without memory for a copy, the list is sorted in place.
    let Some(mut items) = try_allocate(vm, length) else { return Ok(false) };
    items.extend((1..length + 1).map_while(|key| T::unbox(table.get_int(key as i64))));
    if items.len() < length {
        return Ok(false);
    }
    sort_polling(vm, &mut items)?;
    for (item, key) in items.into_iter().zip(1..) {
        vm.set_int(table, key, item.into())?;
    }
    Ok(true)
}

fn sort_polling<T: Element>(vm: &mut Vm, items: &mut [T]) -> Result<()> {
    if items.len() <= LONGEST_CHUNK {
        if T::sort_quickly(vm, items).is_none() {
            items.sort_unstable_by(T::compare);
        }
        vm.count_steps(items.len() as i64 / 4);
        return vm.check_stop();
    }
    vm.poll_limits()?;
    let (lower, _, upper) = items.select_nth_unstable_by(items.len() / 2, T::compare);
    sort_polling(vm, lower)?;
    sort_polling(vm, upper)
}
