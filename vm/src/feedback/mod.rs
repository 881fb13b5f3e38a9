//! What a state learns by running, and the JIT that it tells.
//!
//! The profiles themselves are part of a function's executed form. This room fills them, keeps their
//! pointers weak, and defines the [`Tier`] that acts on them.

mod mode;
pub(crate) mod record;
pub mod tier;

use crate::base::list::try_push;
use crate::{Liveness, Proto, Vm};
use std::rc::Rc;
use tier::{Thresholds, Tier};

/// This room's part of a state.
pub(crate) struct Feedback {
    pub thresholds: Thresholds,
    /// Protos whose profiles may point to young objects.
    with_new_pointers: Vec<Proto>,
    /// There was no memory to list one of them.
    has_unlisted_pointers: bool,
    /// Some function has been loaded, and so has taken the thresholds.
    pub has_functions: bool,
    tier: Option<Rc<dyn Tier>>,
    tier_address: *const (),
}

impl Feedback {
    pub fn new(tier: Option<Rc<dyn Tier>>) -> Self {
        let never = Thresholds { calls: u32::MAX, iterations: u32::MAX, interpreter_entry: 0 };
        let thresholds = tier.as_ref().map_or(never, |tier| tier.thresholds());
        let tier_address = tier.as_ref().map_or(std::ptr::null(), |tier| Rc::as_ptr(tier).cast());
        Self {
            thresholds,
            with_new_pointers: Vec::new(),
            has_unlisted_pointers: false,
            has_functions: false,
            tier,
            tier_address,
        }
    }

    /// Whether there is a JIT, for which profiles are worth recording.
    #[inline(always)]
    pub fn has_tier(&self) -> bool {
        self.tier.is_some()
    }

    /// Lists a proto whose profile has been given a pointer, which the next collection must check.
    #[inline]
    fn note_weak_pointer(&mut self, proto: Proto) {
        if !proto.has_new_pointers.replace(true) && try_push(&mut self.with_new_pointers, proto).is_err() {
            self.has_unlisted_pointers = true;
        }
    }
}

impl Vm {
    /// Gives the state another JIT, or none. False once it has loaded a function, when it is too late.
    pub fn replace_tier(&mut self, tier: Option<Rc<dyn Tier>>) -> bool {
        if self.feedback.has_functions {
            return false;
        }
        self.feedback = Feedback::new(tier);
        true
    }

    /// With marking complete: takes the dead out of the profiles, and discards the code that needs them.
    pub(crate) fn sweep_feedback(&mut self, major: bool) {
        let liveness = Liveness::of(&self.heap);
        for proto in self.feedback.with_new_pointers.drain(..) {
            proto.forget_dead(liveness);
        }
        if std::mem::take(&mut self.feedback.has_unlisted_pointers) || major {
            for proto in self.objects.owners.protos() {
                proto.forget_dead(liveness);
                proto.mark_cached_shapes(&mut self.shapes);
            }
        }
        self.with_tier(|tier, vm| tier.sweep(vm, liveness, major));
    }
}
