//! The form of snapshots.

use super::{Checked, Culprit, Stage, Verdict, require};
use crate::ir::{FrameKind, Graph, Op, Snapshot, Ty, ValueIndices, VirtualLayout};
use perilune_vm::bytecode::Prototype;
use perilune_vm::value::tag;
use rustc_hash::{FxHashMap, FxHashSet};

/// One way in which a snapshot is used.
#[derive(Clone, Copy)]
pub struct Use {
    pub index: u32,
    pub user: Culprit,
    /// It gives the frames beneath a call, and not a place to resume at.
    pub is_call: bool,
}

impl Checked<'_> {
    /// The first use of each snapshot by a call, and the first by anything else.
    pub(super) fn snapshot_uses(&self) -> Vec<Use> {
        let by_nodes = self.nodes().filter_map(|(id, node)| {
            Some(Use { index: node.snapshot?, user: id.into(), is_call: node.op.runs_lua() })
        });
        let loops = self.loops().filter(|_| self.stage != Stage::Final);
        let by_loops =
            loops.map(|found| Use { index: found.snapshot, user: found.header.into(), is_call: false });
        let mut seen = FxHashSet::default();
        by_nodes.chain(by_loops).filter(|found| seen.insert((found.index, found.is_call))).collect()
    }

    /// The functions that the graph is built from, by the addresses of their protos.
    pub(super) fn sources(&self) -> FxHashMap<u64, &Prototype> {
        self.graph.origins.iter().map(|origin| (origin.proto, &*origin.source)).collect()
    }
}

pub fn check(checked: &Checked) -> Verdict {
    let graph = checked.graph;
    for (id, node) in checked.nodes() {
        let needs_one = node.op.needs_snapshot();
        let fault = if needs_one { "needs a snapshot" } else { "has a snapshot" };
        require!(node.snapshot.is_some() == needs_one, SnapshotPresence, id, "{:?} {fault}", node.op);
    }
    let sources = checked.sources();
    for Use { index, user, is_call } in checked.snapshot_uses() {
        require!((index as usize) < graph.snapshots.len(), SnapshotIndices, user, "s{index} does not exist");
        let used = Used { graph, snapshot: &graph.snapshots[index as usize], user };
        used.check_indices()?;
        used.check_objects()?;
        used.check_types()?;
        used.check_frames(&sources, is_call)?;
    }
    Ok(())
}

struct Used<'a> {
    graph: &'a Graph,
    snapshot: &'a Snapshot,
    user: Culprit,
}

/// What a payload is.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Payload {
    Word,
    Float,
    /// A virtual object with this tag.
    Virtual(u32),
    Invalid,
}

/// The tag of an upvalue, which is no Lua value.
const UPVALUE: u32 = 0;

