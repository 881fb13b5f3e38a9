//! The patterns that a state used lately. The cache holds copies, so it keeps no Lua string alive.

use std::rc::Rc;

use perilune_vm::string::same_bytes;

use super::{Pattern, PatternError};

const SETS: usize = 128;
/// With fewer, a few busy patterns too often share a set and evict each other.
const WAYS: usize = 4;
/// Longer patterns are compiled for each use, which bounds the cache's memory.
const LONGEST_KEPT: usize = 256;

/// A pattern is shared with any `gsub` in progress, whose callback may evict it.
type Entry = Option<(u32, Rc<Pattern>)>;

/// A set-associative cache, which takes no memory until it is used.
#[derive(Default)]
pub struct PatternCache {
    sets: Vec<[Entry; WAYS]>,
}

impl PatternCache {
    /// The compiled form of `source`, for which the caller always gives the same `hash`.
    #[inline(always)]
    pub fn get(&mut self, source: &[u8], hash: u32, may_anchor: bool) -> Result<Rc<Pattern>, PatternError> {
        let hash = hash ^ u32::from(!may_anchor);
        if let Some(set) = self.sets.get(hash as usize % SETS) {
            for (known, pattern) in set.iter().flatten() {
                if *known == hash && same_bytes(&pattern.source, source) {
                    return Ok(Rc::clone(pattern));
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
        set.rotate_right(1);
        let oldest = set[0].take().map(|(_, pattern)| pattern);
        let mut shared = oldest.filter(|oldest| Rc::strong_count(oldest) == 1).unwrap_or_default();
        let pattern = Rc::get_mut(&mut shared).expect("the pattern is not shared");
        pattern.compile(source, may_anchor)?;
        source.clone_into(&mut pattern.source);
        set[0] = Some((hash, Rc::clone(&shared)));
        Ok(shared)
    }
}
