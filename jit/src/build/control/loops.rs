//! Loop headers, and the hints that correct them from one round to the next.
//!
//! A header is a join of the entry and the back edge, made before the back edge exists. A [`LoopPlan`]
//! says what it assumes: that only the registers which the body writes vary, that they keep their
//! types, and that virtual objects stay as they are, except where a hint says otherwise.
//! [`Header::close`] holds the back edge to that, and makes a hint of each difference.
//!
//! Nodes and objects are numbered anew in each round. So a hint names a loop by the calls that lead to
//! it, and an object by where it is made.

use super::Control;
use crate::build::emit::{Emitter, Val};
use crate::build::heap::Heap;
use crate::build::state::{Location, PathState, State};
use crate::ir::{End, Id};
use crate::tuning;
use perilune_vm::bytecode::RegisterSet;
use perilune_vm::value::tag;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::hash::BuildHasher;
use std::ops::Range;

/// A value that may have more tags than this is of unknown type.
const FEW_TYPES: u32 = 4;
/// A loop is peeled only within fewer loops and inlined calls than this, as each peel doubles its body.
const MAX_PEELING_DEPTH: usize = 4;

/// The instructions of a loop.
#[derive(Clone)]
pub struct Region {
    pub header: usize,
    /// The instruction that counts its iterations, and holds its profile.
    pub counter: usize,
    /// It is made of backward jumps, and is not a `for`.
    is_jump: bool,
    /// The instructions, in the order in which an iteration runs them.
    pub parts: [Range<usize>; 2],
}

impl Region {
    pub fn numeric_for(body: usize, end: usize) -> Self {
        Self { header: body, counter: end, is_jump: false, parts: [body..end + 1, 0..0] }
    }

    pub fn generic_for(call: usize, body: usize) -> Self {
        Self { header: call, counter: call, is_jump: false, parts: [call..call + 2, body.min(call)..call] }
    }

    pub fn jumping(header: usize, end: usize) -> Self {
        Self { header, counter: end, is_jump: true, parts: [header..end + 1, 0..0] }
    }

    /// From its first instruction to its last.
    pub fn span(&self) -> Range<usize> {
        let [first, second] = &self.parts;
        let start = if second.is_empty() { first.start } else { second.start };
        start..first.end
    }

    /// Whether it is the loop of the backward jumps to an instruction.
    pub fn jumps_to(&self, pc: usize) -> bool {
        self.is_jump && self.header == pc
    }

    /// Whether it is the `for` that an instruction counts.
    pub fn is_for(&self, counter: usize) -> bool {
        !self.is_jump && self.counter == counter
    }
}

/// What earlier rounds learned about a loop.
#[derive(Default, Clone)]
pub struct Hints {
    /// The types that reach each varying location along the back edge, by [`hint_key`].
    types: FxHashMap<u64, u32>,
    /// The allocation sites of the objects that cannot stay virtual.
    escaping: FxHashSet<u64>,
    /// A variable is an integer on entry and a float ever after.
    peel: bool,
}

/// A name for a location that is the same in each round.
fn hint_key(state: &State, location: Location) -> u64 {
    match location {
        Location::Field(number, index) => FxBuildHasher.hash_one((state.allocation_site(number), index)),
        _ => FxBuildHasher.hash_one(location),
    }
}

/// What this round assumes of a loop.
pub struct LoopPlan {
    key: u64,
    hints: Hints,
    /// So many rounds have failed that it assumes the worst.
    is_last_resort: bool,
    /// It is for baseline code, which is to take one round: only numbers are expected to keep their types.
    is_cautious: bool,
    /// It is small and shallow enough to have its body built twice.
    may_peel: bool,
}

