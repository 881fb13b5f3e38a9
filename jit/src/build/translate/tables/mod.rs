//! Tables. Each operation has up to three forms: on a virtual table it changes only the state; on a
//! real one of a kind that the profile saw, it is a few loads under guards; and otherwise it is a call
//! of the runtime.

mod constructors;
mod elements;
mod fields;
mod length;
mod metatables;
mod probes;

pub use elements::{is_within, load_element};
pub use length::is_dense;

use super::Builder;
use crate::build::emit::Val;
use crate::build::state::Dest;
use crate::ir::{Helper, Operation};

impl Builder<'_> {
    /// The value that a store instruction stores.
    pub fn stored_value(&mut self) -> Val {
        let i = self.instruction();
        if i.k() { self.constant(self.frame().proto.constants[i.c()]) } else { self.register(i.c()) }
    }

    /// Follows tables in a helper, and calls the runtime only for the rest.
    pub fn index_generically(&mut self, object: Val, key: Val, dest: Dest) {
        let object = self.escape(object);
        let key = self.escape(key);
        let operands = [self.operands(object), self.operands(key)].concat();
        let call = self.call_helper(Helper::Index, &operands);
        let value = self.emit.result_of(call);
        let declined = self.emit.equals(call, 0);
        let found = self.fork(declined);
        self.operate(Operation::Index, &[object, key], dest);
        self.follow(found);
        let proof = self.emit.anchor();
        self.deliver_one(dest, Val { proof: Some(proof), ..value });
    }

    pub fn deliver_loaded(&mut self, dest: Dest, value: Val) {
        let value = self.speculate(value, self.profile().bits());
        self.deliver_one(dest, value);
    }
}

/// The items without repeats, in order.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut all = Vec::new();
    for item in items {
        if !all.contains(&item) {
            all.push(item);
        }
    }
    all
}