impl Used<'_> {
    fn closures(&self) -> impl Iterator<Item = u32> {
        self.snapshot.map.frames.iter().filter_map(|frame| match frame.kind {
            FrameKind::Lua { closure, .. } => Some(closure),
            FrameKind::Pcall | FrameKind::Xpcall | FrameKind::ToString => None,
        })
    }

    fn check_indices(&self) -> Verdict {
        let Snapshot { values, map } = self.snapshot;
        let slots = map.slots.iter().flat_map(|&(_, value)| value);
        let fields = map.objects.iter().flat_map(|(.., fields)| fields.as_flattened()).copied();
        let upvalues = map.upvalues.iter().map(|&(_, upvalue)| upvalue);
        let named = slots.chain(fields).chain(upvalues).chain(self.closures()).chain(map.top);
        let highest = named.fold(Snapshot::ARGUMENTS, |highest, index| highest.max(index as usize));
        require!(highest < values.len(), SnapshotIndices, self.user, "its snapshot has no value {highest}");
        let all_exist = values.iter().all(|id| id.index() < self.graph.nodes.len());
        require!(all_exist, SnapshotIndices, self.user, "a value of its snapshot does not exist");
        Ok(())
    }

    fn check_objects(&self) -> Verdict {
        let Snapshot { values, map } = self.snapshot;
        for &id in values {
            if let Op::Virtual(number) = self.graph[id].op {
                let count = map.objects.iter().filter(|(own, ..)| *own == number).count();
                require!(count == 1, VirtualObjects, self.user, "virtual{number} is described {count} times");
            }
        }
        for (number, layout, fields) in &map.objects {
            let is_whole = match *layout {
                VirtualLayout::Table { slot_capacity, capacity, border, .. } => {
                    let slots = fields.len().checked_sub(1 + usize::from(capacity));
                    border <= capacity && slots.is_some_and(|slots| slots <= slot_capacity.into())
                }
                VirtualLayout::Closure { .. } => true,
                VirtualLayout::Upvalue { .. } => fields.len() == 1,
            };
            require!(
                is_whole,
                VirtualObjects,
                self.user,
                "virtual{number} is {layout:?} with {} fields",
                fields.len()
            );
        }
        Ok(())
    }

    fn payload(&self, index: u32) -> Payload {
        let node = &self.graph[self.snapshot.values[index as usize]];
        match (node.op, node.ty) {
            (Op::Virtual(number), _) => {
                match self.snapshot.map.objects.iter().find(|(own, ..)| *own == number) {
                    Some((_, VirtualLayout::Table { .. }, _)) => Payload::Virtual(tag::TABLE),
                    Some((_, VirtualLayout::Closure { .. }, _)) => Payload::Virtual(tag::CLOSURE),
                    Some((_, VirtualLayout::Upvalue { .. }, _)) => Payload::Virtual(UPVALUE),
                    None => Payload::Invalid,
                }
            }
            (_, Ty::Word) => Payload::Word,
            (_, Ty::Float) => Payload::Float,
            _ => Payload::Invalid,
        }
    }

    /// Checks that a value is the address of an object with this tag.
    fn check_object(&self, index: u32, tag: u32) -> Verdict {
        let payload = self.payload(index);
        let fits = payload == Payload::Word || payload == Payload::Virtual(tag);
        require!(fits, SnapshotTypes, self.user, "{payload:?} stands for an object with the tag {tag}");
        Ok(())
    }

    fn check_value(&self, [tag, payload]: ValueIndices) -> Verdict {
        let tag = self.snapshot.values[tag as usize];
        require!(self.graph[tag].ty == Ty::Tag, SnapshotTypes, self.user, "v{} stands for a tag", tag.0);
        let known = self.graph.value_of(tag).map(|known| known as u32);
        let is_tag = known.is_none_or(|known| known.is_power_of_two() && known & tag::ANY != 0);
        let payload = self.payload(payload);
        let fits = match payload {
            Payload::Word => true,
            Payload::Float => known == Some(tag::FLOAT),
            Payload::Virtual(own) => known == Some(own),
            Payload::Invalid => false,
        };
        require!(
            is_tag && fits,
            SnapshotTypes,
            self.user,
            "a value has the tag {known:?} and the payload {payload:?}"
        );
        Ok(())
    }

    fn check_types(&self) -> Verdict {
        let map = &*self.snapshot.map;
        for index in (0..=Snapshot::ARGUMENTS as u32).chain(map.top) {
            require!(
                self.payload(index) == Payload::Word,
                SnapshotTypes,
                self.user,
                "value {index} is no word"
            );
        }
        for closure in self.closures() {
            self.check_object(closure, tag::CLOSURE)?;
        }
        for &(_, value) in &map.slots {
            self.check_value(value)?;
        }
        for &(_, upvalue) in &map.upvalues {
            self.check_object(upvalue, UPVALUE)?;
        }
        for (_, layout, fields) in &map.objects {
            for &field in fields {
                match layout {
                    VirtualLayout::Closure { .. } => self.check_object(field[1], UPVALUE)?,
                    _ => self.check_value(field)?,
                }
            }
        }
        Ok(())
    }

    fn check_frames(&self, sources: &FxHashMap<u64, &Prototype>, is_call: bool) -> Verdict {
        let map = &*self.snapshot.map;
        let starts_with_lua =
            map.frames.first().is_some_and(|frame| matches!(frame.kind, FrameKind::Lua { .. }));
        require!(starts_with_lua, Frames, self.user, "its first frame is no Lua function");
        let mut lowest = 0;
        let mut resumed = None;
        for frame in &map.frames {
            let is_above = lowest <= frame.func && frame.func < frame.base;
            require!(is_above, Frames, self.user, "{frame:?} does not lie above position {lowest}");
            lowest = frame.base;
            resumed = None;
            if let FrameKind::Lua { proto, pc, .. } = frame.kind {
                let code = sources.get(&proto).map_or(&[][..], |source| &source.code);
                // A frame that is making a call stands after it.
                let is_calling = is_call || !std::ptr::eq(frame, &map.frames[map.frames.len() - 1]);
                resumed = pc.checked_sub(is_calling.into()).and_then(|pc| code.get(pc as usize));
                require!(resumed.is_some(), Frames, self.user, "{frame:?} is at no instruction");
            }
        }
        if !is_call {
            require!(resumed.is_some(), Frames, self.user, "it resumes in no Lua function");
            let has_top = map.top.is_some() || resumed.is_some_and(|instruction| !instruction.uses_top());
            require!(has_top, Frames, self.user, "the instruction that it resumes at needs a top");
        }
        let positions = std::iter::once(0).chain(map.slots.iter().map(|&(position, _)| position));
        require!(positions.is_sorted_by(|a, b| a < b), Frames, self.user, "its positions do not rise from 1");
        Ok(())
    }
}
