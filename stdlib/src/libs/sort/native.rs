//! A split of any list, with any comparator or none. The steps are those of [the order](super).

use perilune_vm::{Result, Value, Vm};

use super::uniform::LONGEST_UNPOLLED_STRING;
use super::{Range, Split};
use crate::libs::poll;
use crate::libs::table::List;

/// An element that has been read.
#[derive(Clone, Copy)]
struct Element {
    key: i64,
    value: Value,
    /// Keeps the value alive, since a comparator may take it out of the list and collect.
    slot: usize,
}

pub struct Splitter {
    list: List,
    comparator: Option<Value>,
    comparisons: u64,
}

impl Splitter {
    pub fn new(list: List, comparator: Option<Value>) -> Self {
        Self { list, comparator, comparisons: 0 }
    }

    #[inline]
    pub fn split(&mut self, vm: &mut Vm, range: Range) -> Result<Split> {
        let height = vm.thread.height();
        let split = self.run_steps(vm, range)?;
        vm.thread.set_height(height);
        Ok(split)
    }

    /// Leaves the elements that it has read on the stack: at most seven.
    #[inline(always)]
    fn run_steps(&mut self, vm: &mut Vm, range: Range) -> Result<Split> {
        let first = self.read(vm, range.first())?;
        let last = self.read(vm, range.last())?;
        if self.less(vm, last, first)? {
            self.swap(vm, first, last)?;
        }
        if range.length() == 2 {
            return Ok(Split::Finished);
        }

        let middle = self.read(vm, range.middle())?;
        let first = self.read(vm, first.key)?;
        if self.less(vm, middle, first)? {
            self.swap(vm, middle, first)?;
        } else {
            let last = self.read(vm, last.key)?;
            if self.less(vm, last, middle)? {
                self.swap(vm, middle, last)?;
            }
        }
        if range.length() == 3 {
            return Ok(Split::Finished);
        }

        let middle = self.read(vm, middle.key)?;
        let before_last = self.read(vm, last.key - 1)?;
        self.swap(vm, middle, before_last)?;
        let pivot = Element { key: before_last.key, ..middle };

        // The scans start from two elements that are no longer needed, and take over their slots.
        let mut up = first;
        let mut down = before_last;
        loop {
            self.advance(vm, &mut up, 1)?;
            if self.less(vm, up, pivot)? {
                if up.key == pivot.key {
                    return Ok(Split::InvalidOrder);
                }
                continue;
            }
            self.advance(vm, &mut down, -1)?;
            while self.less(vm, pivot, down)? {
                if down.key < up.key {
                    return Ok(Split::InvalidOrder);
                }
                self.advance(vm, &mut down, -1)?;
            }
            if down.key < up.key {
                self.swap(vm, pivot, up)?;
                return Ok(Split::At(up.key));
            }
            self.swap(vm, up, down)?;
        }
    }

    #[inline(always)]
    fn read(&self, vm: &mut Vm, key: i64) -> Result<Element> {
        let value = self.list.get(vm, key)?;
        let slot = vm.thread.height();
        vm.push(value);
        Ok(Element { key, value, slot })
    }

    /// Reads a neighbour of `element` in its place.
    #[inline(always)]
    fn advance(&self, vm: &mut Vm, element: &mut Element, step: i64) -> Result<()> {
        element.key += step;
        element.value = self.list.get(vm, element.key)?;
        vm.thread.put(element.slot, element.value);
        Ok(())
    }

    /// Writes at the key of `a` first.
    #[inline(always)]
    fn swap(&self, vm: &mut Vm, a: Element, b: Element) -> Result<()> {
        self.list.set(vm, a.key, b.value)?;
        self.list.set(vm, b.key, a.value)
    }

    #[inline(always)]
    fn less(&mut self, vm: &mut Vm, a: Element, b: Element) -> Result<bool> {
        self.comparisons += 1;
        poll(vm, self.comparisons)?;
        if let Some(comparator) = self.comparator {
            vm.push(comparator);
            vm.push(a.value);
            vm.push(b.value);
            vm.call(2, 1)?;
            return Ok(vm.pop().is_truthy());
        }
        if a.value.as_string().is_some_and(|string| string.len() > LONGEST_UNPOLLED_STRING) {
            vm.check_stop()?;
        }
        vm.less_than(a.value, b.value)
    }
}
