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
    nursery: usize,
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
            nursery: FIRST_NURSERY,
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

    /// Notes a minor collection that freed `young` bytes, `large` of them in large allocations. Where
    /// much survives, the nursery grows further, to give objects longer to die.
    pub fn minor_done(&mut self, young: usize, large: usize) {
        self.is_copying = large > young / 8 * 7 && large > COPYING_NURSERY / 2;
        self.allocated_since_major += young;
        let most = if young < self.nursery / 8 * 7 { MAX_NURSERY } else { self.nursery.max(BUSY_NURSERY) };
        self.nursery = (self.nursery * 2).min(most).min(self.share);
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

    /// The heap size at which the collector next runs, between major collections.
    pub fn next_collection(&self, total: usize) -> usize {
        match self.mode {
            Mode::Generational => {
                let most = if self.is_copying { COPYING_NURSERY } else { MAX_NURSERY };
                let least = self.nursery_for(total).min(most);
                total + percent(self.paced(total), self.tuning.minor_multiplier).clamp(least, MAX_NURSERY)
            }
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
