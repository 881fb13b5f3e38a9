//! What guards and branches have established about types.
//!
//! A value may be in many registers and fields by the time that its type is checked. So a fact is
//! kept under the node of the tag, and is applied to each copy as that is read.

use super::{Location, State};
use crate::build::emit::{Emitter, Val};
use crate::ir::Id;
use perilune_vm::value::tag;

/// Older facts are forgotten, which bounds the cost of copying a state.
const MAX_FACTS: usize = 48;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
struct Fact {
    tag: Id,
    types: u32,
    proof: Id,
}

/// At most one fact for each tag, oldest first.
#[derive(Clone, Default, Debug)]
pub struct Facts(Vec<Fact>);

impl Facts {
    fn find(&self, tag: Id) -> Option<Fact> {
        self.0.iter().rev().copied().find(|fact| fact.tag == tag)
    }

    fn add(&mut self, new: Fact) {
        self.0.retain(|fact| fact.tag != new.tag);
        self.0.drain(..self.0.len().saturating_sub(MAX_FACTS));
        self.0.push(new);
    }

    /// The value of a tag, if only one is left.
    pub fn exact(&self, tag: Id) -> Option<u32> {
        self.find(tag).map(|fact| fact.types).filter(|types| types.count_ones() == 1)
    }

    /// Weakens each fact to what holds on all the paths, and drops it if that is nothing.
    pub fn keep_common<'a>(
        &mut self,
        paths: impl Iterator<Item = &'a Facts> + Clone,
        mut anchor: impl FnMut() -> Id,
    ) {
        self.0.retain_mut(|own| {
            let mut is_same = true;
            for facts in paths.clone() {
                let Some(fact) = facts.find(own.tag) else { return false };
                is_same &= fact == *own;
                own.types |= fact.types;
            }
            if is_same || own.types == tag::ANY {
                return is_same;
            }
            own.proof = anchor();
            true
        });
    }
}

impl State {
    /// Records that from `proof` on a value's tag is in `mask`, and gives the value as it then is.
    pub fn learn(&mut self, emit: &mut Emitter, value: Val, mask: u32, proof: Id) -> Val {
        if !value.may_be(mask) {
            // The test has folded to false, so the path has ended.
            return emit.undefined(mask);
        }
        if !value.is(mask) {
            self.path.facts.add(Fact { tag: value.tag, types: value.types & mask, proof });
        }
        emit.narrowed(value, mask, Some(proof))
    }

    /// Learns a type that a branch has just established.
    pub fn assume(&mut self, emit: &mut Emitter, value: Val, mask: u32) -> Val {
        if value.is(mask) {
            return value;
        }
        let proof = emit.anchor();
        self.learn(emit, value, mask, proof)
    }

    /// A value that was read earlier, with all that has been learned since.
    pub fn refined(&self, emit: &mut Emitter, value: Val) -> Val {
        let value = self.resolved(emit, value);
        if value.types.is_power_of_two() {
            return value;
        }
        match self.path.facts.find(value.tag) {
            Some(fact) if value.may_be(fact.types) => emit.narrowed(value, fact.types, Some(fact.proof)),
            _ => value,
        }
    }

    /// The refined value at a location, if that holds one.
    pub fn value_at(&self, emit: &mut Emitter, location: Location) -> Option<Val> {
        Some(self.refined(emit, self.path.get(location)?))
    }
}
