//! Marking: scanning each kind of object, in bounded pieces.

use super::Phase;
use super::weak::Weakness;
use crate::arch::{prefetch, stack_pointer};
use crate::base::list::try_push;
use crate::object::handle::Object;
use crate::object::heap::Allocated;
use crate::object::table::hash::HashPart;
use crate::object::table::{MAX_RESCAN, TableObject};
use crate::object::value::tag;
use crate::{Gc, Str, Table, Thread, Upvalue, Value, Vm};
use perilune_gc::Header;
use std::ops::Range;

/// Frames of one stack that are scanned at a time.
const FRAME_SLICE: usize = 2048;

/// Work is counted in bytes. An element and an entry count for their sizes, and a logged store as an entry.
const WORK_PER_ELEMENT: usize = 10;
const WORK_PER_ENTRY: usize = 32;
/// Most of a large string or userdata is never looked at.
const MAX_WORK_PER_OBJECT: usize = 4096;

/// The objects that are scanned together, and the elements of each that are loaded ahead.
const BATCH: usize = 8;
const PREFETCHED_ELEMENTS: u32 = 8;
const CACHE_LINE: usize = 64;

#[inline(always)]
fn prefetch_object(value: Value) {
    // A branch on the type would be mispredicted, and a wild address would cost a walk of the page tables.
    let address = value.as_object().map_or(stack_pointer(), |object| object.address() as usize);
    prefetch(address);
}

/// What is left to scan of a large table. The hash part is scanned downwards, because rebuilding it
/// only moves entries down.
pub(super) struct Slice {
    table: Table,
    next_element: usize,
    entries_left: usize,
}

impl Vm {
    pub(super) fn mark_roots(&mut self) {
        self.barrier(self.thread);
        self.visit_roots(Vm::mark);
    }

    /// Marks for about `budget` bytes; true if nothing is left to mark.
    pub(super) fn drain(&mut self, budget: usize) -> bool {
        let mut work = 0;
        while work < budget {
            if let Some(object) = self.pop_grey() {
                work += self.scan_batch(object);
            } else if let Some((table, index)) = self.collector.logged.pop() {
                if index < table.capacity.get() {
                    self.scan_elements(table, index as usize..index as usize + 1, self.weakness(table));
                }
                work += WORK_PER_ENTRY;
            } else if let Some(slice) = self.collector.slices.pop() {
                work += self.scan_slice(slice);
            } else if let Some((shape, slots)) = self.shapes.pop_unscanned() {
                work += slots.len() * size_of::<Str>();
                for slot in slots {
                    self.mark(self.shapes.key_at(shape, slot).into());
                }
            } else if !self.scan_logged_weak_entry() {
                return true;
            }
        }
        false
    }

    /// Scans some grey objects. Marking mostly waits for memory, so they all first ask for their parts, and
    /// then for what those point to, and their waits overlap.
    #[inline(always)]
    fn scan_batch(&mut self, first: Gc<Header>) -> usize {
        let mut batch = [first; BATCH];
        let mut count = 1;
        while count < BATCH
            && let Some(object) = self.pop_grey()
        {
            batch[count] = object;
            count += 1;
        }
        let tables = || batch[..count].iter().filter_map(|&object| Value::of_object(object).as_table());
        for table in tables() {
            let slots = table.slots.get().addr();
            let parts = [slots, slots + CACHE_LINE, table.array.get().addr().wrapping_sub(1)];
            parts.into_iter().chain(table.hash.get().map(HashPart::address)).for_each(prefetch);
        }
        for table in tables() {
            table.fields(&self.shapes).for_each(|field| prefetch_object(field.get()));
            (0..table.capacity.get().min(PREFETCHED_ELEMENTS))
                .for_each(|index| prefetch_object(table.element(index as usize)));
        }
        let mut work = 0;
        for &object in &batch[..count] {
            work += self.scan(object);
        }
        work
    }

    /// Marks what an object points to, and returns the work done.
    #[inline(always)]
    fn scan(&mut self, object: Gc<Header>) -> usize {
        object.set(Header::ARMED);
        if object.has(Header::AWAITED) {
            self.release_waiting(object);
        }
        let memory = match Object::of(object) {
            Object::Table(table) => return self.scan_table(table),
            Object::Thread(thread) => return self.scan_thread(thread),
            Object::String(string) => string.allocation(),
            Object::Closure(closure) => {
                self.mark_object(closure.proto);
                closure.upvalues().iter().for_each(|upvalue| self.mark_object(upvalue.get()));
                closure.allocation()
            }
            Object::Upvalue(upvalue) => {
                self.mark(upvalue.get());
                upvalue.allocation()
            }
            Object::Native(native) => {
                native.upvalues().iter().for_each(|value| self.mark(value.get()));
                native.allocation()
            }
            Object::Userdata(userdata) => {
                self.mark(userdata.metatable().into());
                userdata.user_values().iter().for_each(|value| self.mark(value.get()));
                userdata.allocation()
            }
            Object::Proto(proto) => {
                proto.constants.iter().for_each(|&constant| self.mark(constant));
                proto.children.iter().for_each(|&child| self.mark_object(child));
                self.mark(proto.internal_caller.get().into());
                proto.allocation()
            }
        };
        self.keep(memory).min(MAX_WORK_PER_OBJECT)
    }