impl Control {
    /// For a loop of the current frame.
    pub fn plan_loop(&mut self, state: &State, region: &Region, is_cautious: bool) -> LoopPlan {
        let key = FxBuildHasher.hash_one((state.frames().current().context, region.header, region.counter));
        let depth = self.worklist(state).loop_depth() + state.frames().depth();
        LoopPlan {
            key,
            hints: self.hints.get(&key).cloned().unwrap_or_default(),
            is_last_resort: self.round >= tuning::MAX_ROUNDS,
            is_cautious,
            may_peel: !is_cautious
                && region.span().len() <= tuning::MAX_PEELED_LOOP
                && depth < MAX_PEELING_DEPTH,
        }
    }
}

impl LoopPlan {
    /// Names the loop from one round to the next.
    pub fn key(&self) -> u64 {
        self.key
    }

    /// Whether the first iteration is to be built apart, before the header.
    pub fn peels(&self) -> bool {
        self.hints.peel
    }

    /// The types that the back edge gave a location; zero if it has given none.
    fn looped_types(&self, state: &State, location: Location) -> u32 {
        self.hints.types.get(&hint_key(state, location)).copied().unwrap_or(0)
    }

    /// Allocates what cannot stay virtual in a loop that writes these registers, and lists the
    /// locations that vary.
    pub fn prepare_entry(
        &self,
        emit: &mut Emitter,
        heap: &mut Heap,
        state: &mut State,
        written: RegisterSet,
    ) -> Vec<Location> {
        state.keep_live_registers();
        capture_ahead(emit, heap, state);
        let base = state.frames().current().base;
        let is_written = |position: u32| position >= base && written.contains((position - base) as usize);
        let varies = |state: &State, location| {
            matches!(location, Location::Register(position) if is_written(position))
                || self.hints.types.contains_key(&hint_key(state, location))
        };
        loop {
            let mut locations = state.path().locations(emit);
            let escaping = locations.iter().find_map(|&location| {
                let value = state.path().get(location)?;
                let site = state.allocation_site(value.virtual_number(emit)?);
                let escapes = self.is_last_resort
                    || self.is_cautious
                    || varies(state, location)
                    || self.hints.escaping.contains(&site);
                escapes.then_some(value)
            });
            let Some(value) = escaping else {
                locations.retain(|&location| varies(state, location));
                return locations;
            };
            state.escape(emit, heap, value);
        }
    }

    /// A value of unknown type that enters at a location, and the one type that the loop gives it there.
    /// A guard for that type before the loop spares one in each iteration.
    pub fn worth_guarding(
        &self,
        emit: &mut Emitter,
        state: &State,
        location: Location,
    ) -> Option<(Val, u32)> {
        let looped = self.looped_types(state, location);
        let value = state.value_at(emit, location)?;
        let is_common = [tag::INT, tag::FLOAT, tag::STRING, tag::TABLE].contains(&looped);
        (is_common && !self.is_cautious && value.types.count_ones() > FEW_TYPES && value.may_be(looped))
            .then_some((value, looped))
    }

    /// Ends the current block with a jump to a new header, in which the `varying` locations hold
    /// parameters, and goes on there.
    pub fn open_header(&self, emit: &mut Emitter, state: &mut State, varying: &[Location]) -> Header {
        let block = emit.new_block(false);
        let mut inputs = Vec::new();
        let mut phis = Vec::new();
        for &location in varying {
            let Some(entering) = state.value_at(emit, location) else { continue };
            let looped = self.looped_types(state, location);
            let is_hopeless = self.is_last_resort && looped & !entering.types != 0;
            let is_doubted = self.is_cautious && entering.types & !tag::NUMBER != 0;
            let types = if is_hopeless || is_doubted { tag::ANY } else { entering.types | looped };
            // The proof stays, since a parameter that turns out not to vary becomes the value that entered.
            let mut value = Val { bits: emit.payload_as(entering, types), types, ..entering };
            let mut make_param = |input: Id| {
                inputs.push(input);
                emit.add_param(block, emit.inspect()[input].ty)
            };
            if tag_varies(types) {
                value.tag = make_param(value.tag);
            }
            if has_payload(types) {
                value.bits = make_param(value.bits);
            }
            phis.push((location, value));
        }
        emit.end(End::Jump(block, inputs));
        emit.switch_to(Some(block));
        for &(location, value) in &phis {
            state.path_mut().set(location, value);
        }
        state.forget_snapshot();
        Header {
            block,
            key: self.key,
            is_cautious: self.is_cautious,
            may_peel: self.may_peel,
            phis,
            state: state.path().clone(),
        }
    }
}

