//! The memory that the collector takes for itself, under a limit.

use crate::base::list::try_push;
use crate::object::handle::Object;
use crate::{Value, Vm};

/// A work list gets one entry for this many bytes of the limit, and at least this many entries.
const BYTES_PER_ENTRY: usize = 1024;
const MIN_LISTED: usize = 4096;

/// Appends to a work list that may have up to `most` entries; false if there is no room.
pub(super) fn push_within<T>(list: &mut Vec<T>, item: T, most: usize) -> bool {
    list.len() < most && try_push(list, item).is_ok()
}

impl Vm {
    /// The most entries in a list that has one for each of some tables' entries. Such a list could
    /// be larger than the tables, so its users have a slower way for the rest.
    pub(super) fn max_listed(&self) -> usize {
        self.heap.limit().map_or(usize::MAX, |limit| limit / BYTES_PER_ENTRY + MIN_LISTED)
    }

    /// Tells the heap the size of the lists that grow with it.
    #[inline]
    pub(crate) fn report_overhead(&mut self) {
        if self.heap.limit().is_some() {
            let collector = &self.collector;
            // An object with a finalizer comes to be on both lists, and on the grey one.
            let finalizable = collector.finalizable.items.len() * 2 + collector.to_finalize.len();
            let pointers = self.objects.owners.count() + collector.finalizable.items.len();
            let lists = finalizable * size_of::<Value>() + pointers * size_of::<usize>();
            self.heap.set_overhead(lists + self.objects.strings.size() + self.shapes.overhead());
        }
    }

    /// Tells the heap where the stacks and functions lie that a major collection has left.
    pub(super) fn measure_pinned(&mut self) {
        if self.heap.limit().is_some() {
            let spans = self.objects.owners.iter().flat_map(|owner| match owner {
                Object::Thread(thread) => thread.spans(),
                Object::Proto(proto) => [Some(proto.span()), None],
                _ => [None, None],
            });
            self.heap.measure_pinned(spans.flatten());
        }
    }
}
