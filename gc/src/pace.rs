//! When to collect, and how much work a step does.

use crate::crowd::Crowd;

/// Which collections run by themselves.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Mode {
    /// Minor collections, and incremental major ones as the old heap grows.
    Generational,
    /// Incremental major collections only.
    Incremental,
}

/// The parameters of `collectgarbage`, as percentages unless noted.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Incremental mode: the heap size, against what was live, that starts a cycle.
    pub pause: usize,
    /// The speed of a major collection against allocation.
    pub step_multiplier: usize,
    /// The log2 of the bytes allocated between steps.
    pub step_size: usize,
    /// Generational mode: the growth that triggers a minor collection, within the nursery's bounds.
    pub minor_multiplier: usize,
    /// Generational mode: the growth of the old heap that starts a major collection.
    pub major_multiplier: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { pause: 200, step_multiplier: 100, step_size: 13, minor_multiplier: 20, major_multiplier: 100 }
    }
}

/// A state that allocates little keeps a nursery this small; it doubles with each collection.
const FIRST_NURSERY: usize = 32 << 10;
/// One among many that take turns may have this little.
const MIN_NURSERY: usize = 16 << 10;
/// The nursery of a busy state: it fits the cache, and a collection's fixed cost is negligible.
const BUSY_NURSERY: usize = 1 << 20;
/// Leaves room in the cache for the large objects that are being copied from.
const COPYING_NURSERY: usize = 512 << 10;
/// Bounds the pause of a minor collection in which everything survives.
const MAX_NURSERY: usize = 4 << 20;
/// The most for a heap in which less than twice this lives.
const SMALL_HEAP_NURSERY: usize = 2 << 20;
/// Doubling the nursery halves the time in minor collections, and costs twice the memory of the doubling before. The
/// two balance at the geometric mean of this and the bytes that survive.
const NURSERY_BALANCE: u64 = 16 << 20;
/// Those bytes are averaged over about this many collections, so that a program's start does not set its nursery.
const AVERAGED: usize = 8;
/// A heap whose ceiling is no higher is *small*. It is marked in one step for about the pause of a minor collection,
const SMALL_CEILING: usize = 12 << 20;
/// unless large allocations have taken it beyond this.
const MAX_UNSLICED: usize = 16 << 20;
/// Bytes marked for each byte allocated, at the default step multiplier.
const MARK_SPEED: usize = 8;
/// A step leaves compiled code, so in a large heap steps are this many times the nominal size.
const LARGE_HEAP_STEP: usize = 8;
/// Allocating this many times the old heap forces a major collection, so old garbage always dies.
const FORCED_MAJOR: usize = 64;

/// A step that is given no size counts for this many of the collector's own.
const BASIC_STEP: usize = 8;
/// An object with a finalizer may hold something scarcer than memory, so this many new ones call for
/// a minor collection.
const YOUNG_FINALIZABLE: usize = 256;
/// A chunk lies in several blocks of `malloc`, which reuses them quickly only while they are few enough to
/// stay in the cache. So this many new ones call for a minor collection too.
const YOUNG_CHUNKS: usize = 192;
/// In the pace of major collections, an object with a finalizer counts for this many bytes.
pub const FINALIZABLE_WEIGHT: usize = 512;

/// Turns heap sizes into decisions.
pub struct Pacer {
    /// Which collections run.
    pub mode: Mode,
    /// The user's parameters.
    pub tuning: Tuning,
    /// Memory comes from a host, which may cap it, so garbage stays in proportion to the heap.
    pub has_host_allocator: bool,
    /// The part of the heap that is loaded code.
    pub code: usize,
    /// The host says when its calls start.
    pub is_told_of_calls: bool,
    nursery: usize,
    /// What a minor collection has lately left of the young objects.
    survivors: usize,
    crowd: Crowd,
    /// Its share of the budget for all nurseries.
    share: usize,
    /// The last garbage was nearly all large. Such a program's time goes into filling memory, so its
    /// nursery must fit the cache, however much survives.
    is_copying: bool,
    live_after_major: usize,
    allocated_since_major: usize,
    /// What steps have counted for since then, which stands for growth of the old heap.
    stepped: usize,
    finalizable_after_major: usize,
}

