//! `table.sort`.
//!
//! # The order
//!
//! Programs depend on where a sort leaves equal elements, so the comparisons are those of PUC Lua
//! 5.4 (Lua.org, PUC-Rio), whose sort is Sedgewick's median-of-three quicksort. Here `a < b` is a
//! call of the comparator, or the operator if there is none.
//!
//! The whole list is the first *range*. A range of two or more elements is *split* as follows.
//!
//! 1. If `last < first`, they swap. That finishes a range of two.
//! 2. If `middle < first`, they swap; otherwise, if `last < middle`, those do. That finishes a range
//!    of three.
//! 3. The middle element is now the *pivot*. It swaps with the one before the last.
//! 4. A scan goes up from the second element while `element < pivot`. Then one goes down from just
//!    before the pivot while `pivot < element`. Unless the second has stopped below the first, their
//!    elements swap, and this step is repeated from the next position of each.
//! 5. The pivot swaps with the element at which the upward scan stopped.
//!
//! The elements on each side of the pivot are two new ranges. The shorter is sorted first, and of
//! two that are equally long the upper.
//!
//! **Invalid orders.** "invalid order function for sorting" is raised when a comparison is true at the
//! pivot's own position in the upward scan, or below the upward scan's position in the downward one.
//!
//! **The middle** is halfway between the ends, rounded down. A split is *lopsided* if the longer side
//! has more than 128 × (*n* + 1) elements, where the shorter has *n*. Within that longer side, a range of
//! more than 100 elements takes a scattered position in its central half instead. PUC draws that from
//! the clock; here it depends only on the earlier splits.
//!
//! **Reads and writes** show to metamethods, and to a comparator that changes the list. Each of steps
//! 1 to 3 reads its elements afresh, once each, when it first needs them; step 1 reads the first
//! before the last. A scan reads each element that it comes to. A swap writes the values that were read:
//! first at the middle in steps 2 and 3, at the pivot in step 5, and otherwise at the lower position.
//!
//! # The parts
//!
//! | Module | Job |
//! |---|---|
//! | [`ranges`] | which range is next, and its middle |
//! | [`native`] | a split, for any list and comparator |
//! | [`inlined`] | a split in Lua, into which the JIT inlines a comparator that is hot |
//! | [`uniform`] | lists in which the order of comparisons cannot be observed |
//!
//! The choice between the two splits is made for each range, so a long sort speeds up on its way.
//! `tests/scripts/library/sort-sequence.lua` holds both to PUC's comparisons, reads and writes.

mod inlined;
mod native;
mod ranges;
mod uniform;

pub use inlined::is_internal;

use perilune_vm::{Result, Type, Vm};

use super::table::{EDITABLE, List};
use ranges::{Range, Ranges};

/// How a split ended.
enum Split {
    /// The range was so short that it is now sorted.
    Finished,
    /// The pivot is in its final place, which is this.
    At(i64),
    /// The comparisons contradict each other.
    InvalidOrder,
}

pub fn sort(vm: &mut Vm) -> Result<usize> {
    let list = List::check(vm, 1, EDITABLE)?;
    let length = list.length(vm)?;
    if length <= 1 {
        return Ok(0);
    }
    vm.arg_check(length < i32::MAX.into(), 1, "array too big")?;
    let comparator = if vm.arg(2).is_nil() { None } else { Some(vm.check_type(2, Type::Function)?) };
    if let (Some(table), None) = (list.plain(), comparator)
        && uniform::try_sort(vm, table, length as usize)?
    {
        return Ok(0);
    }
    let inlined = inlined::Splitter::new(vm, list, comparator);
    let mut native = native::Splitter::new(list, comparator);
    let mut ranges = Ranges::default();
    let mut next = Some(Range::whole(length));
    while let Some(range) = next {
        let split = match inlined.and_then(|inlined| inlined.try_split(vm, range)) {
            Some(split) => split?,
            None => native.split(vm, range)?,
        };
        next = match split {
            Split::Finished => ranges.pop(),
            Split::At(pivot) => ranges.divide(range, pivot),
            Split::InvalidOrder => return Err(vm.error("invalid order function for sorting")),
        };
    }
    Ok(0)
}
