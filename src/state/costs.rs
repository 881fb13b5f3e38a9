//! What conversions cost, and holding them to the limits.
//!
//! A table that is referred to many times is copied as many times, so a small value can stand for
//! a huge or an endless one. A [`Tally`] adds up what one conversion copies, and stops the call when
//! that passes the memory limit. The work counts as steps too, and is where a stop is noticed.
//!
//! The copies are measured against the whole limit, and not against the room that the state has
//! left, so that the outcome does not depend on how much garbage there happens to be.

use crate::{Error, ErrorKind, Result, State};
use perilune_vm::Stop;
use perilune_vm::native_stack::stack_pointer;
use std::cell::Cell;
use std::ops::Deref;

/// Work is counted in values. This many make a step, about as in the libraries' loops.
const VALUES_PER_STEP: usize = 32;
/// Copying this many bytes is as much work as one value.
const BYTES_PER_VALUE: usize = 256;
/// What the system's allocator is taken to need beside each block.
pub(crate) const BLOCK_OVERHEAD: usize = 16;
/// The native stack that nested conversions may use. It also ends cycles.
const MAX_STACK: usize = 512 << 10;

/// Stands for no level of nested calls.
const NOWHERE: u32 = u32::MAX;

/// A place in the native stack. Each level of nested calls may be on a stack of its own, so addresses
/// can be compared only within one level.
#[derive(Clone, Copy)]
struct Depth {
    nesting: u32,
    address: usize,
    /// The bytes that conversions have taken up to here.
    used: usize,
}

/// The cells let serde count, which has the state only for reading.
pub(crate) struct Costs {
    /// The memory limit.
    pub most_copied: usize,
    /// The bytes copied by the conversions in progress, and into the arguments of running callbacks.
    copied: Cell<usize>,
    /// The VM's level of nested calls at which a tally is counting. Lua code that a conversion sets
    /// off runs deeper, so the conversions in its callbacks have tallies of their own.
    counting_at: Cell<u32>,
    /// Where the innermost conversion in progress began.
    depth: Cell<Depth>,
    /// Values that have not yet been paid for in steps.
    work: Cell<usize>,
}

impl Default for Costs {
    fn default() -> Self {
        Self {
            most_copied: usize::MAX,
            copied: Cell::new(0),
            counting_at: Cell::new(NOWHERE),
            depth: Cell::new(Depth { nesting: NOWHERE, address: 0, used: 0 }),
            work: Cell::new(0),
        }
    }
}

impl Costs {
    /// The steps that have not yet been paid for.
    #[inline]
    pub fn steps_owed(&self) -> i64 {
        (self.work.get() / VALUES_PER_STEP) as i64
    }

    #[inline]
    pub fn forget_work(&self) {
        self.work.set(0);
    }

    #[inline]
    pub fn add_work(&self, values: usize) {
        self.work.set(self.work.get().saturating_add(values));
    }

    #[inline]
    fn add_copied(&self, bytes: usize) {
        self.copied.set(self.copied.get().saturating_add(bytes));
    }
}

/// Counts copies while it lasts. When the outermost tally of a conversion ends, even in a panic,
/// the copies belong to the host and stop counting.
pub(crate) struct Tally<L: Deref<Target = State>> {
    pub lua: L,
    copied_before: usize,
    outer_counting_at: u32,
    outer_depth: Depth,
}

impl<L: Deref<Target = State>> Tally<L> {
    #[inline]
    pub fn new(lua: L) -> Self {
        let costs = &lua.host().costs;
        Self {
            copied_before: costs.copied.get(),
            outer_counting_at: costs.counting_at.replace(lua.vm.nesting()),
            outer_depth: costs.depth.get(),
            lua,
        }
    }

    /// A tally for a conversion that may recurse, within [`State::with_room_to_recurse`].
    #[inline]
    fn recursive(lua: L) -> Result<Self> {
        lua.check_depth()?;
        let depth = Depth { nesting: lua.vm.nesting(), address: stack_pointer(), used: lua.stack_used() };
        let tally = Self::new(lua);
        tally.lua.host().costs.depth.set(depth);
        Ok(tally)
    }
}

impl<L: Deref<Target = State>> Drop for Tally<L> {
    #[inline]
    fn drop(&mut self) {
        let costs = &self.lua.host().costs;
        if self.outer_counting_at != self.lua.vm.nesting() {
            costs.copied.set(self.copied_before);
        }
        costs.counting_at.set(self.outer_counting_at);
        costs.depth.set(self.outer_depth);
    }
}

