//! Clearing a long list of dead weak entries in slices.
//!
//! The script runs between two slices, and may fetch a dead object from an entry that is still there. That alone does no
//! harm: the next step marks the object, and its entries stay. But the object must be whole. If it holds another whose
//! entry has gone, a cache has lost something that is in use, and would now make a second one.
//!
//! A check in every read of a table would prevent that, at a cost to all programs. Instead the entries go in an order in
//! which holders come first. A *survey* takes the entries a few at a time, and walks the dead objects that they lead to.
//! Each object joins the *group* during which it was first reached, and so do its entries. No object can then point to
//! one in a later group. The groups are cleared from the last to the first, each within one step, so whatever can still be
//! fetched has lost nothing.
//!
//! An object that a finalizer is going to revive keeps its place as a weak key, and can be fetched from there. So such keys
//! and all that they hold form a group of their own, which is left to the collection's last step.
//!
//! The script cannot spoil the order, since these are marked until it is over:
//!
//! - a surveyed object that is written to, for which the survey arms it;
//! - whatever is stored in a weak table, or is young and turns up in one;
//! - an object that gets a finalizer.
//!
//! On anything else that is unexpected the order is given up, which is right at any time: the last step clears the rest.

use super::object_map::ObjectMap;
use crate::base::list::try_push;
use crate::collect::footprint::push_within;
use crate::object::handle::Object;
use crate::{Gc, Value, Vm};
use perilune_gc::{Header, OutOfMemory};

/// A survey costs several times as much as clearing does. It is made for more entries than this many steps would take.
const MIN_STEPS: usize = 8;
/// Under stress a step does so little that short lists are put in order too.
const STRESS_COUNT: usize = 3;
/// A group takes new entries until it has this share of a step's.
const GROUPS_PER_STEP: usize = 8;
/// An object with more places than this would itself make a long pause.
const MAX_PLACES: usize = 1 << 16;
/// Freeing the labels of one region counts for this many entries.
const COST_OF_SHEDDING: usize = 64;

/// The label of an object is one more than the index of its group, or one of these.
const LEFT_TO_THE_END: u32 = 0;
/// A finalizer will revive it, and no entry has led to it yet.
const TO_BE_REVIVED: u32 = u32::MAX;

/// The order cannot be kept, or is not worth it.
struct GivenUp;

impl From<OutOfMemory> for GivenUp {
    fn from(_: OutOfMemory) -> Self {
        Self
    }
}

/// An index in one of the two lists of candidates.
#[derive(Clone, Copy)]
enum Listed {
    Value(u32),
    Key(u32),
}

/// What the survey takes its objects from, in this order, and what follows it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Finalizable,
    RevivedKeys,
    Values,
    Keys,
    Clearing,
}

/// How far a major collection has got with clearing in slices.
#[derive(Default)]
pub(super) enum Progress {
    #[default]
    NotBegun,
    Underway(Box<Order>),
    Over,
}

pub(super) struct Order {
    stage: Stage,
    /// The index of the next item in the stage's list.
    next: usize,
    /// The lengths of the two lists of candidates, without the entries that have been listed late.
    values: usize,
    keys: usize,
    labels: ObjectMap,
    /// How many more objects may get a label.
    room: usize,
    /// The label that objects are being given, and those of them whose pointers have yet to be followed.
    label: u32,
    unvisited: Vec<Gc<Header>>,
    groups: Vec<Vec<Listed>>,
}

impl Order {
    /// Gives an unmarked object the present label unless it has one, and returns what it then has.
    fn reach(&mut self, object: Gc<Header>) -> Result<u32, GivenUp> {
        let known = self.labels.get(object);
        if let Some(label) = known.filter(|&label| label != TO_BE_REVIVED || label == self.label) {
            return Ok(label);
        }
        self.room = self.room.checked_sub(1).ok_or(GivenUp)?;
        self.labels.insert(object, self.label)?;
        try_push(&mut self.unvisited, object)?;
        Ok(self.label)
    }

