//! Guards and exits.
//!
//! A guard jumps to a stub that only says which it is. The code's one exit then stores all the integer
//! registers in the area, where the guard's site knows which value each held.

use super::Emitter;
use super::registers::{each, word_of_register};
use crate::arch::assembler::{
    Address, Assembler, C_FUNCTION, CALLEE, INTEGER_REGISTERS, LUA_FUNCTION, Label, Register, Source, Width,
};
use crate::ir::{Id, Op, Reason};
use crate::lower::{Guard, Operand, Operands, SnapshotSite};

struct Stub {
    label: Label,
    site: u32,
    /// The float registers to store, each with its word.
    floats: Vec<(Register, u32)>,
}

/// The code that follows the blocks.
pub struct Exits {
    /// One for each guard.
    stubs: Vec<Stub>,
    /// For each snapshot its latest site, which the next guard can often share.
    latest_sites: Vec<Option<u32>>,
    operands: Vec<Operand>,
    /// Where a frame that has been materialised returns.
    pub abandoned: Label,
    /// Routines that copy the integer registers to the area, and back.
    pub save_registers: Label,
    pub restore_registers: Label,
}

impl Exits {
    pub fn new(code: &mut Assembler, snapshots: usize) -> Self {
        Self {
            stubs: Vec::new(),
            latest_sites: vec![None; snapshots],
            operands: Vec::new(),
            abandoned: code.new_label(),
            save_registers: code.new_label(),
            restore_registers: code.new_label(),
        }
    }
}

impl Emitter<'_> {
    /// The number of a site for a snapshot, whose variable values `locate` finds.
    pub fn add_site(&mut self, index: u32, mut locate: impl FnMut(&mut Self, Id) -> Operand) -> u32 {
        let snapshot = &self.graph.snapshots[index as usize];
        self.exits.operands.clear();
        for &id in &snapshot.values {
            let operand =
                Operand::of_fixed(self.graph[id].op, &snapshot.map).unwrap_or_else(|| locate(self, id));
            self.exits.operands.push(operand);
        }
        let Exits { latest_sites, operands, .. } = &mut self.exits;
        let latest = &mut latest_sites[index as usize];
        if latest.is_none_or(|site| !self.sites[site as usize].operands.is_made_of(operands)) {
            *latest = Some(self.sites.len() as u32);
            self.sites.push(SnapshotSite { map: snapshot.map.clone(), operands: Operands::new(operands) });
        }
        latest.expect("it has a site")
    }

    /// Where to jump to leave by the current node's snapshot.
    fn stub(&mut self, reason: Reason) -> Label {
        let node = &self.graph[self.node];
        let mut floats = Vec::new();
        let site = self.add_site(node.snapshot.expect("a guard has a snapshot"), |emitter, id| {
            let registers = &mut emitter.registers;
            Operand::Spilled(match registers.register_of(id).filter(|&own| !registers.is_saved(own)) {
                Some(own) if !own.is_float() => word_of_register(own),
                float => {
                    floats.extend(float.map(|own| (own, registers.word_of(id))));
                    registers.word_of(id)
                }
            })
        });
        let label = self.code.new_label();
        self.exits.stubs.push(Stub { label, site, floats });
        self.guards.push(Guard { reason, origin: node.origin });
        label
    }

    pub fn exit(&mut self, reason: Reason) {
        let stub = self.stub(reason);
        self.code.jump(stub);
    }

    pub fn guard(&mut self, reason: Reason) {
        let stub = self.stub(reason);
        self.jump_on(self.graph[self.node].args[0], false, stub);
        // A helper that did not decline has had its effect, so that guard cannot be made to fail.
        if let Some(counter) = self.linkage.guards_to_pass.filter(|_| reason != Reason::Declined) {
            let counter = self.code.absolute(counter);
            let is_due = self.code.count_down(counter);
            self.code.jump_if(is_due, stub);
        }
    }

    pub fn emit_exits(&mut self) {
        let exit = self.code.new_label();
        for (guard, Stub { label, site, floats }) in
            std::mem::take(&mut self.exits.stubs).into_iter().enumerate()
        {
            self.code.bind(label);
            for (register, word) in floats {
                self.code.store(Width::Wide, Address::of_word(word), Source::Register(register));
            }
            self.code.jump_with(u64::from(site) << GUARD_BITS | guard as u64, exit);
        }
        self.code.bind(exit);
        self.leave_by_number();
        self.code.bind(self.exits.abandoned);
        for result in LUA_FUNCTION.results {
            self.code.copy(result, Source::Constant(0));
        }
        self.code.leave();
        for (label, saves) in [(self.exits.save_registers, true), (self.exits.restore_registers, false)] {
            self.code.bind(label);
            self.code
                .register_routine(each(INTEGER_REGISTERS).map(|own| (own, word_of_register(own))), saves);
        }
    }

    /// Takes a stub's number apart, into the area's header and the guard, and calls the runtime.
    fn leave_by_number(&mut self) {
        let [vm, area, guard, header, ..] = C_FUNCTION.arguments;
        self.code.call_routine(self.exits.save_registers);
        self.code.copy(guard, Assembler::NUMBER);
        self.code.copy(header, Source::Register(guard));
        self.code.integer(Op::And, Width::Narrow, guard, Source::Constant((1 << GUARD_BITS) - 1));
        self.code.integer(Op::Shr, Width::Wide, header, Source::Constant(GUARD_BITS));
        self.code.integer(Op::Or, Width::Wide, header, Source::Constant(self.linkage.area_header(0)));
        self.code.store(Width::Wide, Address::of_word(0), Source::Register(header));
        self.code.copy(vm, Source::Constant(self.linkage.vm));
        self.code.copy(area, Assembler::AREA);
        self.code.copy(CALLEE, Source::Constant(self.linkage.runtime.exit));
        self.code.call();
        for (result, given) in LUA_FUNCTION.results.into_iter().zip(C_FUNCTION.results) {
            self.code.copy(result, Source::Register(given));
        }
        self.code.leave();
    }
}

/// The part of a stub's number that is its guard's. A graph has far fewer nodes than that.
const GUARD_BITS: u64 = 20;
