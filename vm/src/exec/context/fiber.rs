//! Contexts that the embedder suspends and resumes, each on a native stack of its own.
//!
//! The embedder owns the stacks and switches between them. The VM keeps one place for each fiber, and
//! exchanges its content with the current context at each switch. So the place holds the fiber's context
//! while that is suspended, and its resumer's while it runs. Either way the collector and the JIT find
//! there the frames that are not current.

use super::{Context, ContextId};
use crate::base::list::try_push;
use crate::collect::Pins;
use crate::exec::native_stack::NativeStack;
use crate::feedback::tier::Activations;
use crate::{Root, Stop, Thread, Value, Vm};
use perilune_gc::OutOfMemory;
use std::ops::Range;

/// Names a fiber's place until that is closed. The places are numbered densely from zero.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct FiberId(usize);

struct Place {
    /// The context that the fiber began with.
    own: ContextId,
    /// The context that is not current. A fiber's nesting counts from its resumer's.
    other: Context,
    pins: Pins,
}

/// A state's fibers.
#[derive(Default)]
pub(crate) struct Fibers {
    places: Vec<Option<Place>>,
    free: Vec<usize>,
    /// The to-be-closed values that [`Stop::Cancel`] has passed, innermost first.
    unclosed: Vec<Root>,
}

impl Fibers {
    pub(super) fn activations(&self) -> impl Iterator<Item = Activations> {
        self.places.iter().flatten().map(|place| place.other.activations)
    }

    /// Forgets all compiled frames, for a state that is closing and will resume no fiber.
    pub(super) fn abandon(&mut self) {
        for place in self.places.iter_mut().flatten() {
            place.other.activations = Activations::default();
        }
    }

    fn place(&mut self, fiber: FiberId) -> &mut Place {
        self.places[fiber.0].as_mut().expect("the fiber is open")
    }
}

impl Vm {
    /// Makes a place for a fiber that is to run `thread` on the addresses of `stack`.
    pub fn open_fiber(&mut self, thread: Thread, stack: Range<usize>) -> Result<FiberId, OutOfMemory> {
        let id = self.contexts.new_id();
        let stack = NativeStack::of_own(stack);
        let other =
            Context { id, thread, nesting: 0, landing: 0, stack, activations: Activations::default() };
        let fibers = &mut self.contexts.fibers;
        let index = match fibers.free.pop() {
            Some(index) => index,
            None => {
                // Closing cannot fail, so its room is found now.
                fibers.free.try_reserve(fibers.places.len() + 1).map_err(|_| OutOfMemory)?;
                try_push(&mut fibers.places, None)?;
                fibers.places.len() - 1
            }
        };
        fibers.places[index] = Some(Place { own: id, other, pins: Pins::default() });
        Ok(FiberId(index))
    }

    /// Runs `switch` with the fiber's context current.
    ///
    /// # Safety
    /// `switch` must go on with the fiber, on the stack that it was opened with, until it is suspended or
    /// ends. The fiber must not be running. Its stack must stay in place until it has ended.
    pub unsafe fn in_fiber<T>(&mut self, fiber: FiberId, switch: impl FnOnce(&mut Vm) -> T) -> T {
        struct Leave<'a> {
            vm: &'a mut Vm,
            fiber: FiberId,
            level: u32,
        }
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                self.vm.exchange_with_place(self.fiber);
                self.vm.contexts.fibers.place(self.fiber).other.nesting -= self.level;
            }
        }
        // At level zero a call would take itself to be on the thread's own stack.
        let level = self.exec.nesting.max(1);
        self.contexts.fibers.place(fiber).other.nesting += level;
        self.exchange_with_place(fiber);
        let leave = Leave { vm: self, fiber, level };
        switch(leave.vm)
    }

    fn exchange_with_place(&mut self, fiber: FiberId) {
        let Place { other, pins, .. } = *self.contexts.fibers.place(fiber);
        let other = self.swap_context(other);
        let pins = self.swap_pins(pins);
        let place = self.contexts.fibers.place(fiber);
        place.other = other;
        place.pins = pins;
    }

    /// Gives up the place of a fiber that has ended.
    pub fn close_fiber(&mut self, fiber: FiberId) {
        let fibers = &mut self.contexts.fibers;
        if fibers.places[fiber.0].take().is_some() {
            fibers.free.push(fiber.0);
        }
        // Each collection walks the places, so a past crowd must not leave them behind.
        if fibers.free.len() == fibers.places.len() {
            fibers.free.clear();
            fibers.places.clear();
        }
    }

    /// Whether the VM's frames on the running `fiber` can be left for a while, and taken up on another
    /// thread. A C function's cannot. A finalizer would keep the collector off meanwhile.
    pub fn can_suspend(&mut self, fiber: FiberId) -> bool {
        let is_beneath_c =
            self.c_api.landing != 0 || self.contexts.current != self.contexts.fibers.place(fiber).own;
        !is_beneath_c && self.can_collect()
    }

    /// A stop is passing over the to-be-closed variable in `slot`. If it is a cancellation, the value is
    /// kept for [`Vm::take_unclosed`].
    pub(crate) fn skip_closing(&mut self, slot: usize) {
        if self.signals.has_stop(Stop::Cancel)
            && self.contexts.fibers.unclosed.try_reserve(1).is_ok()
            && let Ok(root) = self.root(self.thread.get(slot))
        {
            self.contexts.fibers.unclosed.push(root);
        }
    }

    /// The values that a cancellation has left to be closed, innermost first.
    pub fn take_unclosed(&mut self) -> Vec<Root> {
        std::mem::take(&mut self.contexts.fibers.unclosed)
    }

    /// The fibers' share of [`Vm::visit_roots`].
    pub(crate) fn visit_fiber_roots(&mut self, mut visit: impl FnMut(&mut Vm, Value)) {
        for index in 0..self.contexts.fibers.places.len() {
            if let Some(Place { other, pins, .. }) = self.contexts.fibers.places[index] {
                visit(self, other.thread.into());
                pins.values().for_each(|value| visit(self, value));
            }
        }
    }
}
