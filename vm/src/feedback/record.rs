//! Recording what the interpreter sees, in the profiles of the running function.

use crate::object::code::profile::{Observation, Site, Target, seen, target_identity};
use crate::object::code::{Insn, SiteHolder};
use crate::object::value::tag;
use crate::{Closure, Proto, Str, Thread, Upvalue, Value, Vm};
use perilune_gc::OutOfMemory;
use std::cell::Cell;

/// The first closures of a function are compared, to learn which upvalues they share.
const PROFILED_CLOSURES: u8 = 32;

impl Thread {
    /// Notes the results, from slot `func` to the top, in the profile of the call that gave them.
    #[inline]
    pub(crate) fn note_results(self, call: &Insn, func: usize) {
        let count = self.height().saturating_sub(func);
        let first = if count > 0 { self.get(func).tag() } else { tag::NIL };
        call.note(first | seen::RESULTS << count.min(seen::MANY_RESULTS));
    }
}

impl Vm {
    /// The site of an instruction of the running function, made on first use if there is memory.
    #[inline]
    pub(crate) fn site_of<'a>(&mut self, holder: SiteHolder<'a>, key: Option<Str>) -> Option<&'a Site> {
        if holder.site().is_none() {
            self.add_site(holder, key)?;
        }
        holder.site()
    }

    #[cold]
    fn add_site(&mut self, holder: SiteHolder<'_>, key: Option<Str>) -> Option<()> {
        /// The allocator's share of the site and of its two lists, and its place among the sites.
        const OVERHEAD: usize = 64;
        self.charge_profile(size_of::<Site>() + OVERHEAD)?;
        let code = self.thread.frame().closure().proto.code().expect("the function is running");
        code.add_site(holder, key).ok()
    }

    /// Counts memory for the profile of the running function, unless it is refused.
    fn charge_profile(&mut self, size: usize) -> Option<()> {
        let proto = self.thread.frame().closure().proto;
        self.heap.charge(&mut proto.charge.borrow_mut(), size).ok()?;
        Some(())
    }

    #[inline]
    pub(crate) fn record_case(&mut self, site: &Site, case: Observation) {
        if !site.merge(case) {
            self.add_case(site, case);
        }
    }

    #[inline(never)]
    fn add_case(&mut self, site: &Site, case: Observation) {
        if site.add_case(case, |size| self.charge_profile(size).is_some()) && case.has_pointers() {
            self.feedback.note_weak_pointer(self.thread.frame().closure().proto);
        }
    }

    /// Notes the arguments, from `func` up to the top, if the callee is an intrinsic.
    #[inline]
    pub(crate) fn record_arguments(&self, insn: &Insn, func: usize) {
        let thread = self.thread;
        let is_intrinsic =
            thread.get(func).as_builtin().is_some_and(|builtin| builtin.intrinsic != crate::Intrinsic::None);
        if is_intrinsic && let Some(site) = insn.site() {
            for (seen, argument) in site.arguments.iter().zip(self.stack_slots(func + 1..thread.height())) {
                seen.set(seen.get() | argument.get().tag() as u16);
            }
        }
    }

    /// Counts a call and notes what it calls.
    #[inline(always)]
    pub(crate) fn record_call(&mut self, call: SiteHolder<'_>, callee: Value) {
        match call.site() {
            Some(site) if site.last.get() == target_identity(callee) => {
                site.count.set(site.count.get().wrapping_add(1))
            }
            _ => self.record_target(call, callee),
        }
    }

    #[inline(never)]
    fn record_target(&mut self, call: SiteHolder<'_>, callee: Value) {
        let Some(site) = self.site_of(call, None) else { return };
        let identity = target_identity(callee);
        site.count.set(site.count.get().wrapping_add(1));
        site.last.set(identity);
        let known = site.targets.borrow().iter().any(|target| match *target {
            Target::Lua(proto) => proto.address() == identity,
            Target::Builtin(builtin) => Value::from(builtin).bits() == identity,
            Target::Other => identity == 1,
        });
        if known {
            return;
        }
        let target = match (callee.as_closure(), callee.as_builtin()) {
            (Some(closure), _) => Target::Lua(closure.proto),
            (_, Some(builtin)) => Target::Builtin(builtin),
            _ => Target::Other,
        };
        site.add_target(target, |size| self.charge_profile(size).is_some());
        self.feedback.note_weak_pointer(self.thread.frame().closure().proto);
    }

    /// A closure whose upvalues `upvalue` gives by index.
    #[inline]
    pub fn new_closure(
        &mut self,
        proto: Proto,
        upvalue: impl FnMut(&mut Vm, usize) -> Result<Upvalue, OutOfMemory>,
    ) -> Result<Closure, OutOfMemory> {
        let closure = self.allocate_closure(proto, upvalue)?;
        if proto.closure_count.get() < PROFILED_CLOSURES && self.feedback.has_tier() {
            self.profile_closure(closure);
        }
        Ok(closure)
    }

    fn profile_closure(&mut self, closure: Closure) {
        let proto = closure.proto;
        let upvalues = closure.upvalues();
        proto.closure_count.set(proto.closure_count.get() + 1);
        proto.sole_closure.set((proto.closure_count.get() == 1).then_some(closure));
        self.feedback.note_weak_pointer(proto);
        // A chunk's main function never gets a second closure to compare with.
        if proto.is_main {
            return;
        }
        let shared = proto.shared_upvalues.get_or_init(|| {
            proto.charge.borrow_mut().add(size_of_val(upvalues));
            upvalues.iter().map(|own| Cell::new(Some(own.get()))).collect()
        });
        for (shared, own) in shared.iter().zip(upvalues) {
            shared.set(shared.get().filter(|&shared| shared == own.get()));
        }
    }
}
