//! Loops.
//!
//! A header must be built before the body that decides what varies and with which types. So the
//! builder guesses: variables keep their types, and virtual objects stay as they are. When the back
//! edge disagrees it leaves a hint, and the whole graph is built again.

use super::Builder;
use super::analysis::{insn, writes_in};
use super::state::{Location, Path, State, Val};
use crate::ir::{Class, Cond, Counter, End, Hoisting, Id, Loop, Op, Place, Reason, Ty};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::bytecode::RegisterSet;
use perilune_vm::profile::seen;
use perilune_vm::value::tag;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::hash::BuildHasher;
use std::ops::Range;

/// A loop whose body is being built.
pub struct Open {
    /// The target of its backward jumps; none for a `for`.
    pub jump_header: Option<usize>,
    /// The instruction that counts it.
    pub counter: usize,
    pub back: Vec<Path>,
}

/// What earlier rounds learned about a loop. Virtual objects are named by where they are made.
#[derive(Default, Clone)]
pub struct Hints {
    /// The types that reach each varying location along the back edge.
    types: FxHashMap<u64, u32>,
    escaping: FxHashSet<u64>,
    /// A variable is an integer on entry and a float ever after.
    peel: bool,
}

/// The three kinds of loop.
#[derive(Clone)]
pub struct Region {
    pub header: usize,
    /// The instruction that counts its iterations, and holds its profile.
    pub counter: usize,
    pub is_jump: bool,
    /// The instructions, in the order in which an iteration runs them.
    pub parts: [Range<usize>; 2],
}

impl Region {
    pub fn generic_for(call: usize, body: usize) -> Self {
        Self { header: call, counter: call, is_jump: false, parts: [call..call + 2, body.min(call)..call] }
    }

    pub fn jumping(header: usize, end: usize) -> Self {
        Self { header, counter: end, is_jump: true, parts: [header..end + 1, 0..0] }
    }

    pub fn span(&self) -> Range<usize> {
        (if self.parts[1].is_empty() { self.parts[0].start } else { self.parts[1].start })..self.parts[0].end
    }
}

/// A header's parameters for one location. Either may be absent.
struct Phi {
    location: Location,
    value: Val,
    params: [Option<Id>; 2],
}

