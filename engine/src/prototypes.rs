//! Prototypes that several states use at once.
//!
//! A prototype is immutable and holds no Lua object, so states that load the same source can share one,
//! and each keeps what it learns in objects of its own. A source is kept only once a *second* state has
//! loaded it. So a lone state pays nothing, and a script cannot fill the cache with what it makes up.

use crate::fork::PerProcess;
use crate::threads::lock;
use perilune_bytecode::{Dialect, Prototype};
use rustc_hash::FxBuildHasher;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// The sizes of the sources that are shared. A shorter one compiles about as fast as it is looked up.
const SOURCE_SIZES: RangeInclusive<usize> = 256..=512 << 10;
const MAX_ENTRIES: usize = 256;
const MAX_BYTES: usize = 8 << 20;
/// The sources that are remembered as having been loaded by one state.
const MAX_SIGHTINGS: usize = 1024;

/// All that a prototype depends on.
#[derive(Clone, Copy)]
pub struct SourceKey<'a> {
    /// The version of Lua.
    pub dialect: Dialect,
    /// The chunk's name.
    pub name: &'a [u8],
    /// The whole source text.
    pub text: &'a [u8],
    /// The levels of nesting that are used up before the compiler starts. With more, it might fail.
    pub nesting: u32,
}

struct Entry {
    hash: u64,
    /// The name and then the text. They are compared whole, so the hash need not be strong.
    source: Vec<u8>,
    name_length: usize,
    nesting: u32,
    prototype: Arc<Prototype>,
    size: usize,
}

impl Entry {
    /// None without the memory for it.
    fn new(hash: u64, key: SourceKey, prototype: Arc<Prototype>) -> Option<Self> {
        let mut source = Vec::new();
        source.try_reserve_exact(key.name.len() + key.text.len()).ok()?;
        source.extend_from_slice(key.name);
        source.extend_from_slice(key.text);
        let size = source.len() + size_of_tree(&prototype);
        Some(Self { hash, source, name_length: key.name.len(), nesting: key.nesting, prototype, size })
    }

    fn serves(&self, key: SourceKey) -> bool {
        key.dialect == self.prototype.dialect
            && key.nesting <= self.nesting
            && self.source.split_at(self.name_length) == (key.name, key.text)
    }
}

fn size_of_tree(prototype: &Prototype) -> usize {
    let children: usize = prototype.children.iter().map(|child| size_of_tree(child)).sum();
    size_of::<Prototype>() + prototype.heap_size() + prototype.strings_size() + children
}

#[derive(Default)]
struct Contents {
    /// The most recently used first.
    entries: VecDeque<Arc<Entry>>,
    /// The hash of a source and the state that loaded it, the latest first.
    sightings: VecDeque<(u64, u64)>,
}

impl Contents {
    fn find(&mut self, hash: u64) -> Option<Arc<Entry>> {
        let entry = self.remove(hash)?;
        self.entries.push_front(entry.clone());
        Some(entry)
    }

    fn remove(&mut self, hash: u64) -> Option<Arc<Entry>> {
        let index = self.entries.iter().position(|entry| entry.hash == hash)?;
        self.entries.remove(index)
    }

    /// Notes that `state` has loaded a source, and tells whether another one had.
    fn note_sighting(&mut self, hash: u64, state: u64) -> bool {
        if let Some(&(_, first)) = self.sightings.iter().find(|&&(seen, _)| seen == hash) {
            return first != state;
        }
        self.sightings.truncate(MAX_SIGHTINGS - 1);
        self.sightings.push_front((hash, state));
        false
    }

    fn insert(&mut self, entry: Entry) {
        self.remove(entry.hash);
        self.entries.push_front(Arc::new(entry));
        let mut bytes = 0;
        let fits = |entry: &&Arc<Entry>| {
            bytes += entry.size;
            bytes <= MAX_BYTES
        };
        let kept = self.entries.iter().take(MAX_ENTRIES).take_while(fits).count();
        self.entries.truncate(kept);
    }
}

#[derive(Default)]
pub(crate) struct Prototypes {
    contents: PerProcess<Mutex<Contents>>,
    /// The states that the engine has ever had.
    states: AtomicU64,
}

/// One state's way into the shared prototypes.
#[derive(Clone)]
pub struct PrototypeCache {
    prototypes: Arc<Prototypes>,
    state: u64,
}

impl PrototypeCache {
    pub(crate) fn new(prototypes: Arc<Prototypes>) -> Self {
        let state = prototypes.states.fetch_add(1, Relaxed);
        Self { prototypes, state }
    }

    /// Whether a source is worth looking up.
    #[inline]
    fn may_share(&self, key: SourceKey) -> bool {
        SOURCE_SIZES.contains(&key.text.len())
            && key.name.len() <= *SOURCE_SIZES.end()
            && self.prototypes.states.load(Relaxed) > 1
    }

    /// The prototype that another state has for this source, or else the one that `compile` makes.
    pub fn get_or_compile<E>(
        &self,
        key: SourceKey,
        compile: impl FnOnce() -> Result<Arc<Prototype>, E>,
    ) -> Result<Arc<Prototype>, E> {
        if !self.may_share(key) {
            return compile();
        }
        let contents = self.prototypes.contents.get();
        let hash = FxBuildHasher.hash_one((key.dialect, key.name, key.text));
        let found = lock(contents).find(hash);
        if let Some(entry) = found.filter(|entry| entry.serves(key)) {
            return Ok(entry.prototype.clone());
        }
        let prototype = compile()?;
        let is_common = lock(contents).note_sighting(hash, self.state);
        if is_common && let Some(entry) = Entry::new(hash, key, prototype.clone()) {
            lock(contents).insert(entry);
        }
        Ok(prototype)
    }
}
