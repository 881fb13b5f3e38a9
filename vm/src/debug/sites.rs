//! The line that allocated each object, for a heap profile.
//!
//! A state that tracks allocations has its heap hand out one object at a time, so every allocation in every
//! tier takes the slow path, which ends here. Other states pay nothing on their fast paths.
//!
//! The record is by address, and is never swept: whatever is next allocated at an address overwrites its entry.

use crate::base::list::try_collect;
use crate::object::thread::FrameView;
use crate::{Proto, Vm};
use perilune_gc::GRANULE;
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::sync::Arc;

/// The bytes of the heap that one list of sites covers.
const PAGE: usize = 4096;
/// A chunk that is not a file may be named by its whole text, of which messages show less than this.
const MAX_CHUNK_NAME: usize = 64;

/// A line that allocates.
pub struct Site {
    /// The name of its chunk, as `load` takes it.
    pub chunk_name: Arc<[u8]>,
    /// Zero in a stripped function.
    pub line: u32,
}

/// Stands for a [`Site`]. The default stands for none, as when the host allocates outside any Lua function.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SiteId(pub u32);

/// What a state that tracks allocations has recorded.
#[derive(Default)]
pub struct AllocationSites {
    /// By id, less one.
    sites: Vec<Site>,
    /// By chunk name and line. A key that kept the function alive would itself be a leak.
    ids: FxHashMap<Arc<[u8]>, FxHashMap<u32, SiteId>>,
    /// For each page that has had an allocation, the site of each granule.
    pages: FxHashMap<usize, Box<[SiteId]>>,
    /// Compiled code has no frame that tells its line, so it stores its [`SiteId`] here before it may allocate.
    pub of_compiled_code: Cell<u64>,
}

impl AllocationSites {
    /// The site of an instruction.
    pub fn id_of(&mut self, proto: Proto, pc: usize) -> SiteId {
        let name = proto.source.source.as_deref().unwrap_or(b"=?");
        let name = if name.starts_with(b"@") { name } else { &name[..name.len().min(MAX_CHUNK_NAME)] };
        let line = proto.source.line_at(pc).unwrap_or(0);
        if let Some(&id) = self.ids.get(name).and_then(|lines| lines.get(&line)) {
            return id;
        }
        let chunk = self.ids.entry(name.into());
        self.sites.push(Site { chunk_name: chunk.key().clone(), line });
        let id = SiteId(self.sites.len() as u32);
        chunk.or_default().insert(line, id);
        id
    }

    /// What an id stands for.
    pub fn site(&self, id: SiteId) -> Option<&Site> {
        self.sites.get((id.0 as usize).checked_sub(1)?)
    }

    /// The site that allocated the live object at an address.
    pub fn id_at(&self, address: usize) -> SiteId {
        self.pages.get(&(address / PAGE)).map(|page| page[address % PAGE / GRANULE]).unwrap_or_default()
    }

    /// Without the memory for a new page, the object is left without a site.
    fn record(&mut self, address: usize, id: SiteId) {
        let granule = address % PAGE / GRANULE;
        if let Some(page) = self.pages.get_mut(&(address / PAGE)) {
            page[granule] = id;
        } else if self.pages.try_reserve(1).is_ok()
            && let Ok(mut page) = try_collect(PAGE / GRANULE, |_| Ok(SiteId::default()))
        {
            page[granule] = id;
            self.pages.insert(address / PAGE, page);
        }
    }
}

impl Vm {
    /// Starts to fill [`Vm::allocation_sites`]. No Lua code may have run yet, since code that has been
    /// compiled or has warmed up does not tell its lines.
    pub fn track_allocations(&mut self) {
        self.heap.allocate_singly();
        self.allocation_sites = Some(Box::default());
    }

    /// Records that the innermost Lua function has caused the allocation at `address`.
    #[cold]
    pub(crate) fn note_allocation(&mut self, address: usize) {
        let Some(mut sites) = self.allocation_sites.take() else { return };
        let id = if self.tier().is_some_and(|tier| tier.is_running(self.thread)) {
            SiteId(sites.of_compiled_code.get() as u32)
        } else if self.thread.frame().is_lua() && !self.thread.frame().has_own_pc() {
            // A cached store is growing a table without having saved its place. Only whole objects need a site.
            SiteId::default()
        } else {
            let place =
                self.frame_views(self.thread).filter(FrameView::has_level).find_map(|view| view.place);
            place.map(|(proto, pc)| sites.id_of(proto, pc)).unwrap_or_default()
        };
        sites.record(address, id);
        self.allocation_sites = Some(sites);
    }
}
