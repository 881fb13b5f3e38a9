//! Executable memory for all of an engine's machine code.
//!
//! The arena maps large chunks and hands out runs of their pages. A page belongs to one block: it is
//! writable while the block is filled and executable afterwards, never both, and another thread may be
//! running the code in the next page all the while. The mappings are private, so a forked child has its
//! own copy of the code.

use crate::fork::{PerProcess, Process};
use crate::system::{self, Access};
use crate::threads::lock;
use memmap2::{MmapMut, MmapRaw};
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// A multiple of every page size. Larger code gets a chunk of its own.
const CHUNK_SIZE: usize = 256 << 10;

struct Chunk {
    memory: Arc<MmapRaw>,
    /// The free runs, as offsets, in order and with no two adjacent. Their pages are writable.
    free: Vec<Range<usize>>,
}

impl Chunk {
    fn new(size: usize) -> io::Result<Self> {
        let memory = Arc::new(MmapRaw::from(MmapMut::map_anon(size)?));
        Ok(Self { memory, free: Vec::from_iter(std::iter::once(0..size)) })
    }

    /// The first fit.
    fn take(&mut self, size: usize) -> Option<(Arc<MmapRaw>, Range<usize>)> {
        let index = self.free.iter().position(|run| run.len() >= size)?;
        let start = self.free[index].start;
        self.free[index].start += size;
        if self.free[index].is_empty() {
            self.free.remove(index);
        }
        Some((self.memory.clone(), start..start + size))
    }

    fn give_back(&mut self, run: Range<usize>) {
        let index = self.free.partition_point(|free| free.start < run.start);
        self.free.insert(index, run);
        self.free.dedup_by(|next, previous| {
            let is_adjacent = previous.end == next.start;
            if is_adjacent {
                previous.end = next.end;
            }
            is_adjacent
        });
    }

    fn is_unused(&self) -> bool {
        self.free.first().is_some_and(|run| run.len() == self.memory.len())
    }
}

#[derive(Default)]
pub(crate) struct Arena(PerProcess<Mutex<Vec<Chunk>>>);

impl Arena {
    pub fn allocate(self: &Arc<Self>, size: usize) -> io::Result<WritableBlock> {
        let rounded =
            size.max(1).checked_next_multiple_of(system::page_size()).ok_or(io::ErrorKind::OutOfMemory)?;
        let mut chunks = lock(self.0.get());
        let (memory, offsets) = match chunks.iter_mut().rev().find_map(|chunk| chunk.take(rounded)) {
            Some(found) => found,
            None => {
                let mut chunk = Chunk::new(rounded.max(CHUNK_SIZE))?;
                let found = chunk.take(rounded).expect("the chunk is large enough");
                chunks.push(chunk);
                found
            }
        };
        Ok(WritableBlock(Pages { arena: self.clone(), memory, offsets, size, process: Process::current() }))
    }

    fn give_back(&self, pages: &Pages) {
        let mut chunks = lock(self.0.get());
        let Some(index) = chunks.iter().position(|chunk| Arc::ptr_eq(&chunk.memory, &pages.memory)) else {
            return;
        };
        chunks[index].give_back(pages.offsets.clone());
        if chunks[index].is_unused() {
            chunks.swap_remove(index);
        }
    }
}

/// A run of pages with one owner.
struct Pages {
    arena: Arc<Arena>,
    memory: Arc<MmapRaw>,
    offsets: Range<usize>,
    /// The bytes that were asked for.
    size: usize,
    process: Process,
}

impl Pages {
    fn start(&self) -> *mut u8 {
        self.memory.as_mut_ptr().wrapping_add(self.offsets.start)
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: these pages are this run's alone, and whatever used them borrowed from its block.
        let is_writable = unsafe {
            system::discard(self.start(), self.offsets.len());
            system::protect(self.start(), self.offsets.len(), Access::Write).is_ok()
        };
        // Other pages stay out of use, and take no memory.
        if is_writable && self.process.is_current() {
            self.arena.give_back(self);
        }
    }
}

/// Memory that is being filled with machine code.
pub struct WritableBlock(Pages);

impl WritableBlock {
    /// The bytes, which start at a page.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the pages are mapped, writable and this block's alone.
        unsafe { std::slice::from_raw_parts_mut(self.0.start(), self.0.size) }
    }

    /// Fails where the system allows no executable memory.
    pub fn make_executable(self) -> io::Result<CodeBlock> {
        // SAFETY: the pages are this block's alone, and consuming it has ended every borrow of them.
        unsafe { system::protect(self.0.start(), self.0.offsets.len(), Access::Execute) }?;
        Ok(CodeBlock(self.0))
    }
}

/// Executable machine code. Whoever runs it must keep this until the code has returned.
pub struct CodeBlock(Pages);

impl CodeBlock {
    /// The address of the first byte.
    pub fn address(&self) -> usize {
        self.0.start() as usize
    }

    /// The bytes of code.
    pub fn size(&self) -> usize {
        self.0.size
    }
}
