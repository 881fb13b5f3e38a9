//! Dropping the executed form and the profile of functions that have gone cold.
//!
//! Those take several times the memory of the bytecode, and much code runs only while a program starts. A *review*
//! follows each major collection, and drops what has not been called since the review before. Loaded chunks mostly
//! run once, so they are also reviewed after a minor collection when many are new, and a module's goes when it has
//! returned. Among many states, most of which may wait for good, all goes that is new when a call of the host has
//! ended. A function that is called after all is made ready again, and then stays so, which bounds the waste.

use super::Collector;
use crate::base::aged_list::AgedList;
use crate::{Proto, Vm};

/// The instructions of new chunks that call for a review: this many, and this many for each thing that it must visit.
const MIN_INSTRUCTIONS: usize = 1024;
const INSTRUCTIONS_PER_VISIT: usize = 4;
/// In a state with more frames, a module's chunk waits for a review.
const MAX_SEARCHED_FRAMES: usize = 256;
/// The states of an engine, from which on their memory matters more than making each function ready twice.
const MANY_STATES: usize = 64;

#[derive(Default)]
pub(super) struct Review {
    /// The functions that are ready to run, and may yet be found cold. It keeps none alive.
    candidates: AgedList<Proto>,
    /// The instructions of the chunks that have been made ready since the last review, and the frames and functions that it visited.
    instructions: usize,
    visits: usize,
    /// A major collection has ended since.
    pub is_after_major: bool,
    awaits_rest: bool,
}

impl Collector {
    /// Whether there is new code to drop when the host's call ends.
    #[inline(always)]
    pub fn awaits_rest(&self) -> bool {
        self.review.awaits_rest
    }
}

/// Compiled code and its graphs point into the executed form of all that the JIT has looked at.
fn is_droppable(proto: Proto) -> bool {
    proto.tier_index.get() == 0 && proto.code().is_some()
}

impl Vm {
    /// Notes that a function has just been made ready to run.
    pub(crate) fn note_ready(&mut self, proto: Proto) {
        // Under stress each is dropped again and again. Without memory to list it, it stays.
        if (!proto.was_dropped.get() || self.collector.stress)
            && self.collector.review.candidates.add(proto).is_ok()
        {
            self.collector.review.instructions += if proto.is_main { proto.source.code.len() } else { 0 };
            self.collector.review.awaits_rest |= self.collector.stress || self.engine.states() >= MANY_STATES;
        }
    }

    /// Drops the executed form of a chunk that has returned, and is not expected to run again.
    pub fn retire_chunk(&mut self, proto: Proto) {
        let is_idle = || self.running_protos().is_some_and(|running| !running.contains(&proto));
        if proto.is_main && proto.tier_index.get() == 0 && !proto.was_dropped.get() && is_idle() {
            self.drop_code(proto);
        }
    }

    /// Drops the executed form of every candidate that has no frame; false if that cannot be told now. No call may be
    /// between making its function ready and pushing its frame.
    pub(crate) fn drop_new_code(&mut self) -> bool {
        self.collector.review.awaits_rest = false;
        let Some(running) = self.running_protos() else { return false };
        let mut candidates = std::mem::take(&mut self.collector.review.candidates);
        candidates.first_young = 0;
        candidates.sweep_young(|proto| {
            let is_candidate = is_droppable(proto);
            let is_cold = is_candidate && !running.contains(&proto);
            if is_cold {
                self.drop_code(proto);
            }
            is_candidate && !is_cold
        });
        // Some of those that are left may be young.
        candidates.first_young = 0;
        self.collector.review.candidates = candidates;
        true
    }

    /// The functions that have frames, unless there are too many to search.
    fn running_protos(&self) -> Option<Vec<Proto>> {
        // A major collection may be about to free what the frames of dead threads point to.
        if self.collector.is_in_major() {
            return None;
        }
        let mut frames = self.objects.owners.threads().flat_map(|thread| thread.frames());
        let searched = frames.by_ref().take(MAX_SEARCHED_FRAMES);
        let protos = searched.filter(|frame| frame.is_lua()).map(|frame| frame.closure().proto).collect();
        frames.next().is_none().then_some(protos)
    }

    /// With marking complete: forgets the candidates that have died.
    pub(super) fn sweep_candidates(&mut self, major: bool) {
        let candidates = &mut self.collector.review.candidates;
        if major {
            candidates.first_young = 0;
        }
        candidates.sweep_young(|proto| self.heap.is_marked(&proto.erase()));
    }

    /// Holds a review if one is due. All frames must be real, and no call may be between making its function ready
    /// and pushing its frame, as one may be in an emergency.
    pub(crate) fn review_cold_code(&mut self) {
        let Review { candidates, instructions, visits, is_after_major, .. } = &self.collector.review;
        let is_due = *is_after_major || *instructions > MIN_INSTRUCTIONS + visits * INSTRUCTIONS_PER_VISIT;
        if !is_due
            || candidates.items.is_empty()
            || self.collector.is_in_major()
            || self.heap.has_overflowed()
        {
            return;
        }
        let mut visits = 0;
        for thread in self.objects.owners.threads() {
            visits += thread.frames().len();
            for frame in thread.frames().iter().filter(|frame| frame.is_lua()) {
                frame.closure().proto.note_in_use();
            }
        }
        let mut candidates = std::mem::take(&mut self.collector.review.candidates);
        candidates.first_young = 0;
        let is_after_major = self.collector.review.is_after_major;
        candidates.sweep_young(|proto| {
            let is_candidate = is_droppable(proto);
            let is_cold =
                is_candidate && (is_after_major || proto.is_main) && proto.was_unused_since_review();
            if is_cold {
                self.drop_code(proto);
            }
            is_candidate && !is_cold
        });
        visits += candidates.items.len();
        self.collector.review = Review { candidates, visits, ..Review::default() };
    }
}