    /// Puts an entry in the group of its dead object. No object may be unvisited, since a new group may begin.
    fn file(&mut self, entry: Listed, object: Gc<Header>, group_size: usize) -> Result<(), GivenUp> {
        if self.groups.last().is_none_or(|group| group.len() >= group_size) {
            try_push(&mut self.groups, Vec::new())?;
        }
        self.label = self.groups.len() as u32;
        match self.reach(object)? {
            LEFT_TO_THE_END => Ok(()),
            label => Ok(try_push(&mut self.groups[label as usize - 1], entry)?),
        }
    }

    fn begin(&mut self, stage: Stage) {
        self.stage = stage;
        self.next = 0;
    }
}

impl Vm {
    /// Whether weak entries are being cleared in slices, which asks more of the write barrier.
    pub(in crate::collect) fn is_clearing_in_slices(&self) -> bool {
        matches!(self.collector.weak.progress, Progress::Underway(_))
    }

    /// With nothing left to mark: deals with the entries that have been listed since the survey began, which are in no
    /// group. True if that has marked something.
    pub(in crate::collect) fn keep_late_entries(&mut self) -> bool {
        let weak = &self.collector.weak;
        let Progress::Underway(order) = &weak.progress else { return false };
        let values = weak.value_candidates.entries.iter_from(order.values);
        let values = values.map(|(table, key)| self.raw_get(table, key));
        let keys = weak.key_candidates.entries.iter_from(order.keys);
        let keys = keys.filter(|&(table, key)| !self.raw_get(table, key).is_nil()).map(|(_, key)| key);

        // An old one is not kept, since a table that is scanned over and over would then never lose it.
        let mut young = Vec::new();
        let is_kept = values
            .chain(keys)
            .filter_map(|value| self.unmarked_object(value))
            .all(|object| object.is_young() && push_within(&mut young, object, usize::MAX));
        if !is_kept || weak.has_unlisted_candidates() {
            self.end_order();
            return false;
        }

        let weak = &mut self.collector.weak;
        if let Progress::Underway(order) = &mut weak.progress {
            order.values = weak.value_candidates.entries.len();
            order.keys = weak.key_candidates.entries.len();
        }
        for &object in &young {
            self.mark(Value::of_object(object));
        }
        !young.is_empty()
    }

    /// With nothing left to mark, and the candidates sifted: does the work of about `count` entries. True once no more can
    /// be cleared in slices.
    pub(in crate::collect) fn clear_weak_entries_in_slices(&mut self, count: usize) -> bool {
        let count = if self.collector.stress && count != usize::MAX { STRESS_COUNT } else { count };
        let mut order = match std::mem::replace(&mut self.collector.weak.progress, Progress::Over) {
            Progress::Over => return true,
            Progress::Underway(order) => order,
            Progress::NotBegun => match self.new_order(count) {
                Some(order) => order,
                None => return true,
            },
        };
        if count != usize::MAX && matches!(self.advance(&mut order, count), Ok(false)) {
            self.collector.weak.progress = Progress::Underway(order);
        } else {
            self.end_order();
        }
        false
    }

    fn new_order(&mut self, count: usize) -> Option<Box<Order>> {
        let weak = &self.collector.weak;
        let values = weak.value_candidates.entries.len();
        let keys = weak.key_candidates.entries.len();
        let is_worth_it = (count.saturating_mul(MIN_STEPS)..u32::MAX as usize).contains(&(values + keys));
        if !is_worth_it || weak.has_unlisted_candidates() {
            return None;
        }
        self.heap.set_marks_written(true);
        Some(Box::new(Order {
            stage: if keys > 0 { Stage::Finalizable } else { Stage::Values },
            next: 0,
            values,
            keys,
            labels: ObjectMap::default(),
            room: self.max_listed(),
            label: TO_BE_REVIVED,
            unvisited: Vec::new(),
            groups: Vec::new(),
        }))
    }

    /// The lists still have the entries that were cleared, so they are sifted again.
    fn end_order(&mut self) {
        self.heap.set_marks_written(false);
        let weak = &mut self.collector.weak;
        weak.progress = Progress::Over;
        weak.value_candidates.sifted = 0;
        weak.key_candidates.sifted = 0;
    }