    #[inline(always)]
    fn scan_table(&mut self, table: Table) -> usize {
        let mut work = self.keep(table.allocation());
        for memory in table.storage().into_iter().flatten() {
            work += self.keep(memory);
        }
        let shape = table.shape.get();
        let weakness = self.weakness(table);
        self.shapes.mark(shape);
        self.mark(table.metatable().into());
        for field in table.fields(&self.shapes) {
            let value = field.get();
            match weakness.values {
                false => self.mark(value),
                true => self.mark_weak_value(table, field.key(&self.shapes).into(), value),
            }
        }
        let slice =
            Slice { table, next_element: 0, entries_left: table.hash.get().map_or(0, |hash| hash.used()) };
        if table.is_large() {
            self.push_slice(slice);
            return size_of::<TableObject>();
        }
        self.scan_elements(table, 0..table.capacity.get() as usize, weakness);
        self.scan_entries(table, 0..slice.entries_left, weakness);
        work
    }

    fn push_slice(&mut self, slice: Slice) {
        if try_push(&mut self.collector.slices, slice).is_err() {
            self.heap.set_overflowed();
        }
    }

    fn scan_slice(&mut self, Slice { table, next_element, entries_left }: Slice) -> usize {
        let capacity = table.capacity.get() as usize;
        let weakness = self.weakness(table);
        let elements = next_element.min(capacity)..(next_element + MAX_RESCAN).min(capacity);
        let used = entries_left.min(table.hash.get().map_or(0, |hash| hash.used()));
        let entries = used.saturating_sub(MAX_RESCAN)..used;
        if elements.end < capacity || entries.start > 0 {
            self.push_slice(Slice { table, next_element: elements.end, entries_left: entries.start });
        }
        let work = elements.len() * WORK_PER_ELEMENT + entries.len() * WORK_PER_ENTRY;
        self.scan_elements(table, elements, weakness);
        self.scan_entries(table, entries, weakness);
        work
    }

    #[inline(always)]
    fn scan_elements(&mut self, table: Table, range: Range<usize>, weakness: Weakness) {
        let tags = table.tags();
        let tags = &tags[tags.len() - range.end..tags.len() - range.start];
        if u32::from(tags.iter().fold(0, |all, tag| all | tag)) & tag::OBJECT == 0 {
            return;
        }
        for index in range {
            match weakness.values {
                false => self.mark(table.element(index)),
                true => self.mark_weak_value(table, (index as i64 + 1).into(), table.element(index)),
            }
        }
    }

    #[inline(always)]
    fn scan_entries(&mut self, table: Table, range: Range<usize>, weakness: Weakness) {
        let Some(hash) = table.hash.get() else { return };
        for entry in &hash.entries()[range] {
            if weakness.is_any() || entry.value().is_nil() {
                self.mark_weak_entry(table, entry, weakness);
            } else {
                self.mark(entry.key());
                self.mark(entry.value());
            }
        }
    }

    /// Scans a stack from its watermark up, in slices if it is deep, and clears its unused part.
    fn scan_thread(&mut self, thread: Thread) -> usize {
        if !self.is_kept(thread.allocation()) {
            thread.clean_frames.set(0);
        }
        self.keep(thread.allocation());
        let frames = thread.frames();
        let clean = thread.clean_frames.get() as usize;
        let end = (clean + FRAME_SLICE..frames.len().saturating_sub(1)).find(|&index| frames[index].is_lua());
        let slot_of = |index: usize| frames[index].func.get() as usize;
        let slots = slot_of(clean)..end.map_or(thread.height(), slot_of).max(slot_of(clean));
        self.mark_slots(thread, slots.clone());
        for frame in frames[clean..end.unwrap_or(frames.len())].iter().filter(|frame| frame.is_lua()) {
            self.mark_object(frame.closure());
        }
        let open = thread.open_upvalues();
        let first = open.partition_point(|upvalue| upvalue.place.get() < thread.slot(slots.start));
        let in_slice = |upvalue: &&Upvalue| end.is_none() || upvalue.place.get() < thread.slot(slots.end);
        for &upvalue in open[first..].iter().take_while(in_slice) {
            self.mark_object(upvalue);
        }
        drop(open);
        match end {
            Some(end) => {
                frames[end].set(crate::object::thread::flag::WATERMARK);
                thread.clean_frames.set(end as u32);
                self.barrier(thread);
            }
            None => self.finish_thread(thread),
        }
        size_of_val(&*thread) + slots.len() * size_of::<Value>()
    }

    fn finish_thread(&mut self, thread: Thread) {
        thread.retract_limit();
        for slot in thread.height()..thread.valid_slots() {
            thread.put(slot, Value::NIL);
        }
        thread.lower_watermark(thread.frames().len() - 1);
        if self.collector.phase == Phase::Marking && !thread.overflowed.get() {
            thread.shrink(&mut self.heap);
        }
    }
}