impl Builder<'_> {
    pub fn build_jump_loop(&mut self, header: usize, end: usize) {
        self.build_loop(&Region::jumping(header, end));
    }

    /// Builds a loop from the path that is at its header.
    pub fn build_loop(&mut self, region: &Region) {
        let entry = self.suspend();
        self.abandon_waiting(region.span());
        let key = FxBuildHasher.hash_one((self.frame().lineage, region.header, region.counter));
        let (hints, lineage) = (self.hints.get(&key).cloned().unwrap_or_default(), self.frame().lineage);
        self.follow(entry);
        if hints.peel {
            self.frame_mut().lineage = key;
            self.build_iteration(region);
            self.frame_mut().lineage = lineage;
        }
        if self.block.is_some() {
            self.move_to(region.header);
            self.build_repetition(region, key, &hints);
        }
    }

    /// Builds the body once, and follows the join of its back edges.
    fn build_iteration(&mut self, region: &Region) {
        let open = Open {
            jump_header: region.is_jump.then_some(region.header),
            counter: region.counter,
            back: Vec::new(),
        };
        self.frame_mut().loops.push(open);
        self.goto(region.header);
        region.parts.iter().for_each(|part| self.build_range(part.clone()));
        let mut back = self.frame_mut().loops.pop().map_or(Vec::new(), |open| open.back);
        back.extend(self.frame_mut().waiting.remove(&region.header).into_iter().flatten());
        self.abandon_waiting(region.span());
        self.move_to(region.header);
        self.merge(back);
    }

    /// Ends the path by jumping back to `target`, in the innermost loop that `is_it` accepts.
    pub fn jump_back(&mut self, target: usize, is_it: impl Fn(&Open) -> bool) {
        self.at(target, |builder| {
            builder.count_step();
            match builder.frame().loops.iter().rposition(is_it) {
                Some(index) => builder
                    .suspend()
                    .into_iter()
                    .for_each(|path| builder.frame_mut().loops[index].back.push(path)),
                None => builder.exit(Reason::Done),
            }
        });
    }

    fn hint_key(&self, location: Location) -> u64 {
        match location {
            Location::Field(number, index) => {
                FxBuildHasher.hash_one((self.allocation_sites[number as usize], index))
            }
            _ => FxBuildHasher.hash_one(location),
        }
    }

    fn build_repetition(&mut self, region: &Region, key: u64, hints: &Hints) {
        let profile = insn(self.frame().proto, region.counter).profile.get();
        let hoisting = match () {
            _ if profile & seen::NEVER_HOIST != 0 => Hoisting::None,
            _ if profile & seen::HOISTED_BADLY != 0 => Hoisting::Certain,
            _ => Hoisting::All,
        };
        let written = writes_in(self.frame().proto, region.span());
        let counting = self.counting(region);
        let derived = counting.map_or(Vec::new(), |counting| counting.derived());
        let varying = self.prepare_entry(written, hints);
        let varying: Vec<_> = varying.into_iter().filter(|location| !derived.contains(location)).collect();
        let origin = self.at(region.counter, |builder| builder.origin);
        if hoisting != Hoisting::None {
            self.narrow_entry(&varying, hints, origin);
        }
        let bounds = counting.map(|counting| self.counter_bounds(counting));
        self.state.resume = None;
        let snapshot = self.snapshot();
        let Some(preheader) = self.block else { return };
        let (header, phis) = self.open_header(&varying, hints);
        let counter = counting.zip(bounds).map(|(counting, (first, last))| Counter {
            phi: self.derive_from_counter(counting, last),
            first,
            last,
            rises: counting.rises,
        });
        let (at_header, allocations) = (self.state.clone(), self.allocation_sites.len());
        self.poll();
        self.build_iteration(region);
        if self.block.is_none() {
            return;
        }
        self.keep_registers(self.live_registers());
        let inputs = self.close_back_edge(&at_header, &phis, &derived, key, region);
        self.count_elided(allocations);
        let Some(latch) = self.block else { return };
        self.end(End::Jump(header, inputs));
        self.graph.loops.push(Loop { preheader, header, latch, snapshot, origin, hoisting, counter });
    }

    /// Allocates what cannot stay virtual, and lists the locations that vary.
    fn prepare_entry(&mut self, written: RegisterSet, hints: &Hints) -> Vec<Location> {
        self.keep_registers(self.live_registers());
        self.open_possible_cells();
        let (base, is_last_resort) = (self.frame().base, self.round >= tuning::MAX_ROUNDS);
        loop {
            let varies = |location: Location| {
                let is_written = matches!(location, Location::Register(position) if position >= base && written.contains((position - base) as usize));
                is_written || hints.types.contains_key(&self.hint_key(location))
            };
            let locations = self.state.locations(&self.graph);
            let must_escape = locations.iter().find_map(|&location| {
                let value = self.state.get(location)?;
                let site = self.allocation_sites[value.virtual_number(&self.graph)? as usize];
                (is_last_resort || varies(location) || hints.escaping.contains(&site)).then_some(value)
            });
            match must_escape {
                Some(value) => _ = self.escape(value),
                None => return locations.into_iter().filter(|&location| varies(location)).collect(),
            }
        }
    }

    fn open_possible_cells(&mut self) {
        let (analysis, base) = (self.frame().analysis.clone(), self.frame().base);
        for register in analysis.flow.open_in(self.frame().pc).iter() {
            self.cell_at(base + register as u32, analysis.capture_flags[register]);
        }
    }

    /// Guards that a variable of unknown type starts with the one type that the loop gives it.
    fn narrow_entry(&mut self, varying: &[Location], hints: &Hints, origin: u32) {
        for &location in varying {
            let looped = hints.types.get(&self.hint_key(location)).copied().unwrap_or(0);
            let entering = self.state.get(location).map(|value| self.refined(value));
            if let Some(value) = entering.filter(|value| value.types.count_ones() > 4 && value.may_be(looped))
                && [tag::INT, tag::FLOAT, tag::STRING, tag::TABLE].contains(&looped)
            {
                let own = std::mem::replace(&mut self.origin, origin);
                self.require_for(value, looped, Reason::Hoisted);
                self.origin = own;
            }
        }
    }

    /// The tag and payload with which `value` enters a parameter of these types.
    fn phi_inputs(&mut self, value: Val, types: u32) -> [Id; 2] {
        [value.tag, if types == tag::FLOAT { value.bits } else { self.payload(value) }]
    }

    fn open_header(&mut self, varying: &[Location], hints: &Hints) -> (usize, Vec<Phi>) {
        let (mut inputs, mut phis) = (Vec::new(), Vec::new());
        for &location in varying {
            let Some(entering) = self.state.get(location).map(|value| self.refined(value)) else { continue };
            let looped = hints.types.get(&self.hint_key(location)).copied().unwrap_or(0);
            let is_hopeless = self.round >= tuning::MAX_ROUNDS && looped & !entering.types != 0;
            let types = if is_hopeless { tag::ANY } else { entering.types | looped };
            let needed = [types.count_ones() > 1, types == 0 || types & !tag::EMPTY != 0];
            let (mut nodes, mut params) = (self.phi_inputs(entering, types), [None; 2]);
            for part in (0..2).filter(|&part| needed[part]) {
                inputs.push(nodes[part]);
                nodes[part] = self.graph.add(Op::Param, self.graph[nodes[part]].ty, &[], self.origin);
                params[part] = Some(nodes[part]);
            }
            phis.push(Phi {
                location,
                // A parameter that turns out not to vary becomes the value that entered.
                value: Val { tag: nodes[0], bits: nodes[1], types, proof: entering.proof },
                params,
            });
        }
        let header = self.graph.new_block(false);
        self.end(End::Jump(header, inputs));
        self.block = Some(header);
        self.graph.blocks[header].params = phis.iter().flat_map(|phi| phi.params).flatten().collect();
        phis.iter().for_each(|phi| self.state.set(phi.location, phi.value));
        self.state.resume = None;
        (header, phis)
    }

    /// The arguments of the back edge. Whatever the header did not expect becomes a hint.
    fn close_back_edge(
        &mut self,
        at_header: &State,
        phis: &[Phi],
        derived: &[Location],
        key: u64,
        region: &Region,
    ) -> Vec<Id> {
        at_header.cells.iter().for_each(|cell| _ = self.cell_at(cell.position, cell.flags));
        let mut hints = self.hints.remove(&key).unwrap_or_default();
        let mut inputs = Vec::new();
        for phi in phis {
            let value = self.state.get(phi.location).unwrap_or(phi.value);
            let value = self.escape(value);
            let known = hints.types.entry(self.hint_key(phi.location)).or_default();
            let may_narrow = *known == 0 && value.types.count_ones() == 1 && phi.value.types.count_ones() > 4;
            *known |= value.types;
            self.must_repeat |= may_narrow || !value.is(phi.value.types);
            if (phi.value.types, value.types) == (tag::INT, tag::FLOAT)
                && !hints.peel
                && region.span().len() <= tuning::MAX_PEELED_LOOP
            {
                hints.peel = self.frame().loops.len() + self.depth < 4;
            }
            let nodes = self.phi_inputs(value, phi.value.types);
            inputs.extend((0..2).filter(|&part| phi.params[part].is_some()).map(|part| nodes[part]));
        }
        for location in
            at_header.locations(&self.graph).into_iter().filter(|location| !derived.contains(location))
        {
            let (before, now) = (at_header.get(location), self.state.get(location));
            let number = before.and_then(|value| value.virtual_number(&self.graph));
            if let Some(number) =
                number.filter(|&number| self.state.layout(number) != at_header.layout(number))
            {
                hints.escaping.insert(self.allocation_sites[number as usize]);
                self.must_repeat = true;
            } else if let Some(now) =
                now.filter(|&now| Some(now) != before && phis.iter().all(|phi| phi.location != location))
            {
                *hints.types.entry(self.hint_key(location)).or_default() |= self.refined(now).types;
                self.must_repeat = true;
            }
        }
        self.hints.insert(key, hints);
        inputs
    }

    /// Decrements a word of the state, and leaves if it has gone below zero.
    fn count_down(&mut self, counter: *const i64) {
        let address = self.address(counter);
        let left = self.load_raw(Class::RawWord, address, 0);
        let left = self.with_constant(Op::Sub, left, 1);
        self.store(Place::new(Class::RawWord, 0), &[address, address, left]);
        self.state.resume = None;
        let zero = self.word(0);
        let is_spent = self.pure(Op::Compare(Cond::Less), Ty::Flag, &[left, zero]);
        self.guard_not(is_spent, Reason::Poll);
    }

    /// Counts a backward jump or a function's start, on arriving.
    pub fn count_step(&mut self) {
        if self.vm.counts_steps() {
            self.count_down(&raw const self.vm.steps_left);
        }
    }

    /// Advances the collector if an object made since number `first` is never allocated.
    pub fn count_elided(&mut self, first: usize) {
        if self.allocated[first..].contains(&false) {
            self.count_down(self.environment.runtime.elided as *const i64);
        }
    }
}
