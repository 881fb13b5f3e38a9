//! Holding a heap to its memory limit.
//!
//! A limit bounds two sums. The first is what a script has asked for: objects, external memory and
//! [`Charge`]s. The second is the *footprint*, which is what the system must keep resident for that:
//! whole blocks with their holes, the client's lists, and what `malloc` holds on our account. The
//! footprint may pass the limit by a little, so that an ordinary heap can fill it.
//!
//! A [`Ceiling`] is a tighter bound on the first sum alone, which lasts for one call. In a [`Group`], that sum
//! also has what the other members last said that they hold.

use super::{Heap, OutOfMemory};
use crate::charge::{Charge, Ledger};
use crate::group::{Group, Share};
use crate::pages::pinned_beside;
use std::ops::Range;
use std::rc::Rc;

/// The footprint may pass the limit by this share of it, and by this much more.
const EXCESS_SHARE: usize = 16;
const EXCESS: usize = 2 << 20;
/// How far the limit gives way to an allocation that will free more than it takes.
const GRACE: usize = 64 << 10;

/// How far one call may let the heap grow.
#[derive(Clone, Copy)]
pub struct Ceiling {
    /// The most that [`Heap::counted`] may come to.
    pub bytes: usize,
    /// How much of that is the call's own.
    pub allowance: usize,
}

pub(super) struct Limit {
    bytes: usize,
    ceiling: Option<Ceiling>,
    /// The lesser of those two.
    effective: usize,
    ledger: Rc<Ledger>,
    share: Option<Share>,
    /// External memory that did not come from the source.
    beside: usize,
    /// See [`Heap::set_overhead`].
    overhead: usize,
    /// Free memory that shares pages with our allocations, so that `malloc` cannot give it back.
    pinned: usize,
    /// The most that has been held in `malloc` since that was measured.
    peak: usize,
    /// A footprint above this makes a full collection due.
    warning: usize,
}

impl Default for Limit {
    fn default() -> Self {
        Self {
            bytes: usize::MAX,
            ceiling: None,
            effective: usize::MAX,
            ledger: Rc::default(),
            share: None,
            beside: 0,
            overhead: 0,
            pinned: 0,
            peak: 0,
            warning: usize::MAX,
        }
    }
}

impl Heap {
    /// The limit, if there is one.
    #[inline]
    pub fn limit(&self) -> Option<usize> {
        Some(self.limit.bytes).filter(|&bytes| bytes != usize::MAX)
    }

    /// Sets the limit and returns the previous one.
    pub fn set_limit(&mut self, limit: usize) -> usize {
        self.reserve_used_at.take_if(|_| limit > self.limit.bytes);
        let previous = std::mem::replace(&mut self.limit.bytes, limit);
        self.set_ceiling(self.limit.ceiling);
        previous
    }

    /// The lesser of the limit and the ceiling, if there is either.
    pub fn bound(&self) -> Option<usize> {
        Some(self.limit.effective).filter(|&bytes| bytes != usize::MAX)
    }

    /// Has the memory of a group count against this heap's bound, and this heap's against the others'.
    pub fn join_group(&mut self, group: &Group) {
        self.limit.share = Some(group.share(self.held_by_script()));
    }

    /// Tells the group, if there is one, that the heap is about to grow by `size`.
    #[inline]
    fn publish(&self, size: usize) {
        if let Some(share) = self.limit.share.as_ref().filter(|_| self.bound().is_some()) {
            share.set(self.held_by_script().saturating_add(size));
        }
    }

    /// The ceiling, if there is one.
    pub fn ceiling(&self) -> Option<Ceiling> {
        self.limit.ceiling
    }

    /// Sets or removes the ceiling. A collection becomes due half way to it, unless one is due sooner.
    pub fn set_ceiling(&mut self, ceiling: Option<Ceiling>) {
        let effective = self.limit.bytes.min(ceiling.map_or(usize::MAX, |ceiling| ceiling.bytes));
        self.reserve_used_at.take_if(|_| effective > self.limit.effective);
        self.limit.ceiling = ceiling;
        self.limit.effective = effective;
        if ceiling.is_some() {
            self.threshold = self.threshold.min(self.total().saturating_add(self.headroom() / 2));
        }
    }

