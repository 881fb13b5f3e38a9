//! What the interpreter saw at each instruction.

use crate::ir::Hoisting;
use crate::tuning;
use perilune_vm::Proto;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::code::{Code, Insn};
use perilune_vm::profile::{Case, Site, Target, seen};
use rustc_hash::FxHasher;
use std::hash::{Hash, Hasher};

/// The profile of one instruction.
#[derive(Clone, Copy)]
pub struct Profile<'a> {
    code: &'a Code,
    insn: &'a Insn,
    pc: usize,
}

impl<'a> Profile<'a> {
    /// The function must have run.
    pub fn of(proto: Proto, pc: usize) -> Self {
        let code = proto.code().expect("the function has run");
        Self { code, insn: &code.instructions[pc], pc }
    }

    /// The executed form of the instruction.
    pub fn insn(self) -> &'a Insn {
        self.insn
    }

    /// Tags in the lower half, and the bits of [`seen`] in the upper.
    pub fn bits(self) -> u32 {
        self.insn.profile.get()
    }

    /// Whether it has any of these bits.
    pub fn saw(self, bits: u32) -> bool {
        self.bits() & bits != 0
    }

    pub fn has_run(self) -> bool {
        self.bits() != 0
    }

    /// Whether guessing has been given up for this instruction.
    pub fn is_generic(self) -> bool {
        self.saw(seen::GENERIC)
    }

    /// The receivers of a field access; none if there were too many.
    pub fn cases(self) -> Option<Vec<Case>> {
        cases_of(self.insn.site())
    }

    /// The metamethods that it has called; none if there were too many, or any that cannot be inlined.
    pub fn handlers(self) -> Option<Vec<Case>> {
        cases_of(self.code.handler_site(self.pc))
    }

    /// None if the instruction has called nothing yet.
    pub fn call(self) -> Option<CallProfile<'a>> {
        self.insn.site().map(|site| CallProfile { site })
    }

    /// For a call or `...`, the numbers of results.
    pub fn result_counts(self) -> ResultCounts {
        if self.is_generic() {
            return ResultCounts::UNKNOWN;
        }
        ResultCounts((self.bits() / seen::RESULTS) & ((2 << seen::MANY_RESULTS) - 1))
    }

    /// For the instruction that counts a loop, how freely guards may leave the loop.
    pub fn hoisting(self) -> Hoisting {
        if self.saw(seen::NEVER_HOIST) {
            Hoisting::None
        } else if self.saw(seen::HOISTED_BADLY) {
            Hoisting::Certain
        } else {
            Hoisting::All
        }
    }
}

fn cases_of(site: Option<&Site>) -> Option<Vec<Case>> {
    site.map_or(Some(Vec::new()), |site| (!site.megamorphic.get()).then(|| site.cases.borrow().clone()))
}

/// What one instruction has called.
#[derive(Clone, Copy)]
pub struct CallProfile<'a> {
    site: &'a Site,
}

impl CallProfile<'_> {
    /// None if there were too many.
    pub fn targets(self) -> Option<Vec<Target>> {
        (!self.site.megamorphic.get()).then(|| self.site.targets.borrow().clone())
    }

    /// The tags of an argument of a library function; zero if they were not recorded.
    pub fn argument_types(self, index: usize) -> u32 {
        self.site.arguments.get(index).map_or(0, |seen| seen.get().into())
    }

    /// Whether few runs of the function that holds this call have made it.
    pub fn is_cold(self, caller: Proto) -> bool {
        self.site.count.get().saturating_mul(tuning::COLD_CALL_RATIO) < caller.calls.get()
    }
}

/// A bit for each number of results that was seen. The last stands for that many or more.
#[derive(Clone, Copy, Debug)]
pub struct ResultCounts(u32);

impl ResultCounts {
    pub const UNKNOWN: Self = Self(0);

    /// The number of results, if only one was ever seen.
    pub fn only(self) -> Option<usize> {
        let count = self.0.trailing_zeros() as usize;
        (self.0.count_ones() == 1 && count < seen::MANY_RESULTS).then_some(count)
    }

    /// The numbers of results after the first.
    pub fn less_one(self) -> Self {
        if self.0 >> seen::MANY_RESULTS == 0 { Self(self.0 >> 1) } else { Self::UNKNOWN }
    }
}

/// Changes whenever the interpreter learns something about an instruction.
pub fn fingerprint(proto: Proto, pc: usize) -> u64 {
    let mut hasher = FxHasher::default();
    // This keeps part of its profile in the instruction after it.
    let last = pc + usize::from(proto.source.code[pc].op() == Bytecode::TForCall);
    let profiles = (pc..=last).map(|pc| Profile::of(proto, pc));
    profiles.clone().for_each(|profile| profile.bits().hash(&mut hasher));
    let sites = profiles.flat_map(|profile| [profile.insn.site(), profile.code.handler_site(profile.pc)]);
    for site in sites.flatten() {
        (site.megamorphic.get(), site.arguments.each_ref().map(|seen| seen.get())).hash(&mut hasher);
        for case in site.cases.borrow().iter() {
            (case.shape, case.hit, case.missed, case.metatable.is_some()).hash(&mut hasher);
        }
        for target in site.targets.borrow().iter() {
            matches!(target, Target::Lua(proto) if proto.sole_closure.get().is_some()).hash(&mut hasher);
        }
    }
    hasher.finish()
}
