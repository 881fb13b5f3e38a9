//! Calls and returns.

use super::Emitter;
use super::edges::Moves;
use super::registers::each;
use crate::arch::assembler::{
    Address, Assembler, C_FUNCTION, CALLEE, Convention, FLOAT_ARGUMENTS, FLOAT_RESULT, LUA_FUNCTION, Source,
    Width,
};
use crate::ir::{Cond, Helper, Id, Op, Snapshot, Ty, convention};
use crate::lower::Operand;

impl Emitter<'_> {
    /// At the function's start: gives the caller's area its word, or else ends the chain of areas there.
    pub fn prepare_area(&mut self) {
        let Some(snapshot) = self.graph.snapshots.first() else { return };
        let parent = snapshot.values[Snapshot::PARENT];
        let word = convention::PARENT_WORD as u32;
        match self.graph[parent].op {
            Op::Const(bits) => self.code.store(Width::Wide, Address::of_word(word), Source::Constant(bits)),
            _ => self.registers.fix_word(parent, word),
        }
    }

    pub fn call_helper(&mut self, helper: Helper) {
        let address = (self.linkage.runtime.helper)(helper);
        self.call(C_FUNCTION, Source::Constant(address), &self.graph[self.node].args);
    }

    pub fn call_lua(&mut self) {
        let args = &self.graph[self.node].args;
        let entry = self.source(args[0]);
        self.call(LUA_FUNCTION, entry, &args[1..]);
    }

    fn call(&mut self, passing: Convention, callee: Source, args: &[Id]) {
        let node = &self.graph[self.node];
        if let Some(snapshot) = node.snapshot {
            self.publish(snapshot);
        }
        let dead = self.liveness.last_used_by(self.node);
        for register in each(self.registers.current().occupied) {
            if !dead.contains(&self.registers.current().holder(register)) {
                self.save(register);
            }
        }
        self.pass(passing, callee, args);
        self.code.call();
        self.registers.keep_only(|_| false);
        let [first, second] = passing.results;
        if self.graph.returns_if_abandoned(self.node) {
            let is_abandoned =
                self.code.compare(Cond::Equal, Width::Wide, Source::Register(first), Source::Constant(0));
            self.code.jump_if(is_abandoned, self.exits.abandoned);
        }
        match node.ty {
            Ty::None => {}
            Ty::Float => self.registers.define(self.node, FLOAT_RESULT),
            _ => self.registers.define(self.node, first),
        }
        if let Some(id) = self.liveness.second_of(self.node) {
            self.registers.define(id, second);
        }
    }

    fn pass(&mut self, passing: Convention, callee: Source, args: &[Id]) {
        let mut integers = passing.arguments.into_iter();
        let mut floats = FLOAT_ARGUMENTS.into_iter();
        let mut moves = Moves::new();
        moves.push((Source::Register(CALLEE), callee));
        for &arg in args {
            let register = if self.graph[arg].ty == Ty::Float { floats.next() } else { integers.next() };
            let register = register.expect("all arguments go in registers");
            moves.push((Source::Register(register), self.source(arg)));
        }
        self.move_at_once(moves);
    }

    /// Makes this frame findable during a call.
    fn publish(&mut self, snapshot: u32) {
        let site = self.add_site(snapshot, |emitter, id| {
            if let Some(register) = emitter.registers.register_of(id) {
                emitter.save(register);
            }
            Operand::Spilled(emitter.registers.word_of(id))
        });
        let header = self.linkage.area_header(site);
        self.code.store(Width::Wide, Address::of_word(0), Source::Constant(header));
        let top_area = self.code.absolute(self.linkage.runtime.top_area);
        self.code.store(Width::Wide, top_area, Assembler::AREA);
    }

    pub fn tail_call(&mut self, args: &[Id]) {
        if let Some(&parent) = args.get(convention::WORDS + 1) {
            let parent = self.in_register(parent);
            let top_area = self.code.absolute(self.linkage.runtime.top_area);
            self.code.store(Width::Wide, top_area, Source::Register(parent));
        }
        let entry = self.source(args[0]);
        self.pass(LUA_FUNCTION, entry, &args[1..=convention::WORDS]);
        self.code.tail_call();
    }

    pub fn return_words(&mut self, args: &[Id]) {
        let results = LUA_FUNCTION.results.into_iter().zip(args);
        let moves = results.map(|(register, &arg)| (Source::Register(register), self.source(arg))).collect();
        self.move_at_once(moves);
        self.code.leave();
    }
}