    /// The bytes that count against the limit.
    #[inline]
    pub fn counted(&self) -> usize {
        self.held_by_script() + self.limit.share.as_ref().map_or(0, Share::others)
    }

    #[inline]
    fn held_by_script(&self) -> usize {
        self.total() + self.limit.ledger.held.get()
    }

    /// Bytes that may still be allocated under the limit and the ceiling.
    pub fn headroom(&self) -> usize {
        self.limit.effective.saturating_sub(self.counted())
    }

    /// Whether so little room is left that a collection should be a full one. Under a ceiling the measure is
    /// the call's allowance, since a large heap would otherwise be collected fully for every small call.
    pub fn is_nearly_full(&self) -> bool {
        let is_near = |bound: usize, size: usize| bound.saturating_sub(self.counted()) < size / 4;
        is_near(self.limit.bytes, self.total())
            || self.limit.ceiling.is_some_and(|ceiling| is_near(ceiling.bytes, ceiling.allowance))
    }

    /// As [`Heap::headroom`], for work that takes its memory from `malloc` without asking again.
    pub fn working_room(&self) -> usize {
        self.headroom().min(self.max_footprint().saturating_sub(self.footprint()))
    }

    /// Refuses `size` more bytes if they would pass the limit.
    #[inline]
    pub fn check_limit(&self, size: usize) -> Result<(), OutOfMemory> {
        let fits =
            if self.limit.share.is_none() { size <= self.headroom() } else { self.claim_in_group(size) };
        if fits || self.source.forced { Ok(()) } else { Err(OutOfMemory) }
    }

    /// The claim is made before the test that counts, so that two heaps cannot both take the last of the room.
    #[inline(never)]
    fn claim_in_group(&self, size: usize) -> bool {
        if size <= self.headroom() {
            self.publish(size);
        }
        let fits = size <= self.headroom();
        if !fits {
            self.publish(0);
        }
        fits
    }

    /// Runs `replace`, which moves something into a smaller allocation, with a little room however full the heap is.
    pub fn with_grace<T>(&mut self, replace: impl FnOnce(&mut Heap) -> T) -> T {
        let Limit { bytes, effective, .. } = self.limit;
        let counted = self.counted();
        self.limit.bytes = bytes.max(counted).saturating_add(GRACE);
        self.limit.effective = effective.max(counted).saturating_add(GRACE);
        let result = replace(self);
        self.limit.bytes = bytes;
        self.limit.effective = effective;
        result
    }

    /// Refuses `size` more bytes from `malloc` if they would pass the limit, or leave the process too
    /// little for allocations that cannot report failure.
    pub fn admit(&mut self, size: usize) -> Result<(), OutOfMemory> {
        self.check_limit(size)?;
        self.make_room_in_malloc(size).and_then(|()| self.source.admit(size)).ok_or(OutOfMemory)
    }

    /// Admits `size` more bytes, and adds them to `charge`.
    pub fn charge(&mut self, charge: &mut Charge, size: usize) -> Result<(), OutOfMemory> {
        self.admit(size)?;
        self.charge_regardless(charge, size);
        Ok(())
    }

    /// Adds `size` bytes that are in use already to `charge`, even if they pass the limit.
    pub fn charge_regardless(&mut self, charge: &mut Charge, size: usize) {
        charge.attach(&self.limit.ledger);
        charge.add(size);
    }

    /// Counts memory against the limit only: machine code and profiles, which depend on the tier.
    pub fn adjust_uncounted(&mut self, bytes: isize) {
        let ledger = &self.limit.ledger;
        match usize::try_from(bytes) {
            Ok(added) => ledger.held.set(ledger.held.get() + added),
            Err(_) => ledger.release(bytes.unsigned_abs()),
        }
    }

    /// Counts memory that the client holds elsewhere as part of the heap, or stops counting it.
    pub fn adjust_external(&mut self, bytes: isize) {
        self.external = self.external.saturating_add_signed(bytes);
        self.limit.beside = self.limit.beside.saturating_add_signed(bytes);
        self.limit.ledger.freed.update(|freed| freed.saturating_add(bytes.min(0).unsigned_abs()));
    }

