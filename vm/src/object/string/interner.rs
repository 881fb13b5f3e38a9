//! The weak set of interned strings.
//!
//! It probes linearly and keeps each hash beside its string, so a miss touches no string. A large
//! set is split into shards that grow and shrink one at a time, so no single pause rehashes it all.

use crate::Str;
use crate::base::list::check_list_growth;
use perilune_gc::OutOfMemory;

/// In the whole set, and in one of its many shards.
const MIN_BUCKETS: usize = 512;
const MIN_SHARD_BUCKETS: usize = 16;
/// One shard of this many buckets becomes `SHARDS`, chosen by the hash's top bits but one.
const SPLIT_AT: usize = 1 << 16;
const SHARDS: usize = 128;
const SHARD_SHIFT: u32 = 24;
/// The young strings for which a crowded state keeps room.
const KEPT_YOUNG: usize = 64;

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Bucket {
    /// Zero marks an empty bucket.
    hash: u32,
    string: Option<Str>,
}

const EMPTY: Bucket = Bucket { hash: 0, string: None };

struct Shard {
    buckets: Vec<Bucket>,
    count: usize,
    /// The count at which it grows.
    most: usize,
    /// How far a major collection has swept it.
    swept: usize,
    /// Strings that have died since a major collection last finished with it.
    deaths: usize,
}

pub(crate) struct Interner {
    shards: Vec<Shard>,
    /// Strings interned since the last collection.
    pub(super) young: Vec<Str>,
    /// Strings that are not interned, each with the equal one that it keeps alive. The first `old_pairs`
    /// have survived a collection.
    pub(super) pairs: Vec<(Str, Str)>,
    pub(super) old_pairs: usize,
    /// A major collection is marking or sweeping, so new strings are marked and none is young.
    pub(super) is_in_major: bool,
    /// The first shard that a major collection has yet to finish.
    sweeping: usize,
    /// The buckets of all shards.
    buckets: usize,
}

/// Where a string that was not found belongs, until the set next changes.
pub(crate) struct Vacancy(usize);

impl Shard {
    fn with_buckets(count: usize) -> Result<Self, OutOfMemory> {
        check_list_growth(count * size_of::<Bucket>())?;
        let mut buckets = Vec::new();
        buckets.try_reserve_exact(count).map_err(|_| OutOfMemory)?;
        buckets.resize(count, EMPTY);
        Ok(Self { buckets, count: 0, most: count / 2, swept: 0, deaths: 0 })
    }

    fn used(&self) -> impl Iterator<Item = Bucket> {
        self.buckets.iter().copied().filter(|bucket| bucket.hash != 0)
    }

    fn add(&mut self, new: Bucket) {
        let mask = self.buckets.len() - 1;
        let mut at = new.hash as usize & mask;
        while self.buckets[at].hash != 0 {
            at = (at + 1) & mask;
        }
        self.buckets[at] = new;
        self.count += 1;
    }

    fn resize(&mut self, buckets: usize) -> Result<(), OutOfMemory> {
        let mut resized = Self::with_buckets(buckets)?;
        for bucket in self.used() {
            resized.add(bucket);
        }
        *self = Self { deaths: self.deaths, ..resized };
        Ok(())
    }

    /// Closes the gap by moving later entries of the cluster back.
    fn remove_at(&mut self, mut gap: usize) {
        let mask = self.buckets.len() - 1;
        let mut at = (gap + 1) & mask;
        while self.buckets[at].hash != 0 {
            let travelled = at.wrapping_sub(self.buckets[at].hash as usize) & mask;
            if travelled >= at.wrapping_sub(gap) & mask {
                self.buckets[gap] = self.buckets[at];
                gap = at;
            }
            at = (at + 1) & mask;
        }
        self.buckets[gap] = EMPTY;
        self.count -= 1;
        self.deaths = self.deaths.saturating_add(1);
    }

    /// Removes the dead from up to `budget` buckets, and takes those from it.
    fn sweep(&mut self, budget: &mut usize, is_live: impl Fn(Str) -> bool) {
        let end = self.swept.saturating_add(*budget).min(self.buckets.len());
        for at in self.swept..end {
            while { self.buckets[at].string }.is_some_and(|string| !is_live(string)) {
                self.remove_at(at);
            }
        }
        *budget -= end - std::mem::replace(&mut self.swept, end);
    }
}

