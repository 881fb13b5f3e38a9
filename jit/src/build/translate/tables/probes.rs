//! Looking into a table's hash part, and stepping through its slots and entries, in line.
//!
//! Each handles only the first and likeliest try, and the path goes on to a helper for the rest. All the
//! loads are raw, so they stay below the tests that make them safe.

use crate::build::control::Path;
use crate::build::emit::{NOT_NIL, Val, places};
use crate::build::translate::Builder;
use crate::ir::{Class, Cond, Id, Op, Ty};
use crate::opt::Emit;
use perilune_vm::Value;
use perilune_vm::profile::seen;
use perilune_vm::shape::{self, ShapeWord};
use perilune_vm::string::StrObject;
use perilune_vm::table::hash::{self, layout};
use perilune_vm::table::{HASH_POSITION, SLOT_POSITION};
use perilune_vm::value::tag;
use std::mem::offset_of;

impl Builder<'_> {
    /// A field of 32 bits, as a word.
    fn load_count(&mut self, address: Id, offset: usize) -> Id {
        let narrow = self.emit.load_raw(Class::RawTag, address, offset);
        self.emit.pure(Op::Widen, Ty::Word, &[narrow])
    }

    /// Goes on where a table has a hash part, and gives that.
    fn hash_part(&mut self, table: Val, others: &mut Vec<Path>) -> Id {
        let part = self.emit.field_of(table, places::HASH);
        let is_present = self.emit.differs(part, 0);
        others.extend(self.fork(is_present));
        part
    }

    /// Goes on where an entry has this very key. `entry` is as far before it as the first is after its part.
    fn match_entry(&mut self, entry: Id, key: Val, others: &mut Vec<Path>) {
        let own = self.emit.load_value(entry, (layout::ENTRIES + layout::KEY) / size_of::<Value>());
        let bits = self.emit.payload(key);
        let is_same = [
            self.emit.compare(Cond::Equal, own.bits, bits),
            self.emit.compare(Cond::Equal, own.tag, key.tag),
        ];
        others.extend(self.fork_on_all(&is_same));
    }

    /// Whether the current instruction has found keys in hash parts and never in slots, and is worth the code.
    pub fn finds_in_hash(&self) -> bool {
        self.saw(seen::IN_HASH) && !self.saw(seen::IN_SLOTS) && !self.request.is_baseline
    }

    /// Builds `found` for the value of a string or an integer that is first in its bucket. The key must not be
    /// within the array part. The path goes on where it is elsewhere or nowhere.
    pub fn probe_hash(&mut self, table: Val, key: Val, found: impl FnOnce(&mut Self, Val)) {
        let mut others = Vec::new();
        let part = self.hash_part(table, &mut others);
        let mask = self.load_count(part, layout::MASK);
        let hash = match key.types {
            tag::STRING => self.load_count(key.bits, offset_of!(StrObject, hash)),
            _ => self.hash_of_integer(key.bits, mask),
        };
        // The buckets run downwards from the part.
        let bucket = self.emit.binary(Op::And, hash, mask);
        let bucket = self.emit.with_constant(Op::Xor, bucket, -1);
        let bucket = self.emit.item_address(part, bucket, size_of::<u32>());
        let index = self.load_count(bucket, 0);
        let is_used = self.emit.differs(index, hash::END.into());
        others.extend(self.fork(is_used));
        let entry = self.emit.item_address(part, index, layout::ENTRY_SIZE);
        self.match_entry(entry, key, &mut others);
        let value = self.emit.load_value(entry, layout::ENTRIES / size_of::<Value>());
        found(self, value);
        self.join(others);
    }

    /// As the hash part's own, in the bits of its mask.
    fn hash_of_integer(&mut self, key: Id, mask: Id) -> Id {
        let seed = self.heap.hash_seed() as i64;
        let emit = &mut self.emit;
        let above = emit.with_constant(Op::Xor, mask, -1);
        let window = emit.binary(Op::And, key, above);
        let window = emit.with_constant(Op::Xor, window, seed);
        let [low, high] =
            [Op::Mul, Op::MulHigh].map(|op| emit.with_constant(op, window, hash::MULTIPLIER as i64));
        let folded = emit.binary(Op::Xor, low, high);
        let mixed = emit.with_constant(Op::Mul, folded, seed | 1);
        let mixed = emit.with_constant(Op::Shr, mixed, 32);
        emit.binary(Op::Add, mixed, key)
    }

    /// Builds `found` for the key and the value that follow `control` at once, if `hint` holds its position in
    /// the hash part. The path goes on otherwise.
    pub fn step_in_hash(
        &mut self,
        table: Val,
        control: Val,
        hint: Id,
        found: impl FnOnce(&mut Self, Val, Val),
    ) {
        let mut others = Vec::new();
        let part = self.hash_part(table, &mut others);
        let used = self.load_count(part, layout::USED);
        let (position, index) = self.position_before(hint, HASH_POSITION, used, &mut others);
        let entry = self.emit.item_address(part, index, layout::ENTRY_SIZE);
        self.match_entry(entry, control, &mut others);
        let following = (layout::ENTRIES + layout::ENTRY_SIZE) / size_of::<Value>();
        let value = self.emit.load_value(entry, following);
        let value = self.take_step(value, hint, position, &mut others);
        // An entry that has a value has a live key.
        let key = self.emit.load_value(entry, following + layout::KEY / size_of::<Value>());
        found(self, Val { types: NOT_NIL, ..key }, value);
        self.join(others);
    }

    /// The same for a position among the slots.
    pub fn step_in_slots(
        &mut self,
        table: Val,
        control: Val,
        hint: Id,
        found: impl FnOnce(&mut Self, Val, Val),
    ) {
        let word = self.emit.field_of(table, places::SHAPE);
        let word = self.emit.pure(Op::Widen, Ty::Word, &[word]);
        let number = self.emit.with_constant(Op::Shr, word, ShapeWord::FLAG_BITS.into());
        let shapes = self.heap.shapes_address(&mut self.emit);
        let shapes = self.emit.load_raw(Class::RawWord, shapes, 0);
        let shape = self.emit.item_address(shapes, number, shape::layout::SIZE);
        let length = self.load_count(shape, shape::layout::LENGTH);
        let length = self.emit.with_constant(Op::And, length, u8::MAX.into());
        let mut others = Vec::new();
        let (position, slot) = self.position_before(hint, SLOT_POSITION, length, &mut others);
        let keys = self.emit.load_raw(Class::RawWord, shape, shape::layout::KEYS);
        let place = self.emit.item_address(keys, slot, size_of::<u64>());
        let own = self.emit.load_raw(Class::RawWord, place, 0);
        let bits = self.emit.payload(control);
        let is_same = [self.emit.compare(Cond::Equal, own, bits), self.emit.has_type(control, tag::STRING)];
        others.extend(self.fork_on_all(&is_same));
        let slots = self.emit.field_of(table, places::SLOTS);
        let slot = self.emit.item_address(slots, slot, size_of::<Value>());
        let value = self.emit.load_value(slot, 1);
        let value = self.take_step(value, hint, position, &mut others);
        let key = self.emit.load_raw(Class::RawWord, place, size_of::<u64>());
        let key = self.emit.typed(tag::STRING, key);
        found(self, key, value);
        self.join(others);
    }

    /// Goes on where the hint is a position from `first` on that is not the last of `count`. Gives it, and its index.
    fn position_before(&mut self, hint: Id, first: u64, count: Id, others: &mut Vec<Path>) -> (Id, Id) {
        let position = self.emit.load_raw(Class::RawWord, hint, 0);
        let index = self.emit.with_constant(Op::Sub, position, first as i64);
        let next = self.emit.with_constant(Op::Add, index, 1);
        let are_inside = [index, next].map(|own| self.emit.compare(Cond::Below, own, count));
        others.extend(self.fork_on_all(&are_inside));
        (position, index)
    }

    /// Goes on where the next position has a value, and makes that the hint.
    fn take_step(&mut self, value: Val, hint: Id, position: Id, others: &mut Vec<Path>) -> Val {
        let (value, removed) = self.fork_on_type(value, NOT_NIL);
        others.extend(removed);
        let next = self.emit.with_constant(Op::Add, position, 1);
        self.emit.store_raw(Class::RawWord, hint, 0, next);
        value
    }
}