fn percent(bytes: usize, percent: usize) -> usize {
    (bytes / 100).saturating_mul(percent)
}

impl Default for Pacer {
    fn default() -> Self {
        Self {
            mode: Mode::Generational,
            tuning: Tuning::default(),
            has_host_allocator: false,
            code: 0,
            is_told_of_calls: false,
            nursery: FIRST_NURSERY,
            survivors: 0,
            crowd: Crowd::default(),
            share: usize::MAX,
            is_copying: false,
            live_after_major: 0,
            allocated_since_major: 0,
            stepped: 0,
            finalizable_after_major: 0,
        }
    }
}

impl Pacer {
    fn nursery_for(&self, heap: usize) -> usize {
        if self.has_host_allocator { self.nursery.min(heap / 2).max(MIN_NURSERY) } else { self.nursery }
    }

    /// Notes that this heap has allocated `bytes` since its last minor collection, which brings all the heaps of
    /// its engine to `clock`. Call it before [`Pacer::minor_done`].
    pub fn note_allocation(&mut self, bytes: usize, clock: u64) {
        self.share = self.crowd.nursery_after(bytes, clock).max(MIN_NURSERY);
    }

    /// Whether it is one of so many busy heaps that their memory matters more than the cost of collecting.
    pub fn is_crowded(&self) -> bool {
        self.share < BUSY_NURSERY
    }

    /// The size that garbage is kept in proportion to. The code of a crowd is mostly shared, and then takes no memory.
    fn paced(&self, size: usize) -> usize {
        if self.is_crowded() { size.saturating_sub(self.code) } else { size }
    }

    /// The empty blocks that a crowded heap of this size keeps.
    pub fn kept_in_crowd(&self, total: usize) -> Option<usize> {
        self.is_crowded().then(|| 2 * self.nursery + self.paced(total) / 4)
    }

    /// Notes a minor collection that freed `young` bytes, `large` of them in large allocations, and made `survivors`
    /// bytes old. Where much survives, the nursery grows further, to give objects longer to die.
    pub fn minor_done(&mut self, young: usize, large: usize, survivors: usize) {
        self.is_copying = large > young / 8 * 7 && large > COPYING_NURSERY / 2;
        self.allocated_since_major += young;
        self.survivors = self.survivors - self.survivors / AVERAGED + survivors.min(MAX_NURSERY) / AVERAGED;
        let balanced = (self.survivors as u64 * NURSERY_BALANCE).isqrt() as usize;
        let most = (self.live_after_major / 2).clamp(SMALL_HEAP_NURSERY, MAX_NURSERY);
        self.nursery = (self.nursery * 2).min(balanced.clamp(BUSY_NURSERY, most)).min(self.share);
    }

    /// Notes allocations that compiled code did without.
    pub fn elided(&mut self, bytes: usize) {
        self.allocated_since_major += bytes;
    }

    /// Notes a step of `bytes`, zero for a basic one, and gives the bytes that it counts for.
    pub fn step(&mut self, bytes: usize) -> usize {
        let bytes = if bytes == 0 { BASIC_STEP * self.step_interval(0) } else { bytes };
        self.stepped = self.stepped.saturating_add(bytes);
        bytes
    }

    /// Notes a major collection that left `live` bytes, and `finalizable` objects with finalizers.
    pub fn major_done(&mut self, live: usize, finalizable: usize) {
        self.live_after_major = live;
        self.finalizable_after_major = finalizable;
        self.allocated_since_major = 0;
        self.stepped = 0;
    }

    /// Whether this many young objects with finalizers call for a minor collection.
    pub fn wants_minor_for(&self, young_finalizable: usize) -> bool {
        young_finalizable >= YOUNG_FINALIZABLE
    }

    /// Whether this many newly loaded chunks do.
    pub fn wants_minor_for_chunks(&self, young_chunks: usize) -> bool {
        self.mode == Mode::Generational && young_chunks >= YOUNG_CHUNKS
    }

