//! Taking code out of use: because what it assumed has changed, or what it refers to has died.

use super::interpreter_entry;
use crate::build::Start;
use crate::code::{Compilation, Slot};
use crate::{Jit, Mode};
use perilune_vm::{Liveness, Vm};
use std::rc::Rc;

impl Jit {
    /// Invalidates each compilation that `is_stale`; true if there was any.
    pub(super) fn discard_where(&self, is_stale: impl Fn(&Compilation) -> bool) -> bool {
        let mut has_discarded = false;
        for slot in self.slots.borrow().iter() {
            let Some(compilation) =
                slot.compilation().filter(|compilation| compilation.is_valid.get() && is_stale(compilation))
            else {
                continue;
            };
            compilation.is_valid.set(false);
            has_discarded = true;
            self.report.borrow_mut().invalidations += 1;
            let versions = self.with_unit(compilation.proto, compilation.start, |unit| {
                unit.is_compiling &= !matches!(slot, Slot::Compiling(_));
                unit.code.take_if(|code| Rc::ptr_eq(&code.compilation, compilation));
                unit.code.is_none().then_some(unit.versions)
            });
            if let Some(versions) = versions {
                self.cool_down(compilation, self.delay_after(versions));
            }
        }
        has_discarded
    }

    /// Sends a unit back to the interpreter for a while.
    fn cool_down(&self, &Compilation { proto, start, .. }: &Compilation, runs: u32) {
        match start {
            Start::Function => {
                proto.entry.set(interpreter_entry());
                proto.hot_at.set(proto.calls.get().saturating_add(runs));
            }
            Start::Loop(counter) => {
                if let Some(own) = proto.code() {
                    own.instructions[counter].set_countdown(runs);
                }
            }
        }
    }

    /// See [`Tier::sweep`].
    pub(super) fn discard_dead(&self, vm: &mut Vm, liveness: Liveness, major: bool) {
        self.discard_where(|compilation| {
            (compilation.is_new.replace(false) || major)
                && !compilation.dependencies.objects.iter().all(|&object| liveness.is_live(object))
        });
        self.forget_dead_functions(liveness);
        for slot in self.slots.borrow_mut().iter_mut() {
            // All frames have been materialised, and those that must still return hold their code.
            if let Slot::Ready(code) = slot
                && Rc::strong_count(code) == 1
            {
                vm.heap.adjust_uncounted(-(code.size() as isize));
                *slot = Slot::Free;
            } else if let Some(compilation) =
                slot.compilation().filter(|compilation| major && compilation.is_valid.get())
            {
                for &shape in &compilation.dependencies.shapes {
                    vm.shapes.mark(shape);
                }
            }
        }
    }

    fn forget_dead_functions(&self, liveness: Liveness) {
        for entry in self.functions.borrow_mut().iter_mut() {
            let Some(function) = entry.take_if(|function| !liveness.is_live(function.proto)) else {
                continue;
            };
            // A finalizer may revive the function, which then starts afresh.
            function.proto.tier_index.set(0);
            if self.config.mode == Mode::Background && function.units.iter().any(|unit| unit.versions > 0) {
                self.short_lived.update(|count| count.saturating_add(1));
            }
        }
    }
}