impl State {
    /// Runs a conversion that is made of others, as one call with one tally. The result may be an
    /// unrooted value, since there is no safe point after `body` has succeeded.
    #[inline]
    pub(crate) fn converting<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        self.open_call(None, |lua| {
            lua.with_room_to_recurse(|lua| {
                let tally = Tally::recursive(lua)?;
                tally.lua.spend(0)?;
                body(tally.lua)
            })
        })
    }

    /// As [`State::converting`], towards Lua. Data that the host gives of its own accord is not a
    /// script's doing, and costs nothing.
    #[inline]
    pub(crate) fn giving<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        if self.vm.nesting() > 0 || self.is_counting() {
            return self.converting(body);
        }
        self.one_call(|lua| {
            lua.with_room_to_recurse(|lua| {
                let tally = Tally::recursive(lua)?;
                tally.lua.host().costs.counting_at.set(NOWHERE);
                body(tally.lua)
            })
        })
    }

    /// As [`State::converting`], for a conversion that only reads the state.
    #[cfg(feature = "serde")]
    pub(crate) fn reading<T>(&self, body: impl FnOnce() -> Result<T>) -> Result<T> {
        let body = || Tally::recursive(self).and_then(|_tally| body());
        match self.room_to_find() {
            Some(room) => self.vm.with_room_to_read(room, body)?,
            None => body(),
        }
    }

    #[inline]
    fn with_room_to_recurse<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        match self.room_to_find() {
            Some(room) => self.vm.with_room(room, |vm| body(State::of(vm)))?,
            None => body(self),
        }
    }

    /// The native stack that conversions may still take, unless an outer one has seen to that.
    #[inline]
    fn room_to_find(&self) -> Option<usize> {
        let outer = self.host().costs.depth.get();
        (outer.nesting != self.vm.nesting()).then(|| MAX_STACK.saturating_sub(outer.used))
    }

    #[inline]
    fn stack_used(&self) -> usize {
        let outer = self.host().costs.depth.get();
        let is_same_stack = outer.nesting == self.vm.nesting();
        outer.used + if is_same_stack { outer.address.saturating_sub(stack_pointer()) } else { 0 }
    }

    /// Runs a part of a conversion, whose earlier parts have made `copied` bytes of copies.
    #[inline]
    pub(crate) fn converting_more<T>(
        &mut self,
        copied: &mut usize,
        body: impl FnOnce(&mut State) -> Result<T>,
    ) -> Result<T> {
        if self.is_counting() {
            return body(self);
        }
        let tally = Tally::new(self);
        tally.lua.host().costs.add_copied(*copied);
        let result = body(tally.lua);
        *copied = tally.lua.host().costs.copied.get() - tally.copied_before;
        result
    }

    /// Converts a callback's arguments and runs it. If there may be copies among them, these count
    /// until it returns, since a script can have many callbacks running at once.
    #[inline(always)]
    pub(crate) fn with_arguments<A, T>(
        &mut self,
        has_copies: bool,
        convert: impl FnOnce(&mut State) -> Result<A>,
        body: impl FnOnce(&mut State, A) -> Result<T>,
    ) -> Result<T> {
        self.counting_arguments(
            has_copies,
            #[inline(always)]
            |lua| {
                let arguments = convert(lua)?;
                lua.end_arguments(has_copies);
                body(lua, arguments)
            },
        )
    }

    /// As [`State::with_arguments`], for a `body` that does both, and calls [`State::end_arguments`] between.
    #[inline(always)]
    pub(crate) fn counting_arguments<T>(
        &mut self,
        has_copies: bool,
        body: impl FnOnce(&mut State) -> T,
    ) -> T {
        if !has_copies {
            return body(self);
        }
        let tally = Tally::new(self);
        body(tally.lua)
    }

    #[inline(always)]
    pub(crate) fn end_arguments(&self, has_copies: bool) {
        if has_copies {
            self.host().costs.counting_at.set(NOWHERE);
        }
    }

    /// Whether anything but an interrupt could stop a conversion.
    #[inline]
    pub(crate) fn has_limits(&self) -> bool {
        self.host().meter.is_budgeted || self.host().costs.most_copied != usize::MAX
    }

    #[inline]
    fn is_counting(&self) -> bool {
        self.host().costs.counting_at.get() == self.vm.nesting()
    }

    /// Fails if the conversions in progress have used up their part of the native stack.
    #[inline]
    pub(crate) fn check_depth(&self) -> Result<()> {
        if self.stack_used() > MAX_STACK {
            return Err(Error::with_text(ErrorKind::Conversion, "values nest too deeply, or in a cycle"));
        }
        Ok(())
    }

    /// Within a tally: counts one value that is about to take `bytes`, and fails if the call is
    /// stopped. Only its failure is a safe point.
    #[inline]
    pub(crate) fn spend(&mut self, bytes: usize) -> Result<()> {
        if !self.is_counting() {
            return Ok(());
        }
        self.start_spending()?;
        self.count_value(bytes);
        self.pay_for_work();
        self.check_stop()
    }

    /// Within a tally: counts `count` values of type `T` ahead, and makes room for them.
    pub(crate) fn spend_on_vector<T>(&mut self, count: usize) -> Result<Vec<T>> {
        self.start_spending()?;
        self.host().costs.add_work(count);
        self.spend(count.saturating_mul(size_of::<T>()).saturating_add(BLOCK_OVERHEAD))?;
        let mut items = Vec::new();
        items.try_reserve_exact(count).map_err(|_| Error::out_of_memory())?;
        Ok(items)
    }

    /// Counts one value that is about to take `bytes`, and raises a stop if that is too much.
    #[inline]
    pub(crate) fn count_value(&self, bytes: usize) {
        let costs = &self.host().costs;
        costs.add_work(1 + bytes / BYTES_PER_VALUE);
        costs.add_copied(bytes);
        if bytes > 0 && costs.copied.get() > costs.most_copied {
            self.vm.signals.stop(Stop::Memory);
        }
    }

    /// Within a tally: counts a small allocation that cannot be refused. The conversion meets the
    /// stop, if there is one, before its next value.
    #[inline]
    pub(crate) fn count_block(&self, bytes: usize) {
        if self.is_counting() {
            self.count_value(bytes + BLOCK_OVERHEAD);
        }
    }

    /// Takes the steps that are owed from the budget.
    #[inline]
    pub(crate) fn pay_for_work(&mut self) {
        let costs = &self.host().costs;
        let steps = costs.steps_owed();
        if steps > 0 {
            costs.work.set(costs.work.get() % VALUES_PER_STEP);
            self.vm.count_steps(steps);
        }
    }
}