    /// Whether this many objects with finalizers call for a major collection: they have doubled, and
    /// the new ones outweigh the heap.
    pub fn wants_major_for(&self, finalizable: usize) -> bool {
        let weighty = (self.live_after_major / FINALIZABLE_WEIGHT).max(YOUNG_FINALIZABLE / 2);
        finalizable > self.finalizable_after_major + self.finalizable_after_major.max(weighty)
    }

    /// Whether an old heap of this size calls for a major collection in generational mode.
    pub fn wants_major(&self, old: usize) -> bool {
        let growth = percent(self.paced(self.live_after_major), self.tuning.major_multiplier)
            .max(self.nursery_for(self.live_after_major));
        old.saturating_add(self.stepped) > self.live_after_major.saturating_add(growth)
            || self.allocated_since_major / FORCED_MAJOR > old.max(BUSY_NURSERY / 4)
    }

    /// What lived after the last major collection, without the code, which costs next to nothing to mark.
    fn live_data(&self) -> usize {
        self.live_after_major.saturating_sub(self.code)
    }

    /// The size that a small heap stays within, its nursery included.
    fn ceiling(&self) -> Option<usize> {
        let growth = percent(self.live_data(), self.tuning.major_multiplier).max(self.nursery / 8 * 11);
        let is_busy = self.mode == Mode::Generational && self.nursery >= BUSY_NURSERY;
        Some(self.live_after_major.saturating_add(growth))
            .filter(|&ceiling| is_busy && ceiling <= SMALL_CEILING)
    }

    /// Whether a small heap of this size, `old` bytes of which are old, is better collected whole and at once than
    /// by a minor collection. Each kind costs what it marks, and gains the room that it leaves below the ceiling.
    pub fn prefers_full(&self, old: usize, total: usize) -> bool {
        let Some(ceiling) = self.ceiling().filter(|_| total <= MAX_UNSLICED) else { return false };
        let after_minor = ceiling.saturating_sub(old + self.survivors);
        let after_full = ceiling - self.live_after_major;
        let product = |a: usize, b: usize| a as u64 * b as u64;
        after_minor < self.nursery / 2
            || product(self.live_data(), after_minor) < product(self.survivors, after_full)
    }

    /// Whether `young` bytes call for a minor collection before a call of the host, where little is alive.
    pub fn wants_minor_before_call(&self, young: usize) -> bool {
        self.mode == Mode::Generational && self.is_crowded() && young >= self.nursery
    }

    /// What may be allocated before the next minor collection.
    fn next_nursery(&self, total: usize) -> usize {
        let most = if self.is_copying { COPYING_NURSERY } else { MAX_NURSERY };
        // A full nursery may double while it waits for the host's next call.
        let stretch = if self.is_told_of_calls && self.is_crowded() { 2 } else { 1 };
        let least = self.nursery_for(total).min(most) * stretch;
        let usual = percent(self.paced(total), self.tuning.minor_multiplier).clamp(least, MAX_NURSERY);
        let Some(ceiling) = self.ceiling() else { return usual };
        // Where little survives the cache matters most. Elsewhere, objects get all the time to die that there is room for.
        let is_much_surviving = self.nursery > BUSY_NURSERY / 2 * 3 && !self.has_host_allocator;
        ceiling
            .saturating_sub(total)
            .clamp(usual / 2, if is_much_surviving { most.max(usual) } else { usual })
    }

    /// The heap size at which the collector next runs, between major collections.
    pub fn next_collection(&self, total: usize) -> usize {
        match self.mode {
            Mode::Generational => total + self.next_nursery(total),
            Mode::Incremental => percent(self.live_after_major, self.tuning.pause).max(total + 1024),
        }
    }

    /// Bytes of allocation between the steps of a major collection.
    pub fn step_interval(&self, total: usize) -> usize {
        let scale = (total / BUSY_NURSERY).clamp(1, LARGE_HEAP_STEP);
        scale << self.tuning.step_size.min(40)
    }

    /// Bytes of marking that pay for `allocated` bytes.
    pub fn step_work(&self, allocated: usize) -> usize {
        (allocated.saturating_mul(MARK_SPEED * self.tuning.step_multiplier.max(10)) / 100).max(256)
    }
}
