//! Recording what the interpreter sees, in the profiles of the running function.

use crate::object::code::profile::{Observation, Site, Target, seen};
use crate::object::code::{Insn, SiteHolder};
use crate::object::value::tag;
use crate::{Builtin, Closure, Intrinsic, Proto, Str, Thread, Upvalue, Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::OutOfMemory;
use std::cell::Cell;

/// The first closures of a function are compared, to learn which upvalues they share.
const PROFILED_CLOSURES: u8 = 32;

/// With the allocator's share of it and of its two lists, and its place among the sites.
const SITE_SIZE: usize = size_of::<Site>() + 64;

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
        self.charge_profile(SITE_SIZE)?;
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
        if !site.add_case(case, |size| self.charge_profile(size).is_some()) {
            self.shapes.start_caching();
        } else if case.has_pointers() {
            self.feedback.note_weak_pointer(self.thread.frame().closure().proto);
        }
    }

    /// Notes which metamethod the running instruction is about to call, and of which operand. Compiled code
    /// inlines only a function in a table's own metatable, where the other operand cannot come before it.
    #[inline]
    pub(crate) fn record_handler(&mut self, operands: [Value; 2], event: Event) {
        if self.feedback.has_tier() {
            self.record_handler_in_site(operands, self.names.events[event as usize]);
        }
    }

    #[inline(never)]
    fn record_handler_in_site(&mut self, operands: [Value; 2], name: Str) {
        let Some(site) = self.handler_site().filter(|site| !site.megamorphic.get()) else { return };
        let side = u8::from(operands[0].is(tag::NUMBER | tag::STRING));
        let metatable = operands[usize::from(side)].as_table().and_then(|table| table.metatable());
        match metatable.map(|meta| (meta, self.get_str(meta, name))) {
            Some((meta, handler)) if handler.is_function() => {
                self.record_case(site, Observation::operator(side, meta, handler))
            }
            _ => site.megamorphic.set(true),
        }
    }

    /// The site for the metamethods of the running instruction, made on first use if there is memory.
    fn handler_site<'a>(&mut self) -> Option<&'a Site> {
        let frame = self.thread.frame();
        let code = frame.closure().proto.code().expect("the function is running");
        let pc = frame.current_pc();
        code.handler_site(pc).or_else(|| {
            self.charge_profile(SITE_SIZE)?;
            code.add_handler_site(pc).ok()?;
            code.handler_site(pc)
        })
    }

    /// Notes the arguments, from `func` up to the top, if the callee is an intrinsic.
    #[inline]
    pub(crate) fn record_arguments(&mut self, insn: &Insn, func: usize) {
        if let Some(builtin) = self.thread.get(func).as_builtin() {
            let arguments = self.stack_slots(func + 1..self.thread.height());
            record_arguments_of(builtin, insn, arguments.iter().map(|argument| argument.get()));
            let first = self.thread.get_or_nil(func as u32 + 1);
            if builtin.intrinsic == Intrinsic::ToString && first.is(tag::TABLE) {
                self.record_handler_in_site([first; 2], self.names.tostring);
            }
        }
    }

    /// Counts a call and notes what it calls.
    #[inline(always)]
    pub(crate) fn record_call(&mut self, call: SiteHolder<'_>, callee: Value) {
        match call.site() {
            Some(site) if site.last.get() == Target::of(callee).identity() => {
                site.count.set(site.count.get().wrapping_add(1))
            }
            _ => self.record_target(call, callee),
        }
    }

    #[inline(never)]
    fn record_target(&mut self, call: SiteHolder<'_>, callee: Value) {
        let Some(site) = self.site_of(call, None) else { return };
        let target = Target::of(callee);
        site.count.set(site.count.get().wrapping_add(1));
        site.last.set(target.identity());
        if site.megamorphic.get()
            || site.targets.borrow().iter().any(|known| known.identity() == target.identity())
        {
            return;
        }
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
        let is_first = proto.closure_count.get() == 1;
        let previous = proto.sole_closure.replace(is_first.then_some(closure));
        self.feedback.note_weak_pointer(proto);
        // Most functions never get a second closure to compare with.
        if is_first {
            return;
        }
        let shared = proto.shared_upvalues.get_or_init(|| {
            proto.charge.borrow_mut().add(size_of_val(upvalues));
            previous.unwrap_or(closure).upvalues().iter().map(|own| Cell::new(Some(own.get()))).collect()
        });
        for (shared, own) in shared.iter().zip(upvalues) {
            shared.set(shared.get().filter(|&shared| shared == own.get()));
        }
    }
}

/// Notes the arguments of a call, if it is one of an intrinsic.
#[inline(always)]
pub(crate) fn record_arguments_of(builtin: &Builtin, insn: &Insn, arguments: impl Iterator<Item = Value>) {
    if let Some(site) = insn.site().filter(|_| builtin.intrinsic != Intrinsic::None) {
        for (seen, argument) in site.arguments.iter().zip(arguments) {
            seen.set(seen.get() | argument.tag() as u16);
        }
    }
}