    /// True if all is done.
    fn advance(&mut self, order: &mut Order, count: usize) -> Result<bool, GivenUp> {
        let mut work = 0;
        while work < count {
            if let Some(object) = order.unvisited.pop() {
                work += self.follow_pointers(order, object)?;
            } else if order.stage != Stage::Clearing {
                self.survey_next(order, count.div_ceil(GROUPS_PER_STEP))?;
                work += 1;
            } else if order.labels.shed() {
                work += COST_OF_SHEDDING;
            } else if let Some(group) = order.groups.pop() {
                work += 1 + group.len();
                self.clear_group(group);
            } else {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes the next item of the stage's list, or goes on to the next stage.
    fn survey_next(&self, order: &mut Order, group_size: usize) -> Result<(), GivenUp> {
        let index = order.next;
        order.next += 1;
        let weak = &self.collector.weak;
        let dead_key = || self.unmarked_object(weak.key_candidates.entries[index].1);
        match order.stage {
            Stage::Finalizable if index < self.collector.finalizable.items.len() => {
                if let Some(object) = self.unmarked_object(self.collector.finalizable.items[index]) {
                    order.reach(object)?;
                }
            }
            Stage::RevivedKeys if index < order.keys => {
                if let Some(key) = dead_key().filter(|&key| order.labels.get(key) == Some(TO_BE_REVIVED)) {
                    order.label = LEFT_TO_THE_END;
                    order.reach(key)?;
                }
            }
            Stage::Values if index < order.values => {
                let (table, key) = weak.value_candidates.entries[index];
                if let Some(value) = self.unmarked_object(self.raw_get(table, key)) {
                    order.file(Listed::Value(index as u32), value, group_size)?;
                }
            }
            Stage::Keys if index < order.keys => {
                // A removed entry that was listed late has missed the stage before.
                let is_revived = |key| order.labels.get(key) == Some(TO_BE_REVIVED);
                if let Some(key) = dead_key().filter(|&key| !is_revived(key)) {
                    order.file(Listed::Key(index as u32), key, group_size)?;
                }
            }
            Stage::Finalizable => order.begin(Stage::RevivedKeys),
            Stage::RevivedKeys => order.begin(Stage::Values),
            Stage::Values => order.begin(Stage::Keys),
            Stage::Keys | Stage::Clearing => order.begin(Stage::Clearing),
        }
        Ok(())
    }

    /// Reaches all that a dead object holds, and returns the work done.
    fn follow_pointers(&self, order: &mut Order, object: Gc<Header>) -> Result<usize, GivenUp> {
        let places = match Object::of(object) {
            _ if self.is_marked(object) => return Ok(1),
            Object::String(_) => return Ok(1),
            Object::Table(table) => table.capacity.get() as usize + table.hash_entries().len(),
            Object::Thread(thread) => thread.valid_slots(),
            _ => 0,
        };
        if places > MAX_PLACES {
            return Err(GivenUp);
        }
        object.set(Header::ARMED);

        let mut work = 1 + places / 8;
        let mut result = Ok(());
        let mut reach = |held: Gc<Header>| {
            if result.is_ok() && !self.is_marked(held) && Value::of_object(held).as_string().is_none() {
                result = order.reach(held).map(drop);
                work += 1;
            }
        };
        self.visit_pointers(object, &mut reach);
        self.collector.weak.waiting_for(object).filter_map(Value::as_object).for_each(&mut reach);
        result.map(|()| work)
    }

    fn clear_group(&mut self, group: Vec<Listed>) {
        for entry in group {
            match entry {
                Listed::Value(index) => {
                    let (table, key) = self.collector.weak.value_candidates.entries[index as usize];
                    self.clear_if_value_is_dead(table, key);
                }
                Listed::Key(index) => {
                    let (table, key) = self.collector.weak.key_candidates.entries[index as usize];
                    self.clear_if_key_is_dead(table, key);
                }
            }
        }
    }
}
