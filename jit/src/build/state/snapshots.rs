//! Recording the state, for the interpreter to take over from.
//!
//! A guard may resume the interpreter at any earlier point since which nothing observable has
//! happened, as the interpreter then only repeats some work. So guards share the path's last snapshot,
//! which keeps exits few and small, and every effect must make the path forget it.

use super::path::Object;
use super::{Library, State, Top};
use crate::build::emit::{Emitter, Val};
use crate::ir::{FrameKind, Id, Op, Place, SnapFrame, SnapshotMap, Ty, ValueIndices};
use crate::opt::Emit;
use perilune_vm::MULTI;
use perilune_vm::bytecode::RegisterSet;
use perilune_vm::thread::flag;

impl State {
    /// A snapshot for a guard: the last one, if nothing has happened since.
    pub fn snapshot(&mut self, emit: &mut Emitter) -> u32 {
        if let Some(snapshot) = self.path.snapshot {
            return snapshot;
        }
        let frame = self.frames.current();
        let (limit, top) = match self.path.top {
            Some(Top::Static(end)) => (end, Some(emit.word(end.into()))),
            Some(Top::Dynamic { start, count }) => {
                (start, Some(emit.with_constant(Op::Add, count, start.into())))
            }
            None => (frame.end(), None),
        };
        let mut recorder = Recorder::record(self, emit, frame.pc, frame.live_registers(), limit);
        recorder.map.top = top.map(|top| recorder.index(top));
        let snapshot = recorder.finish();
        // Values on the Lua stack are soon overwritten.
        if !matches!(self.path.top, Some(Top::Dynamic { .. })) {
            self.path.snapshot = Some(snapshot);
        }
        snapshot
    }

    /// The frames beneath a call whose function is at position `limit`. `callee` and `results` are as
    /// in [`SnapshotMap`].
    pub fn call_snapshot(&mut self, emit: &mut Emitter, limit: u32, callee: (i32, u32), results: u32) -> u32 {
        let frame = self.frames.current();
        let mut recorder = Recorder::record(self, emit, frame.return_pc, frame.live_during_call(), limit);
        recorder.map.callee = callee;
        recorder.map.results = results;
        recorder.map.catches = self.frames.catcher().is_some();
        let snapshot = recorder.finish();
        self.forget_snapshot();
        self.note_call();
        snapshot
    }

    /// Keeps later guards from resuming the interpreter before this point.
    pub fn forget_snapshot(&mut self) {
        self.path.snapshot = None;
    }

    /// Stores into one of a real object's own fields.
    pub fn store_field(&mut self, emit: &mut Emitter, object: Val, place: Place, value: Id) {
        emit.place(Op::Store(place), Ty::None, &[object.bits, object.bits, value]);
        self.forget_snapshot();
    }

    /// Stores a value that has escaped.
    pub fn store_pair(&mut self, emit: &mut Emitter, places: [Place; 2], operands: &[Id], value: Val) {
        emit.write_pair(Op::Store, places, operands, value);
        self.forget_snapshot();
    }
}

/// A snapshot in the making.
struct Recorder<'a> {
    state: &'a State,
    emit: &'a mut Emitter,
    values: Vec<Id>,
    map: SnapshotMap,
}

impl<'a> Recorder<'a> {
    /// Records the positions below `limit`, with the current frame at `pc` and these registers live.
    fn record(state: &'a State, emit: &'a mut Emitter, pc: usize, live: RegisterSet, limit: u32) -> Self {
        let root = state.root();
        let registers = state.path.registers.iter().flatten().count();
        let mut values = Vec::with_capacity(8 + 2 * registers);
        values.extend([root.parent, root.base, root.entry, root.arguments]);
        let map = SnapshotMap { slots: Vec::with_capacity(registers), ..SnapshotMap::default() };
        let mut recorder = Self { state, emit, values, map };
        for (depth, frame) in state.frames.active().iter().enumerate().filter(|(_, frame)| !frame.replaced) {
            recorder.frame(depth, if depth == state.frames.depth() { pc } else { frame.return_pc });
        }
        recorder.map.is_as_entered = state.is_as_entered;
        if !state.is_as_entered {
            recorder.registers(live, limit);
        }
        for capture in &state.path.captures {
            if let Some(object) = capture.object {
                let [_, bits] = recorder.value(object);
                recorder.map.upvalues.push((capture.position, bits));
            }
        }
        recorder
    }

    fn finish(self) -> u32 {
        self.emit.add_snapshot(self.values, self.map)
    }

    fn frame(&mut self, depth: usize, pc: usize) {
        let frames = &self.state.frames;
        let frame = &frames.active()[depth];
        let kind = match frame.library {
            None => {
                let [_, closure] = self.value(self.state.closure_of(depth));
                FrameKind::Lua { closure, proto: frame.proto.address(), pc: pc as u32 }
            }
            Some(Library::ToString) => FrameKind::ToString,
            Some(Library::Pcall(_)) => FrameKind::Pcall,
            Some(Library::Xpcall) => FrameKind::Xpcall,
        };
        let flags = match frame.library {
            None => frame.flags,
            Some(Library::ToString) => frame.flags | flag::NATIVE | flag::BARS_YIELDS,
            Some(Library::Pcall(_) | Library::Xpcall) => frame.flags | flag::NATIVE | flag::PROTECTED,
        };
        let wanted = if depth == 0 { MULTI } else { frames.demand_at(depth - 1, frame.dest).wanted };
        self.map.frames.push(SnapFrame { kind, func: frame.func, base: frame.base, wanted, flags });
    }

    fn registers(&mut self, live: RegisterSet, limit: u32) {
        let state = self.state;
        let frame = state.frames.current();
        let own = if frame.has_registers() { frame.base..frame.end() } else { 0..0 };
        let untouched = state.root().untouched;
        for position in 1..limit.min(state.path.height()) {
            let Some(value) = state.path.register(position) else { continue };
            let is_dead = own.contains(&position) && !live.contains((position - own.start) as usize);
            let is_right = untouched.contains(position as usize - 1);
            let in_memory = state.path.capture(position).is_some_and(|capture| capture.in_memory);
            if !(is_dead || is_right || in_memory) {
                let pair = self.value(value);
                self.map.slots.push((position, pair));
            }
        }
    }

    fn value(&mut self, value: Val) -> ValueIndices {
        let mut value = self.state.resolved(self.emit, value);
        // A known tag need not be kept in a register; the payload stays as it is.
        if !value.types.is_power_of_two()
            && let Some(tag) = self.state.path.facts.exact(value.tag)
        {
            value.tag = self.emit.tag_constant(tag);
        }
        if let Some(number) = value.virtual_number(self.emit) {
            self.object(number);
        }
        [self.index(value.tag), self.index(value.bits)]
    }

    fn object(&mut self, number: u32) {
        let Some(Object::Virtual(layout, fields)) = self.state.path.object(number) else { return };
        if self.map.objects.iter().any(|&(listed, ..)| listed == number) {
            return;
        }
        // It is listed before its fields, since they may lead back to it.
        let index = self.map.objects.len();
        self.map.objects.push((number, *layout, Vec::new()));
        self.map.objects[index].2 = fields.iter().map(|&field| self.value(field)).collect();
    }

    /// The index of a node among the values, to which it is added if need be.
    fn index(&mut self, id: Id) -> u32 {
        let index = self.values.iter().position(|&listed| listed == id).unwrap_or_else(|| {
            self.values.push(id);
            self.values.len() - 1
        });
        index as u32
    }
}
