//! Executable memory for all of an engine's machine code.
//!
//! The arena maps large chunks and hands out runs of their pages. A page belongs to one block: it is
//! writable while the block is filled and executable afterwards, never both, and another thread may be
//! running the code in the next page all the while. The mappings are private, so a forked child has its
//! own copy of the code. macOS has [rules of its own](system::ONLY_CHUNK).

use crate::fork::{PerProcess, Process};
use crate::system::{self, Draft, Mapping};
use crate::threads::lock;
use once_cell::race::OnceBox;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// A multiple of every page size. Larger code gets a chunk of its own.
const CHUNK_SIZE: usize = 256 << 10;

struct Chunk {
    memory: Arc<Mapping>,
    /// The free runs, as offsets, in order and with no two adjacent. Their pages are writable.
    free: Vec<Range<usize>>,
}

impl Chunk {
    fn new(size: usize) -> io::Result<Self> {
        let memory = Arc::new(system::map(size)?);
        Ok(Self { memory, free: Vec::from_iter(std::iter::once(0..size)) })
    }

    /// The first fit.
    fn take(&mut self, size: usize) -> Option<(Arc<Mapping>, Range<usize>)> {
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
    /// Where a process may have only one chunk, all its engines share an arena.
    pub fn for_engine() -> Arc<Self> {
        static SHARED: OnceBox<Arc<Arena>> = OnceBox::new();
        if system::ONLY_CHUNK.is_some() { SHARED.get_or_init(Box::default).clone() } else { Arc::default() }
    }

    pub fn allocate(self: &Arc<Self>, size: usize) -> io::Result<WritableBlock> {
        let rounded =
            size.max(1).checked_next_multiple_of(system::page_size()).ok_or(io::ErrorKind::OutOfMemory)?;
        let draft = Draft::new(size)?;
        let mut chunks = lock(self.0.get());
        let (memory, offsets) = match chunks.iter_mut().rev().find_map(|chunk| chunk.take(rounded)) {
            Some(found) => found,
            None => {
                let mut chunk = Chunk::new(match system::ONLY_CHUNK {
                    None => rounded.max(CHUNK_SIZE),
                    Some(only) if chunks.is_empty() && rounded <= only => only,
                    Some(_) => return Err(io::ErrorKind::OutOfMemory.into()),
                })?;
                let found = chunk.take(rounded).expect("the chunk is large enough");
                chunks.push(chunk);
                found
            }
        };
        let pages = Pages { arena: self.clone(), memory, offsets, size, process: Process::current() };
        Ok(WritableBlock { pages, draft })
    }

    fn give_back(&self, pages: &Pages) {
        let mut chunks = lock(self.0.get());
        let Some(index) = chunks.iter().position(|chunk| Arc::ptr_eq(&chunk.memory, &pages.memory)) else {
            return;
        };
        chunks[index].give_back(pages.offsets.clone());
        if chunks[index].is_unused() && system::ONLY_CHUNK.is_none() {
            chunks.swap_remove(index);
        }
    }
}

/// A run of pages with one owner.
struct Pages {
    arena: Arc<Arena>,
    memory: Arc<Mapping>,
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
        let is_writable = unsafe { system::recycle(self.start(), self.offsets.len()) };
        // Other pages stay out of use, and take no memory.
        if is_writable && self.process.is_current() {
            self.arena.give_back(self);
        }
    }
}

/// Memory that is being filled with machine code.
pub struct WritableBlock {
    pages: Pages,
    draft: Draft,
}

impl WritableBlock {
    /// The bytes, which will start at a page.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the draft has that many, which are writable and this block's alone.
        unsafe { std::slice::from_raw_parts_mut(self.draft.address(self.pages.start()), self.pages.size) }
    }

    /// Fails where the system allows no executable memory.
    pub fn make_executable(self) -> io::Result<CodeBlock> {
        // SAFETY: the pages are this block's alone, and consuming it has ended every borrow of them.
        unsafe { self.draft.publish(self.pages.start(), self.pages.size) }?;
        Ok(CodeBlock(self.pages))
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

    /// The bytes of the pages that it takes.
    pub fn footprint(&self) -> usize {
        self.0.offsets.len()
    }
}
