//! The patterns that a state used lately. The cache holds copies, so it keeps no Lua string alive.

use std::rc::Rc;

use perilune_vm::gc::Heap;
use perilune_vm::string::same_bytes;

use super::{Pattern, PatternError};

const SETS: usize = 128;
/// With fewer, a few busy patterns too often share a set and evict each other.
const WAYS: usize = 4;
/// Longer patterns are compiled for each use, which bounds the cache's memory.
const LONGEST_KEPT: usize = 256;
/// Under a memory limit, the cache starts afresh once it takes this share of it.
const LIMIT_SHARE: usize = 16;

/// A pattern is shared with any `gsub` in progress, whose callback may evict it.
type Entry = Option<(u32, Rc<Pattern>)>;

/// A set-associative cache, which takes no memory until it is used.
#[derive(Default)]
pub struct PatternCache {
    sets: Vec<[Entry; WAYS]>,
    /// The bytes in the patterns.
    size: usize,
}

impl PatternCache {
    /// The compiled form of `source`, if it is kept. The caller always gives the same `hash` for it.
    #[inline(always)]
    pub fn find(&self, source: &[u8], hash: u32, may_anchor: bool) -> Option<Rc<Pattern>> {
        let hash = hash ^ u32::from(!may_anchor);
        // Chained iterators are not inlined here, which costs a short match a tenth of its time.
        for entry in self.sets.get(hash as usize % SETS)? {
            if let Some((known, pattern)) = entry
                && *known == hash
                && same_bytes(&pattern.source, source)
            {
                return Some(Rc::clone(pattern));
            }
        }
        None
    }

    /// Compiles a pattern that was not found. Its memory counts against the limit of `heap`.
    #[cold]
    pub fn compile(
        &mut self,
        heap: &mut Heap,
        source: &[u8],
        hash: u32,
        may_anchor: bool,
    ) -> Result<Rc<Pattern>, PatternError> {
        if source.len() > LONGEST_KEPT {
            let mut pattern = Pattern::default();
            compile_counted(&mut pattern, heap, source, may_anchor)?;
            return Ok(Rc::new(pattern));
        }
        let hash = hash ^ u32::from(!may_anchor);
        if heap.limit().is_some_and(|limit| self.size > limit / LIMIT_SHARE) {
            *self = Self::default();
        }
        self.sets.resize_with(SETS, Default::default);
        let set = &mut self.sets[hash as usize % SETS];
        set.rotate_right(1);
        let oldest = set[0].take().map(|(_, pattern)| pattern);
        self.size -= oldest.as_ref().map_or(0, |oldest| oldest.size());
        let mut shared = oldest.filter(|oldest| Rc::strong_count(oldest) == 1).unwrap_or_default();
        let pattern = Rc::get_mut(&mut shared).expect("the pattern is not shared");
        compile_counted(pattern, heap, source, may_anchor)?;
        source.clone_into(&mut pattern.source);
        self.size += pattern.size();
        set[0] = Some((hash, Rc::clone(&shared)));
        Ok(shared)
    }
}

fn compile_counted(
    pattern: &mut Pattern,
    heap: &mut Heap,
    source: &[u8],
    may_anchor: bool,
) -> Result<(), PatternError> {
    heap.charge(&mut pattern.charge, Pattern::size_bound(source)).map_err(|_| PatternError::Memory)?;
    let compiled = pattern.compile(source, may_anchor);
    pattern.charge.hand_over(pattern.charge.bytes().saturating_sub(pattern.size()));
    compiled
}