/// Captures the variables that an earlier iteration may have captured.
fn capture_ahead(emit: &mut Emitter, heap: &mut Heap, state: &mut State) {
    let frame = state.frames().current();
    let analysis = frame.analysis.clone();
    let base = frame.base;
    for register in analysis.flow.open_in(frame.pc).iter() {
        state.capture(emit, heap, base + register as u32, analysis.capture_flags[register]);
    }
}

fn tag_varies(types: u32) -> bool {
    types.count_ones() > 1
}

/// An upvalue object has a payload and no types.
fn has_payload(types: u32) -> bool {
    types == 0 || types & !tag::EMPTY != 0
}

/// The header of a loop whose back edge is yet to come.
pub struct Header {
    block: usize,
    key: u64,
    is_cautious: bool,
    may_peel: bool,
    /// The varying locations, and their values in terms of the block's parameters.
    phis: Vec<(Location, Val)>,
    /// What the body starts from.
    state: PathState,
}

impl Header {
    pub fn block(&self) -> usize {
        self.block
    }

    /// The arguments with which the current path may jump back. Whatever the header did not expect
    /// becomes a hint. The `derived` locations are computed anew in each iteration, and so may differ.
    pub fn close(
        &self,
        emit: &mut Emitter,
        heap: &mut Heap,
        state: &mut State,
        control: &mut Control,
        derived: &[Location],
    ) -> Vec<Id> {
        state.keep_live_registers();
        for capture in self.state.captures() {
            state.capture(emit, heap, capture.position, capture.flags);
        }
        let hints = control.hints.entry(self.key).or_default();
        let mut arguments = Vec::new();
        for &(location, phi) in &self.phis {
            let value = state.path().get(location).unwrap_or(phi);
            let value = state.escape(emit, heap, value);
            let looped = hints.types.entry(hint_key(state, location)).or_default();
            // This graph is right, but the next can guard the type on entry.
            let may_narrow =
                *looped == 0 && value.types.count_ones() == 1 && phi.types.count_ones() > FEW_TYPES;
            *looped |= value.types;
            control.must_repeat |= (may_narrow && !self.is_cautious) || !value.is(phi.types);
            hints.peel |= self.may_peel && phi.types == tag::INT && value.types == tag::FLOAT;
            let bits = emit.payload_as(value, phi.types);
            arguments.extend(tag_varies(phi.types).then_some(value.tag));
            arguments.extend(has_payload(phi.types).then_some(bits));
        }
        for location in self.state.locations(emit).into_iter().filter(|location| !derived.contains(location))
        {
            control.must_repeat |= self.note_change(emit, state, hints, location);
        }
        arguments
    }

    /// Leaves a hint if the body has changed what was assumed to stay; true if so.
    fn note_change(&self, emit: &mut Emitter, state: &State, hints: &mut Hints, location: Location) -> bool {
        let before = self.state.get(location);
        if let Some(number) = before.and_then(|value| value.virtual_number(emit))
            && state.path().layout(number) != self.state.layout(number)
        {
            hints.escaping.insert(state.allocation_site(number));
            return true;
        }
        let Some(after) = state.path().get(location) else { return false };
        if Some(after) == before || self.phis.iter().any(|&(varying, _)| varying == location) {
            return false;
        }
        *hints.types.entry(hint_key(state, location)).or_default() |= state.refined(emit, after).types;
        true
    }
}
