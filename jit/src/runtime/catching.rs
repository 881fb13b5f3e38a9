//! Errors that compiled code catches itself.
//!
//! Where an inlined `pcall` has been seen to catch errors, the calls within it have a way to its end. When one of
//! them fails, nothing is materialised. The frames between return a status of zero, just as abandoned ones do, and
//! the frame with the `pcall` then asks which it was.

use super::activation::{self, Activation};
use super::area::SpillArea;
use super::calls;
use crate::Jit;
use crate::arch::Pair;
use crate::ir::{FrameKind, Snapshot};
use perilune_vm::{Throw, Value, Vm};

/// An error has come out of a call that the current activation made. True if that will catch it.
///
/// # Safety
/// Compiled code must be calling, with its area published.
pub(super) unsafe fn try_catch(vm: &mut Vm, activation: &Activation) -> bool {
    // SAFETY: the caller's promise.
    let Some(slot) = catching_slot(unsafe { Jit::of(vm) }, activation) else { return false };
    let catches = vm.unwind_to_compiled(activation.frame_index, vm.thread.index_of(slot));
    activation.is_catching.set(catches);
    catches
}

/// The slot of the activation's innermost protected call, if that can catch an error as it is.
fn catching_slot(jit: &Jit, activation: &Activation) -> Option<*mut Value> {
    // SAFETY: an activation's place is not vacant.
    let parked = unsafe { activation.place.as_ref() }.map_or(std::ptr::null(), |place| place.area());
    let mut running =
        activation::innermost(jit)?.area?.chain(jit).take_while(|area| area.address() != parked);
    let protected = |area: SpillArea| {
        let is_protected = |kind| matches!(kind, FrameKind::Pcall | FrameKind::Xpcall);
        Some((area, area.map().frames.iter().rfind(|frame| is_protected(frame.kind))?.func))
    };
    let (area, position) = running.find_map(protected)?;
    let base = area.fixed_word(Snapshot::BASE) as *mut Value;
    area.map().catches.then(|| base.wrapping_add(position as usize - 1))
}

/// The error that the calling frame is to catch. It declines if that frame has been abandoned instead.
///
/// # Safety
/// Compiled code must be calling.
pub(super) unsafe extern "C" fn caught(vm: &mut Vm) -> Pair {
    // SAFETY: the caller's promise.
    if unsafe { calls::current(vm) }.is_catching.take() {
        vm.take_error(Throw::Error).1.into()
    } else {
        Pair::NOTHING
    }
}