impl Interner {
    /// A set of these few distinct strings, which have their hashes and never die.
    pub fn of(strings: impl ExactSizeIterator<Item = Str>) -> Self {
        let mut shard =
            Shard { buckets: vec![EMPTY; MIN_BUCKETS], count: 0, most: MIN_BUCKETS / 2, swept: 0, deaths: 0 };
        assert!(strings.len() <= shard.most);
        for string in strings {
            shard.add(Bucket { hash: string.hash.get(), string: Some(string) });
        }
        Self {
            shards: vec![shard],
            young: Vec::new(),
            pairs: Vec::new(),
            old_pairs: 0,
            is_in_major: false,
            sweeping: 0,
            buckets: MIN_BUCKETS,
        }
    }

    /// The bytes that it holds.
    pub fn size(&self) -> usize {
        self.buckets * size_of::<Bucket>()
            + (self.young.capacity() + 2 * self.pairs.capacity()) * size_of::<Str>()
    }

    #[inline(always)]
    fn shard_of(&self, hash: u32) -> usize {
        (hash >> SHARD_SHIFT) as usize & (self.shards.len() - 1)
    }

    #[inline(always)]
    pub fn find(&self, hash: u32, is_equal: impl Fn(Str) -> bool) -> Result<Str, Vacancy> {
        let buckets = &self.shards[self.shard_of(hash)].buckets;
        let mask = buckets.len() - 1;
        let mut at = hash as usize & mask;
        loop {
            let Bucket { hash: found, string } = buckets[at];
            match string {
                None => return Err(Vacancy(at)),
                Some(string) if found == hash && is_equal(string) => return Ok(string),
                _ => at = (at + 1) & mask,
            }
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, Vacancy(at): Vacancy, string: Str) -> Result<(), OutOfMemory> {
        let new = Bucket { hash: string.hash.get(), string: Some(string) };
        let index = self.shard_of(new.hash);
        let shard = &mut self.shards[index];
        if shard.count >= shard.most {
            return self.grow_and_add(new);
        }
        shard.buckets[at] = new;
        shard.count += 1;
        Ok(())
    }

    #[cold]
    fn grow_and_add(&mut self, new: Bucket) -> Result<(), OutOfMemory> {
        if self.shards.len() == 1 && self.shards[0].buckets.len() >= SPLIT_AT {
            self.split()?;
        }
        let index = self.shard_of(new.hash);
        let shard = &mut self.shards[index];
        if shard.count >= shard.most {
            shard.resize(shard.buckets.len() * 2)?;
            self.buckets += shard.buckets.len() / 2;
        }
        shard.add(new);
        Ok(())
    }

    fn split(&mut self) -> Result<(), OutOfMemory> {
        let of = |bucket: Bucket| (bucket.hash >> SHARD_SHIFT) as usize % SHARDS;
        let mut counts = [0usize; SHARDS];
        for bucket in self.shards[0].used() {
            counts[of(bucket)] += 1;
        }
        let shards = counts
            .into_iter()
            .map(|count| Shard::with_buckets((count * 3).next_power_of_two().max(MIN_BUCKETS)));
        let mut shards = shards.collect::<Result<Vec<_>, _>>()?;
        for bucket in self.shards[0].used() {
            shards[of(bucket)].add(bucket);
        }
        self.buckets = shards.iter().map(|shard| shard.buckets.len()).sum();
        self.shards = shards;
        self.sweeping = 0;
        Ok(())
    }

    fn remove(&mut self, string: Str) {
        let index = self.shard_of(string.hash.get());
        let shard = &mut self.shards[index];
        let mask = shard.buckets.len() - 1;
        let mut at = string.hash.get() as usize & mask;
        while let Some(found) = { shard.buckets[at].string } {
            if found == string {
                return shard.remove_at(at);
            }
            at = (at + 1) & mask;
        }
    }

    /// Removes the dead among the strings made since the last collection.
    pub fn sweep_young(&mut self, is_live: impl Fn(Str) -> bool) {
        let mut young = std::mem::take(&mut self.young);
        for string in young.drain(..).filter(|&string| !is_live(string)) {
            self.remove(string);
        }
        self.young = young;
    }

    /// Gives back the room for young strings, beyond what a small nursery may need.
    pub fn shrink_young(&mut self) {
        self.young.shrink_to(KEPT_YOUNG);
    }

    /// Trades longer probes for memory, until the set next grows. No major collection may be under way.
    pub fn compact(&mut self) {
        let [shard] = &mut self.shards[..] else { return };
        let buckets = (shard.count / 2 * 3).next_power_of_two().max(MIN_BUCKETS);
        // Without memory for a smaller shard the large one serves.
        if buckets < shard.buckets.len() && shard.resize(buckets).is_ok() {
            shard.most = buckets / 4 * 3;
            self.buckets = buckets;
        }
    }

    pub fn begin_major(&mut self) {
        self.young.clear();
        self.is_in_major = true;
    }

    pub fn end_major(&mut self) {
        self.is_in_major = false;
    }

    pub fn begin_sweep(&mut self) {
        self.sweeping = 0;
        self.shards.iter_mut().for_each(|shard| shard.swept = 0);
    }

    /// Removes the dead from the next `budget` buckets; true when the whole set is swept. A shard
    /// left mostly empty shrinks, so that the next sweep does not pay for a past peak. It keeps room
    /// for as many strings as have lately come and gone, up to a nursery's worth.
    pub fn sweep(&mut self, mut budget: usize, is_live: impl Fn(Str) -> bool) -> bool {
        let most_room = self.young.capacity().min(1 << 15) / self.shards.len();
        let least = MIN_SHARD_BUCKETS.max(MIN_BUCKETS / self.shards.len());
        while let Some(shard) = self.shards.get_mut(self.sweeping) {
            shard.sweep(&mut budget, &is_live);
            if shard.swept < shard.buckets.len() {
                return false;
            }
            let room = std::mem::take(&mut shard.deaths).min(most_room);
            let buckets = ((shard.count + room) * 4).next_power_of_two().max(least);
            let before = shard.buckets.len();
            // Without memory for a smaller shard the large one serves.
            if buckets * 2 < before && shard.resize(buckets).is_ok() {
                self.buckets -= before - buckets;
            }
            self.sweeping += 1;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use crate::{Collection, Options, Vm};

    fn buckets(vm: &Vm) -> usize {
        assert_eq!(
            vm.objects.strings.buckets,
            vm.objects.strings.shards.iter().map(|shard| shard.buckets.len()).sum()
        );
        vm.objects.strings.buckets
    }

    #[test]
    fn the_set_shrinks_after_a_peak_and_still_finds_every_string() {
        let mut vm = Vm::new(Options::default()).unwrap();
        let fill = |vm: &mut Vm| -> Vec<_> {
            (0..100_000).map(|index| vm.new_string(index.to_string()).unwrap()).collect()
        };
        for _ in 0..2 {
            assert!(fill(&mut vm) == fill(&mut vm));
            assert!(buckets(&vm) >= 200_000);
            vm.collect(Collection::Full);
            assert!(buckets(&vm) >= 1 << 16, "room stays for strings that come and go");
            vm.collect(Collection::Full);
            assert!(buckets(&vm) <= 1 << 13);
        }
    }

    #[test]
    fn a_compacted_set_finds_every_string_and_grows_again() {
        let mut vm = Vm::new(Options::default()).unwrap();
        let fill = |vm: &mut Vm, count: usize| -> Vec<_> {
            (0..count).map(|index| vm.new_string(format!("s{index}")).unwrap()).collect()
        };
        let strings = fill(&mut vm, 250);
        assert_eq!(buckets(&vm), 1024);
        vm.objects.strings.compact();
        assert!(fill(&mut vm, 300)[..250] == strings);
        assert_eq!(buckets(&vm), 512);
        assert!(fill(&mut vm, 400)[..250] == strings);
        assert_eq!(buckets(&vm), 1024);
    }
}
