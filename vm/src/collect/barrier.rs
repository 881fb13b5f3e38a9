//! The slow paths of the write barrier.

use super::Phase;
use super::footprint::push_within;
use crate::{Table, Thread, Value, Vm};
use perilune_gc::Header;

const LOGGED_PER_COLLECTION: usize = 1 << 16;

impl Vm {
    /// Reports that a thread's stack may have changed. One that has run during a major collection
    /// survives it, since its open upvalues may have been scanned before it wrote to them.
    #[inline(always)]
    pub fn thread_was_written(&mut self, thread: Thread) {
        if thread.erase().has(Header::ARMED) || self.collector.phase == Phase::Marking {
            self.report_thread(thread);
        }
    }

    #[cold]
    fn report_thread(&mut self, thread: Thread) {
        self.barrier(thread);
        if self.collector.phase == Phase::Marking {
            self.mark_object(thread);
        }
    }

    /// The barrier for an armed table. `index` is the place in its array, if that was written.
    #[inline(never)]
    pub fn report_store(&mut self, table: Table, value: Value, index: Option<u32>) {
        let is_marked = self.is_marked(table);
        if is_marked && self.is_clearing_in_slices() && self.weakness(table).is_any() {
            return self.mark(value);
        }
        if !(is_marked && table.is_large()) {
            return self.barrier(table);
        }
        if value.as_object().is_none_or(|object| self.is_marked(object)) {
            return;
        }
        let most = self.max_listed();
        match index {
            Some(index) if push_within(&mut self.collector.logged, (table, index), most) => {
                // The log is not heap memory, so it must ask for a collection itself.
                if self.collector.logged.len().is_multiple_of(LOGGED_PER_COLLECTION)
                    && self.is_collector_running()
                {
                    self.signals.raise(crate::Signals::COLLECT);
                }
            }
            _ => self.mark(value),
        }
    }

    /// The same for its hash part, in which `stored` is the key or the value.
    #[inline(never)]
    pub(crate) fn report_hash_store(&mut self, table: Table, key: Value, stored: Value) {
        let may_wait = table.is_large()
            && self.is_marked(table)
            && self.weakness(table).is_any()
            && !self.is_clearing_in_slices();
        let most = self.max_listed();
        if !(may_wait && self.collector.weak.log(table, key, most)) {
            self.report_store(table, stored, None);
        }
    }
}
