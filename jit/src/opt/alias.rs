//! Which accesses may touch the same memory, and what a loop writes.

use crate::ir::{Class, Classes, Cond, Graph, Helper, Id, Op, Place};
use crate::tuning::MAX_RIVALS;
use rustc_hash::FxHashSet;

/// What identifies the memory of a load or store. The address follows from it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Access {
    pub place: Place,
    pub object: Id,
    index: Option<Id>,
}

impl Access {
    /// Of one of an object's own fields.
    pub fn of_field(place: Place, object: Id) -> Self {
        Self { place, object, index: None }
    }

    pub fn of(graph: &Graph, id: Id) -> Option<Self> {
        let args = &graph[id].args;
        match graph[id].op {
            Op::Load(place) => Some(Self { place, object: args[0], index: args.get(2).copied() }),
            Op::Store(place) | Op::Init(place) => {
                Some(Self { place, object: args[0], index: args.get(2).copied().filter(|_| args.len() > 3) })
            }
            Op::Call(Helper::GetString) => {
                Some(Self { place: Place::new(Class::Lookup, 0), object: args[1], index: Some(args[2]) })
            }
            _ => None,
        }
    }

    /// A test for the tag of the element that `flag` is about, if that is `index <u border`.
    pub fn tested_by(graph: &Graph, flag: Id) -> Option<impl Fn(Access) -> bool> {
        let (index, border) = graph.as_binary(flag, Op::Compare(Cond::Below))?;
        let border = Access::of(graph, border).filter(|border| border.place.class == Class::Border)?;
        Some(move |access: Access| {
            (access.place, access.object) == (Place::new(Class::ElementTag, 0), border.object)
                && access.index.is_some_and(|key| distance(graph, index, key) == Some(1))
        })
    }

    /// Whether it is of the tag of one of a table's elements.
    pub fn is_tag_in(self, table: Id) -> bool {
        self.place.class == Class::ElementTag && self.object == table
    }

    /// Whether this store may change what `other` gives.
    pub fn may_overlap(self, other: Access, graph: &Graph) -> bool {
        self.may_share_object(other, graph)
            && !self.index.zip(other.index).is_some_and(|(a, b)| differ(graph, a, b))
    }

    /// As `may_overlap`, for a store and an access in different iterations of a loop.
    pub fn may_share_object(self, other: Access, graph: &Graph) -> bool {
        // A variable on the Lua stack is named by its address, and may also be anyone's upvalue.
        let is_upvalue = matches!(self.place.class, Class::UpvalueTag | Class::UpvalueBits);
        let is_new = |id: Id| graph.is_allocation(id);
        let is_old = |id: Id| graph.value_of(id).is_some() || graph.blocks[0].params.contains(&id);
        let a = self.object;
        let b = other.object;
        let apart = a != b
            && (is_new(a) && (is_new(b) || is_old(b)) || is_new(b) && is_old(a) || differ(graph, a, b));
        let same_field =
            self.place.key == other.place.key && (is_upvalue || self.place.offset == other.place.offset);
        // A variable key may name any field, and a new shape may be that of a new field.
        let changes_lookup = other.place.class == Class::Lookup
            && matches!(self.place.class, Class::Shape | Class::SlotTag | Class::SlotBits);
        (self.place.class == other.place.class && same_field || changes_lookup) && !apart
    }
}

/// `to - from`, if that is a constant.
fn distance(graph: &Graph, from: Id, to: Id) -> Option<i64> {
    let parts = |id: Id| match (graph.value_of(id), graph.split_offset(id)) {
        (Some(value), _) => (None, value),
        (None, (base, offset)) => (Some(base), offset),
    };
    let from = parts(from);
    let to = parts(to);
    (from.0 == to.0).then(|| to.1.wrapping_sub(from.1))
}

/// Whether two words are certainly different.
fn differ(graph: &Graph, a: Id, b: Id) -> bool {
    distance(graph, a, b).is_some_and(|distance| distance != 0)
}

/// Everything that some blocks write.
#[derive(Default)]
pub struct LoopWrites {
    classes: Classes,
    /// Each store, with its value if that is a constant.
    stores: Vec<(Access, Option<Id>)>,
    /// The calls that write only one table: that, and the classes.
    calls: Vec<(Id, Classes)>,
}

impl LoopWrites {
    pub fn of(graph: &Graph, blocks: &[usize]) -> Self {
        let mut effects = Self::default();
        for &id in blocks.iter().flat_map(|&block| &graph.blocks[block].nodes) {
            match graph[id].op {
                op @ Op::Call(Helper::SetInteger) => effects.calls.push((graph[id].args[1], op.writes())),
                op => effects.classes.0 |= op.writes().0,
            }
            if let (Op::Store(_), Some(access), Some(&value)) =
                (graph[id].op, Access::of(graph, id), graph[id].args.last())
            {
                effects.stores.push((access, graph.value_of(value).map(|_| value)));
            }
        }
        effects
    }

    /// Whether the memory may come to hold anything but `value`.
    pub fn may_change(&self, graph: &Graph, access: Access, value: Option<Id>) -> bool {
        self.writers(graph, access, value).is_none_or(|mut objects| objects.next().is_some())
    }

    /// The objects through which it may; none if they are not known.
    pub fn writers(
        &self,
        graph: &Graph,
        access: Access,
        value: Option<Id>,
    ) -> Option<impl Iterator<Item = Id>> {
        let class = access.place.class;
        let changes = move |&&(store, stored): &&(Access, Option<Id>)| {
            store.may_share_object(access, graph) && (stored.is_none() || stored != value)
        };
        let stores = self.stores.iter().filter(changes).map(|(store, _)| store.object);
        let calls =
            self.calls.iter().filter(move |(_, classes)| classes.contains(class)).map(|&(table, _)| table);
        (!class.is_raw() && !self.classes.contains(class)).then(|| stores.chain(calls))
    }

    /// The tables that must not be the one of these accesses, if the loop is to leave what they read as it is.
    /// None unless that can be checked before the loop.
    pub fn rivals(
        &self,
        graph: &Graph,
        varying: &FxHashSet<Id>,
        accesses: &[(Access, Option<Id>)],
    ) -> Option<Vec<Id>> {
        let mut rivals = Vec::new();
        for &(access, value) in accesses {
            for object in self.writers(graph, access, value)? {
                if object == access.object || varying.contains(&object) {
                    return None;
                }
                if !rivals.contains(&object) {
                    rivals.push(object);
                }
            }
        }
        (rivals.len() <= MAX_RIVALS).then_some(rivals)
    }
}
