//! Reading compiled frames where they are.

use super::activation;
use crate::Jit;
use crate::ir::FrameKind;
use perilune_vm::{Gc, Proto, Thread, Vm};

/// See [`Jit::hidden_frames`].
pub fn hidden_frames(jit: &Jit, vm: &Vm, thread: Thread, most: usize) -> Vec<(usize, crate::Position)> {
    let mut found = Vec::new();
    for live in activation::live(jit, vm, Some(thread)) {
        for area in live.area.into_iter().flat_map(|area| area.chain(jit)) {
            for frame in area.map().frames.iter().rev() {
                if let FrameKind::Lua { proto, pc, .. } = frame.kind {
                    // SAFETY: code keeps the functions that it has inlined.
                    let proto: Proto = unsafe { Gc::from_address(proto) };
                    found.push((
                        live.activation.frame_index,
                        (proto.source.clone(), pc.saturating_sub(1) as usize),
                    ));
                }
            }
            if found.len() >= most {
                return found;
            }
        }
    }
    found
}
