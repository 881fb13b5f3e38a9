//! Inlining the metamethods of operators, of indexing by a variable key, and of calls.
//!
//! The interpreter lists the functions that an instruction has found in the metatable of a table. Each is
//! called here as the interpreter would call it, so after an exit the driver can finish the instruction.

use super::Builder;
use crate::build::emit::Val;
use crate::build::state::Dest;
use crate::ir::{Operation, Reason};
use crate::opt::Emit;
use perilune_vm::bytecode::Event;
use perilune_vm::profile::{Case, seen};
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag;

impl Builder<'_> {
    /// The metamethods that the current instruction has called, if all can be inlined and were those of the
    /// same operand.
    pub fn seen_handlers(&self) -> Option<Vec<Case>> {
        let cases = self.profile().handlers().filter(|_| !self.is_generic())?;
        let side = cases.first()?.slot;
        cases.iter().all(|case| case.slot == side).then_some(cases)
    }

    /// Builds `then` for each metamethod of an operation. False if the profile does not allow that.
    pub fn with_seen_handler(
        &mut self,
        operands: [Val; 2],
        event: Event,
        then: &mut dyn FnMut(&mut Self, Val),
    ) -> bool {
        let Some(cases) = self.seen_handlers() else { return false };
        let side = usize::from(cases[0].slot);
        if side == 1 && !self.require_plain_operand(operands[0], event) {
            return false;
        }
        let owner = self.require(operands[side], tag::TABLE);
        let metatable = self.metatable(owner);
        let proof =
            (event == Event::Index).then(|| self.require_for(metatable, tag::TABLE, Reason::Metatable));
        let owner = Val { proof: proof.and_then(|metatable| metatable.proof).or(owner.proof), ..owner };
        self.with_handler(owner, self.heap.event_name(event), &cases, &mut |builder, handler| {
            let handler = builder.require_for(handler, tag::FUNCTION, Reason::Metatable);
            then(builder, handler);
        });
        true
    }

    /// Guards that an operand is a number or a string without this metamethod, which would come before that
    /// of a table to its right. False if that cannot be had.
    fn require_plain_operand(&mut self, operand: Val, event: Event) -> bool {
        let operand = self.refined(operand);
        let types = if event == Event::Concat { tag::STRING | tag::NUMBER } else { tag::NUMBER };
        if self.heap.type_metatable(0.into()).is_some() {
            return false;
        }
        if operand.may_be(types & tag::STRING)
            && let Some(metatable) = self.string_metatable()
            && !self
                .heap
                .constant_metafield(metatable, self.heap.event_name(event))
                .is_some_and(|own| own.is_nil())
        {
            return false;
        }
        self.require(operand, types);
        true
    }

    /// Calls the metamethod of an operation on these operands, or else has the runtime do all of it.
    pub fn operate_by_handler(&mut self, operation: Operation, event: Event, operands: [Val; 2], dest: Dest) {
        let call = &mut |builder: &mut Self, handler| builder.call_handler(handler, &operands, dest);
        if !self.with_seen_handler(operands, event, call) {
            self.operate(operation, &operands, dest);
        }
    }

    /// A store into a table whose `__newindex` has been called.
    pub fn store_by_handler(&mut self, operation: Operation, [object, key, value]: [Val; 3]) {
        let dest = self.frame().to_nowhere();
        if self.seen_handlers().is_none() {
            return self.operate(operation, &[object, key, value], dest);
        }
        let table = self.require(object, tag::TABLE);
        let table = self.escape(table);
        let key = self.escape(key);
        let old = self.raw_get(table, key);
        let raw_stores =
            seen::ARRAY | seen::EDGE | seen::OTHER_INT | seen::OTHER_KEY | seen::STRINGS | seen::METATABLE;
        let has_raw = self.saw(raw_stores) || self.profile().cases().is_none_or(|cases| !cases.is_empty());
        let is_absent = self.emit.has_type(old, tag::NIL);
        let (_, present) = self.guard_or_fork(is_absent, Reason::Missing, has_raw);
        let mut others = Vec::from_iter(present);
        if has_raw {
            let metatable = self.metatable(table);
            let (metatable, plain) = self.fork_on_type(metatable, tag::TABLE);
            let lacks = self.shape_lacks(metatable, ShapeWord::NEWINDEX);
            let has_handler = self.emit.not(lacks);
            others.extend(plain.into_iter().chain(self.fork(has_handler)));
        }
        let call =
            &mut |builder: &mut Self, handler| builder.call_handler(handler, &[table, key, value], dest);
        self.with_seen_handler([table; 2], Event::NewIndex, call);
        self.join(others);
        self.operate(operation, &[table, key, value], dest);
    }
}
