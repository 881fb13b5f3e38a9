//! What a profiler needs to know about compiled code. Nothing here disturbs it.

use crate::Jit;
use crate::code::Slot;
use perilune_vm::bytecode::Prototype;
use std::sync::Arc;

/// A function, and the index of one of its instructions.
pub type Position = (Arc<Prototype>, usize);

impl Jit {
    /// For the first of `addresses` that is in machine code: the function that was compiled, and then
    /// those inlined there.
    pub fn locate(&self, addresses: &[usize]) -> Option<Vec<Position>> {
        let slots = self.slots.try_borrow().ok()?;
        let codes =
            || slots.iter().filter_map(|slot| if let Slot::Ready(code) = slot { Some(code) } else { None });
        let (code, offset) = addresses.iter().find_map(|address| {
            codes()
                .map(|code| (code, address.wrapping_sub(code.memory.address())))
                .find(|(code, offset)| *offset < code.memory.size())
        })?;
        let after = code.origins_by_offset.partition_point(|&(start, _)| start as usize <= offset);
        let innermost = code.origins_by_offset.get(after.saturating_sub(1)).map_or(0, |&(_, origin)| origin);
        let origin = |index: u32| code.origins.get(index as usize);
        let mut positions: Vec<_> = std::iter::successors(origin(innermost), |inner| origin(inner.caller?))
            .map(|origin| (origin.source.clone(), origin.pc as usize))
            .collect();
        positions.reverse();
        Some(positions)
    }
}
