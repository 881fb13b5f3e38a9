//! Reading compiled frames where they are.
//!
//! A compiled frame that is making a call has published a spill area, whose snapshot lists the frames that
//! the interpreter would have. Materialising builds those. This only reads the list, so it allocates no
//! Lua object and the code runs on.

use super::activation::{self, Live};
use super::area::SpillArea;
use super::parking;
use crate::Jit;
use crate::ir::{FrameKind, Snapshot, convention};
use perilune_vm::thread::{FrameView, flag};
use perilune_vm::{Closure, Gc, Proto, Thread, Value, Vm, builtins};

/// The compiled frames of `thread`, running or parked, innermost first. No code can run while `vm` is borrowed.
pub fn read<'a>(jit: &'a Jit, vm: &'a Vm, thread: Thread) -> impl Iterator<Item = FrameView> + 'a {
    let running = activation::live(jit, vm, Some(thread)).into_iter();
    let running = running.filter_map(|Live { activation, area }| Some((activation.frame_index, area?)));
    // SAFETY: nothing is parked or resumed while `vm` is borrowed.
    let parked = unsafe { parking::parked_frames(jit, thread) };
    let mut activations = parked.into_iter().chain(running);
    // The area that is being read, the index of the frame that stands for it, and its frames that are left.
    let mut current: Option<(SpillArea, usize, usize)> = None;
    std::iter::from_fn(move || {
        let (area, index, left) = current.take().or_else(|| {
            let (index, area) = activations.next()?;
            Some((area, index, area.map().frames.len()))
        })?;
        current = match left - 1 {
            0 => area.parent(jit).map(|parent| (parent, index, parent.map().frames.len())),
            left => Some((area, index, left)),
        };
        Some(view(jit, thread, index, &area, left - 1))
    })
}

/// The first that [`read`] gives.
pub fn read_innermost(jit: &Jit, vm: &Vm, thread: Thread) -> Option<FrameView> {
    match activation::innermost(jit)
        .filter(|live| live.activation.thread == thread && thread.parked.get() == 0)
    {
        Some(Live { activation, area: Some(area) }) => {
            Some(view(jit, thread, activation.frame_index, &area, area.map().frames.len() - 1))
        }
        _ => read(jit, vm, thread).next(),
    }
}

/// A compiled function's own frame, or at a greater `depth` one that is inlined in it. Frame `index` of
/// `thread` stands for them.
#[inline]
pub(super) fn view(jit: &Jit, thread: Thread, index: usize, area: &SpillArea, depth: usize) -> FrameView {
    let frame = &area.map().frames[depth];
    let (function, place) = match frame.kind {
        FrameKind::Lua { closure, proto, pc } => {
            // SAFETY: the map says that this value is a closure.
            let closure = area.word(closure).ok().map(|address| unsafe { Closure::from_address(address) });
            // SAFETY: code keeps the functions that it has inlined.
            let proto: Proto = unsafe { Gc::from_address(proto) };
            (closure.map(Value::from), Some((proto, pc.saturating_sub(1) as usize)))
        }
        FrameKind::Pcall => (Some(Value::from(&builtins::PCALL)), None),
        FrameKind::Xpcall => (Some(Value::from(&builtins::XPCALL)), None),
        FrameKind::ToString => (Some(Value::from(&builtins::TOSTRING)), None),
    };
    let mut flags = frame.flags;
    if depth == 0 {
        // Its caller knows how it was called.
        flags |= area.parent(jit).map_or(thread.frames()[index].flags.get(), |parent| parent.map().callee.1);
        if area.fixed_word(Snapshot::ARGUMENTS) & convention::TAIL != 0 {
            flags |= flag::TAIL;
        }
    }
    FrameView { function, place, flags, index }
}

/// Panics unless the frames from `index` up, which have just been materialised, are what was read in place.
pub(super) fn assert_agreement(thread: Thread, index: usize, read: &[FrameView]) {
    for (index, read) in (index..).zip(read) {
        let built = thread.view_frame(index);
        let is_same_function =
            read.function.zip(built.function).is_none_or(|(read, built)| read.is_identical(built));
        assert!(
            is_same_function && read.place == built.place && read.flags == built.flags,
            "frame {index} read in place as line {:?} with flags {:#x}, and materialised as line {:?} with flags {:#x}",
            read.line(),
            read.flags,
            built.line(),
            built.flags
        );
    }
}
