//! Recording the interpreter's state.

use super::state::{Object, Top, Val};
use super::{Builder, Start};
use crate::ir::{FrameKind, Id, Op, SnapFrame, Snapshot, SnapshotMap, ValueIndices};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::bytecode::{Op as Bytecode, RegisterSet};
use perilune_vm::thread::flag;
use std::sync::Arc;

struct Recording {
    values: Vec<Id>,
    map: SnapshotMap,
}

impl Recording {
    fn index(&mut self, id: Id) -> u32 {
        self.values.iter().position(|&known| known == id).unwrap_or_else(|| {
            self.values.push(id);
            self.values.len() - 1
        }) as u32
    }
}

impl Builder<'_> {
    /// A snapshot for a guard: the last one, if nothing has happened since.
    pub fn snapshot(&mut self) -> u32 {
        if let Some(snapshot) = self.state.resume {
            return snapshot;
        }
        let (limit, top) = match self.state.top {
            Some(Top::Static(end)) => (end, Some(self.word(end.into()))),
            Some(Top::Dynamic { start, count }) => {
                (start, Some(self.with_constant(Op::Add, count, start.into())))
            }
            None => (self.frame_end(), None),
        };
        let mut recording = self.record(self.frame().pc, self.live_registers(), limit);
        recording.map.top = top.map(|top| recording.index(top));
        let snapshot = self.finish(recording);
        // Values on the Lua stack are soon overwritten.
        self.state.resume = Some(snapshot).filter(|_| !matches!(self.state.top, Some(Top::Dynamic { .. })));
        snapshot
    }

    /// The first position above the current frame's registers.
    pub fn frame_end(&self) -> u32 {
        self.frame().base + u32::from(self.frame().proto.max_stack)
    }

    /// The registers that matter while the current instruction makes a call.
    pub fn live_during_call(&self) -> RegisterSet {
        let i = self.instruction();
        self.live_registers()
            | if i.op() == Bytecode::Method { RegisterSet::single(i.a() + 1) } else { RegisterSet::EMPTY }
    }

    /// The frames beneath a call whose function is at position `limit`.
    pub fn call_snapshot(&mut self, limit: u32, callee: (i32, u32), results: u32) -> u32 {
        let mut recording = self.record(self.frame().return_pc, self.live_during_call(), limit);
        (recording.map.callee, recording.map.results) = (callee, results);
        self.state.resume = None;
        self.state.unpolled = tuning::MAX_UNPOLLED;
        self.polls_on_entry = true;
        self.finish(recording)
    }

    fn finish(&mut self, Recording { values, map }: Recording) -> u32 {
        self.copied_values += values.len() + map.slots.len() / 2;
        self.graph.snapshots.push(Snapshot { values, map: Arc::new(map) });
        self.graph.snapshots.len() as u32 - 1
    }

    fn record(&mut self, pc: usize, live: RegisterSet, limit: u32) -> Recording {
        let root = self.root;
        let mut recording = Recording {
            values: vec![root.parent, root.base, root.entry, root.arguments],
            map: SnapshotMap::default(),
        };
        for depth in (0..=self.depth).filter(|&depth| !self.frames[depth].replaced).collect::<Vec<_>>() {
            let pc = if depth == self.depth { pc } else { self.frames[depth].return_pc };
            self.record_frame(&mut recording, depth, pc);
        }
        let frame = self.frame();
        let own = if frame.replaced || !matches!(frame.kind, FrameKind::Lua { .. }) {
            0..0
        } else {
            frame.base..self.frame_end()
        };
        for position in 1..limit.min(self.state.registers.len() as u32) {
            let is_dead = own.contains(&position) && !live.contains((position - own.start) as usize);
            let is_right = self.start != Start::Function && self.untouched.contains(position as usize - 1);
            let in_memory = self.state.cell(position).is_some_and(|cell| cell.in_memory);
            if let Some(value) = self.state.register(position).filter(|_| !(is_dead || is_right || in_memory))
            {
                let pair = self.record_value(&mut recording, value);
                recording.map.slots.push((position, pair));
            }
        }
        for cell in self.state.cells.clone() {
            if let Some(object) = cell.object {
                let [_, bits] = self.record_value(&mut recording, object);
                recording.map.upvalues.push((cell.position, bits));
            }
        }
        recording
    }

    fn record_frame(&mut self, recording: &mut Recording, depth: usize, pc: usize) {
        let frame = &self.frames[depth];
        let (func, base, flags, proto, closure) =
            (frame.func, frame.base, frame.flags, frame.proto.address(), self.closure_of(depth));
        let (kind, flags) = match frame.kind {
            FrameKind::Lua { .. } => (
                FrameKind::Lua { closure: self.record_value(recording, closure)[1], proto, pc: pc as u32 },
                flags,
            ),
            kind => (kind, flags | flag::NATIVE | flag::PROTECTED),
        };
        recording.map.frames.push(SnapFrame { kind, func, base, wanted: self.wanted_of_frame(depth), flags });
    }

    fn record_value(&mut self, recording: &mut Recording, value: Val) -> ValueIndices {
        let mut value = self.resolved(value);
        // A known tag need not be kept in a register; the payload stays as it is.
        if let Some(fact) =
            self.state.facts.iter().find(|fact| fact.tag == value.tag && fact.types.count_ones() == 1)
        {
            value.tag = self.graph.constant(crate::ir::Ty::Tag, fact.types.into());
        }
        let number = value
            .virtual_number(&self.graph)
            .filter(|number| recording.map.objects.iter().all(|(known, ..)| known != number));
        if let Some((number, Object::Virtual(layout, fields))) =
            number.and_then(|number| Some((number, self.state.object(number)?.clone())))
        {
            let index = recording.map.objects.len();
            recording.map.objects.push((number, layout, Vec::new()));
            recording.map.objects[index].2 =
                fields.into_iter().map(|field| self.record_value(recording, field)).collect();
        }
        [recording.index(value.tag), recording.index(value.bits)]
    }
}
