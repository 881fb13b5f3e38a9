//! The patterns that a state used lately. The cache holds copies, so it keeps no Lua string alive.

use std::rc::Rc;

use super::{Pattern, PatternError};

const SETS: usize = 128;
/// Longer patterns are compiled for each use, which bounds the cache's memory.
const LONGEST_KEPT: usize = 256;

#[derive(Default)]
struct Entry {
    hash: u32,
    source: Vec<u8>,
    /// Shared with any `gsub` in progress, whose callback may evict it.
    pattern: Rc<Pattern>,
}

/// A two-way set-associative cache, which takes no memory until it is used.
#[derive(Default)]
pub struct PatternCache {
    sets: Vec<[Option<Box<Entry>>; 2]>,
}

impl PatternCache {
    /// The compiled form of `source`, for which the caller always gives the same `hash`.
    #[inline]
    pub fn get(&mut self, source: &[u8], hash: u32, may_anchor: bool) -> Result<Rc<Pattern>, PatternError> {
        let hash = hash ^ u32::from(!may_anchor);
        if let Some(set) = self.sets.get(hash as usize % SETS) {
            for entry in set.iter().flatten() {
                if entry.hash == hash && entry.source == source {
                    return Ok(Rc::clone(&entry.pattern));
                }
            }
        }
        self.compile(source, hash, may_anchor)
    }

    #[cold]
    fn compile(&mut self, source: &[u8], hash: u32, may_anchor: bool) -> Result<Rc<Pattern>, PatternError> {
        if source.len() > LONGEST_KEPT {
            let mut pattern = Pattern::default();
            pattern.compile(source, may_anchor)?;
            return Ok(Rc::new(pattern));
        }
        self.sets.resize_with(SETS, Default::default);
        let set = &mut self.sets[hash as usize % SETS];
        set.swap(0, 1);
        let mut entry =
            set[0].take().filter(|oldest| Rc::strong_count(&oldest.pattern) == 1).unwrap_or_default();
        Rc::get_mut(&mut entry.pattern).expect("the entry is not shared").compile(source, may_anchor)?;
        entry.hash = hash;
        source.clone_into(&mut entry.source);
        Ok(Rc::clone(&set[0].insert(entry).pattern))
    }
}