    /// Tells the size of the lists in which the client keeps track of objects, with what a
    /// collection would add to them. They count for the footprint.
    pub fn set_overhead(&mut self, bytes: usize) {
        let shrinkage = std::mem::replace(&mut self.limit.overhead, bytes).saturating_sub(bytes);
        self.limit.ledger.freed.update(|freed| freed.saturating_add(shrinkage));
    }

    fn max_footprint(&self) -> usize {
        self.limit.bytes.saturating_add(self.limit.bytes / EXCESS_SHARE + EXCESS)
    }

    /// The footprint, without the free memory in `malloc`.
    fn held(&self) -> usize {
        let limit = &self.limit;
        self.source.resident() + limit.beside + limit.ledger.held.get() + limit.overhead
    }

    fn unreturned(&self) -> usize {
        self.source.unreturned.saturating_add(self.limit.ledger.freed.get())
    }

    /// Freed memory counts until it has been given back, even if `malloc` has used it again.
    fn footprint(&self) -> usize {
        (self.held() + self.limit.pinned).saturating_add(self.unreturned())
    }

    /// The footprint that [`Heap::give_back_all`] would leave, at most.
    fn least_footprint(&self) -> usize {
        self.held() + self.limit.pinned - self.blocks.empty_bytes() - self.large.recycled()
    }

    /// Whether the footprint may grow by `size`, if need be after giving free memory back.
    pub(super) fn make_room(&mut self, size: usize) -> Option<()> {
        if self.limit().is_none() || self.source.forced {
            return Some(());
        }
        let fits = |heap: &Heap| heap.footprint().saturating_add(size) <= heap.max_footprint();
        if !fits(self) {
            self.give_back_all();
        }
        if self.least_footprint().saturating_add(size) > self.limit.warning {
            self.note_pressure();
        }
        self.note_peak(0);
        fits(self).then_some(())
    }

    /// As [`Heap::make_room`], for memory that is about to be taken from `malloc`.
    pub(super) fn make_room_in_malloc(&mut self, size: usize) -> Option<()> {
        self.make_room(size)?;
        if self.limit().is_some() && !self.source.forced {
            self.note_peak(size);
        }
        Some(())
    }

    fn held_in_malloc(&self) -> usize {
        self.held() - self.source.resident_blocks()
    }

    /// Raises the peak to what `malloc` keeps for us, with `coming` more bytes.
    fn note_peak(&mut self, coming: usize) {
        self.limit.peak = self.limit.peak.max(self.held_in_malloc() + self.limit.pinned + coming);
    }

    /// Holes may suit no object that is asked for, so the total cannot tell how near the footprint is
    /// to its bound. A collection is due half way there, while a refusal is still some way off.
    pub(super) fn renew_warning(&mut self) {
        self.publish(0);
        self.limit.warning = self.least_footprint().midpoint(self.max_footprint());
    }

    /// Returns all free memory to the system.
    pub fn give_back_all(&mut self) {
        self.sweep_blocks(usize::MAX);
        self.trim(0, usize::MAX);
        self.release_recycled();
        if self.unreturned() > 0 {
            self.source.trim_malloc();
            self.limit.ledger.freed.set(0);
        }
    }

    /// After a major collection under a limit: finds how much free memory the live allocations keep
    /// resident. `external` gives the addresses of the client's own.
    pub fn measure_pinned(&mut self, external: impl Iterator<Item = Range<usize>>) {
        // Growth that the peak had missed would pass for pinned memory that has been used again.
        self.note_peak(0);
        let in_malloc = self.held_in_malloc();
        // The rest of a page may be someone else's, so it counts only as far as we have freed any.
        let freed = self.limit.peak.saturating_sub(in_malloc);
        let spans = self.large.spans().chain(external);
        let pinned = if freed > 0 { pinned_beside(spans, &self.source.free_slots) } else { Some(0) };
        self.limit.pinned = pinned.unwrap_or(freed).min(freed);
        self.limit.peak = in_malloc + self.limit.pinned;
    }
}
