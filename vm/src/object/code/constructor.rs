//! The room that a table constructor gives its tables.

use super::{Constructor, InsnView};
use crate::object::code::Insn;
use crate::object::table::{MIN_CAPACITY, MIN_TRIMMED, ROUNDED};
use crate::{Gc, Table, Vm};
use perilune_bytecode::{Op, Prototype};
use perilune_gc::OutOfMemory;

/// A constructor looks at what became of each of its first tables,
const LEARNING_RUNS: u8 = 32;
/// and afterwards at one in this many.
const SAMPLING_PERIOD: u8 = 96;

/// A bit of a constructor's `b`: it lists no elements, but its tables get some.
const GETS_ELEMENTS: u16 = 1 << 15;

/// The bits of a constructor's `profile` for its runs, and for its candidate.
const RUNS: u32 = 0xff;
const CANDIDATE: u32 = 0xff00;

/// What a new table has room for.
#[derive(Clone, Copy)]
pub struct Room {
    /// Keys from 1 on.
    pub elements: usize,
    /// Fields. This is only a guess, on which nothing observable depends.
    pub slots: usize,
    /// Keys outside the array that the constructor goes on to store; see [`Vm::promise_keys`]. Zero
    /// where counting the keys as they come has the same effect.
    pub promised: usize,
    /// The elements are not the constructor's own, but the first few that any array has room for. So nothing
    /// observable depends on this either.
    pub is_rounded: bool,
}

impl Room {
    /// What the `NewTable` at `pc` says by itself.
    pub(crate) fn of_source(source: &Prototype, pc: usize) -> Self {
        const LOOKAHEAD: usize = 256;
        let table = source.code[pc];
        let elements = source.item_count(pc);
        // The operand gives the other keys only as a power of two.
        let keys = table.b().checked_sub(1).map_or(0, |power| 1 << power.min(30));
        let following = source.code[pc + 1..].iter().take(if keys > 0 { LOOKAHEAD } else { 0 });
        let inside = following.take_while(|next| next.op() != Op::NewTable || next.a() > table.a());
        let fields = inside.filter(|next| next.op() == Op::SetField && next.a() == table.a());
        let slots = fields.take(keys.min(crate::object::shape::MAX_SLOTS)).count();
        let is_counted = slots > keys / 2 && elements < MIN_TRIMMED;
        Self { elements, slots, promised: if is_counted { 0 } else { keys }, is_rounded: false }
    }

    /// The same, with the slots that its instruction has learned.
    pub fn of(source: &Prototype, pc: usize, insn: &Insn) -> Self {
        let own = Self::of_source(source, pc);
        Constructor::of(insn)
            .map_or(own, |learned| learned.room().unwrap_or(Self { slots: learned.slots(), ..own }))
    }
}

/// A `NewTable` instruction, which learns how many fields its tables come to have.
///
/// | Field | Holds |
/// |---|---|
/// | `b` | the slots to give, above them one more than the log2 of the promised keys, and [`GETS_ELEMENTS`] |
/// | `c` | the elements, or `u16::MAX` for that many or more |
/// | `data`, `extra` | the table being sampled, and the count of collections when it was made |
/// | `profile` | in its low bytes, the runs so far and the candidate for more slots |
impl Constructor<'_> {
    /// `b` and `c`.
    pub fn operands(room: Room) -> (usize, usize) {
        let promised = room.promised.checked_ilog2().map_or(0, |power| power + 1);
        (room.slots | (promised as usize) << 8, room.elements.min(u16::MAX.into()))
    }

    #[inline(always)]
    fn slots(self) -> usize {
        usize::from(self.b.get() as u8)
    }

    /// The room, unless the elements are too many for the instruction to hold.
    #[inline(always)]
    pub fn room(self) -> Option<Room> {
        let elements = Some(self.c.get()).filter(|&elements| elements < u16::MAX)?;
        let promised = (1 << ((self.b.get() & !GETS_ELEMENTS) >> 8)) >> 1;
        let is_rounded = self.b.get() & GETS_ELEMENTS != 0;
        let elements = if is_rounded { MIN_CAPACITY } else { elements.into() };
        Some(Room { elements, slots: self.slots(), promised, is_rounded })
    }

    #[inline(always)]
    fn runs(self) -> u8 {
        self.profile.get() as u8
    }

    /// Counts a run that is not to be sampled; false if this one is.
    #[inline(always)]
    pub fn skip_run(self) -> bool {
        let is_skipped = (LEARNING_RUNS..LEARNING_RUNS + SAMPLING_PERIOD).contains(&self.runs());
        self.profile.update(|profile| profile + u32::from(is_skipped));
        is_skipped
    }

    /// Learns from the table that is being sampled, if no collection can have freed it.
    pub fn learn(self, vm: &Vm) {
        let address = self.data.take();
        if address == 0 || self.extra.get() != vm.objects.collections {
            return;
        }
        // SAFETY: nothing has been freed since the table was made.
        let sampled: Table = unsafe { Gc::from_address(address) };
        let candidate = usize::from((self.profile.get() >> 8) as u8);
        let (slots, candidate) = estimate(self.slots(), candidate, vm.shapes.of(sampled).length());
        self.b.set(self.b.get() & 0xff00 | slots as u16);
        let is_bare = self.room().is_some_and(|room| room.elements == 0 && room.promised == 0);
        if sampled.get_int(1).is_nil() {
            self.b.set(self.b.get() & !GETS_ELEMENTS);
        } else if is_bare && !is_filled_by_list(vm) {
            self.b.set(self.b.get() | GETS_ELEMENTS);
        }
        self.profile.update(|profile| profile & !CANDIDATE | (candidate as u32) << 8);
    }

    /// Counts a run, and samples its table.
    pub fn sample(self, vm: &Vm, table: Table) {
        // A run that is skipped does not save its place, which the tracking of allocations needs.
        let most = if vm.allocation_sites.is_some() { LEARNING_RUNS - 1 } else { LEARNING_RUNS };
        let runs = (self.runs() + 1).min(most);
        self.profile.update(|profile| profile & !RUNS | u32::from(runs));
        self.data.set(table.address());
        self.extra.set(vm.objects.collections);
    }
}

/// Whether the running `NewTable`, which lists no elements of its own, may go on to store a call's results.
fn is_filled_by_list(vm: &Vm) -> bool {
    let frame = vm.thread.frame();
    let code = &frame.closure().proto.source.code[frame.current_pc()..];
    let next =
        code[1..].iter().find(|i| matches!(i.op(), Op::NewTable | Op::SetList) && i.a() == code[0].a());
    next.is_some_and(|i| i.op() == Op::SetList)
}

/// The slots and the candidate after a table has come to have `fields`. A size must be seen twice
/// to be believed, and fades while tables stay far below it, so that outliers cost little.
fn estimate(slots: usize, candidate: usize, fields: usize) -> (usize, usize) {
    let faded = |size: usize| if size > 2 * fields + 4 { size - size.div_ceil(8) } else { size };
    (faded(slots).max(fields.min(candidate)), faded(candidate).max(fields))
}

impl Vm {
    /// A table for a constructor.
    #[inline(always)]
    pub fn new_table_with_room(&mut self, room: Room) -> Result<Table, OutOfMemory> {
        let table = self.new_table_with(room.elements, room.slots)?;
        table.set_flag(u8::from(room.is_rounded) * ROUNDED);
        if room.promised > 0 {
            self.promise_keys(table, room.promised)?;
        }
        Ok(table)
    }
}
