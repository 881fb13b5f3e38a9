//! A map from objects, which no single insertion rehashes as a whole.

use crate::Gc;
use perilune_gc::{Header, OutOfMemory};
use rustc_hash::FxHashMap;

/// Each so many bytes of the address space have a map of their own, and hold only a few thousand objects.
const REGION: u64 = 1 << 18;

#[derive(Default)]
pub(super) struct ObjectMap {
    regions: FxHashMap<u64, FxHashMap<u32, u32>>,
}

fn region_and_offset(object: Gc<Header>) -> (u64, u32) {
    (object.address() / REGION, (object.address() % REGION) as u32)
}

impl ObjectMap {
    pub fn get(&self, object: Gc<Header>) -> Option<u32> {
        let (region, offset) = region_and_offset(object);
        self.regions.get(&region)?.get(&offset).copied()
    }

    pub fn insert(&mut self, object: Gc<Header>, number: u32) -> Result<(), OutOfMemory> {
        let (region, offset) = region_and_offset(object);
        self.regions.try_reserve(1).map_err(|_| OutOfMemory)?;
        let map = self.regions.entry(region).or_default();
        map.try_reserve(1).map_err(|_| OutOfMemory)?;
        map.insert(offset, number);
        Ok(())
    }

    pub fn remove(&mut self, object: Gc<Header>) -> Option<u32> {
        let (region, offset) = region_and_offset(object);
        self.regions.get_mut(&region)?.remove(&offset)
    }

    /// Frees a region's map; false if there was none.
    pub fn shed(&mut self) -> bool {
        self.regions.extract_if(|_, _| true).next().is_some()
    }
}
