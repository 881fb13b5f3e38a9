//! Which instruction put a value in its register.

use super::effects::{is_suffix, successors, writes};
use crate::prototype::Prototype;

/// The instruction whose result `register` holds when `pc` starts, unless that depends on the path.
///
/// The nearest write before `pc` is the only origin if no edge leads past it. Backward edges do not
/// count, since no temporary lives across one. Nothing is allocated, so that even running out of
/// memory can be described.
pub fn origin(proto: &Prototype, pc: usize, register: usize) -> Option<usize> {
    // Arithmetic has not written its result while the instruction after it calls the metamethod.
    let pc = pc - usize::from(is_suffix(proto.code[pc]));
    let is_write = |&at: &usize| !is_suffix(proto.code[at]) && writes(proto, at).contains(register);
    let write = (0..pc).rev().find(is_write)?;
    let mut branches = (0..write).filter(|&at| proto.code[at].target(at).is_some());
    let is_bypassed = branches.any(|at| successors(proto, at).any(|next| write < next && next <= pc));
    (!is_bypassed).then_some(write)
}
