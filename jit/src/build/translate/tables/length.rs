//! The length operator.

use crate::build::emit::{Emitter, Val, places};
use crate::build::state::VirtualTable;
use crate::build::translate::Builder;
use crate::ir::{Helper, Id, Op, Operation, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::Event;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::{HOLEY, MEASURED, MIN_CAPACITY};
use perilune_vm::value::tag;

impl Builder<'_> {
    pub fn length(&mut self) {
        let i = self.instruction();
        let operand = self.register(i.b());
        let dest = self.frame().to_register(i.a(), 1);
        if self.saw(seen::OTHER) && !self.saw(seen::STRINGS | seen::ARRAY | seen::METATABLE) {
            return self.operate_by_handler(Operation::Length, Event::Len, [operand; 2], dest);
        } else if self.saw(seen::OTHER | seen::GENERIC) {
            return self.operate(Operation::Length, &[operand], dest);
        }
        let kinds = [(tag::STRING, seen::STRINGS), (tag::TABLE, seen::ARRAY | seen::METATABLE)];
        let types: Vec<_> = kinds
            .into_iter()
            .filter(|&(own, bits)| operand.may_be(own) && (self.saw(bits) || operand.is(own)))
            .map(|(own, _)| own)
            .collect();
        let reason = Reason::Type(types.iter().sum::<u32>() as u16);
        let test = |builder: &mut Self, own| builder.emit.has_type(operand, own);
        self.dispatch(&types, (reason, false), test, |builder, own, proof| {
            let operand = builder.state.learn(&mut builder.emit, operand, own, proof);
            let length = if own == tag::STRING {
                builder.string_length(operand)
            } else {
                builder.table_length(operand)
            };
            let length = builder.emit.int(length);
            builder.deliver_one(dest, length);
        });
    }

    /// `#` of a table, under a guard that it has no `__len`.
    fn table_length(&mut self, table: Val) -> Id {
        self.require_no_metamethod(table, ShapeWord::LEN_OR_PAIRS);
        if !self.saw(seen::HOLES) {
            return self.dense_length(table);
        }
        let table = self.escape(table);
        let length = self.call_helper(Helper::Length, &[table.bits]);
        self.state.forget_snapshot();
        length
    }

    /// `#` without metamethods, under a guard that the table is dense.
    pub fn dense_length(&mut self, table: Val) -> Id {
        // Having been measured makes no difference to an array that is full, or as small as can be.
        if let Some(VirtualTable { capacity, border, .. }) = self.virtual_table(table)
            && (border == capacity || usize::from(capacity) <= MIN_CAPACITY)
        {
            return self.emit.word(border.into());
        }
        let table = self.escape(table);
        let is_dense = is_dense(&mut self.emit, table);
        self.guard(is_dense, Reason::Holes);
        // An exit to before this store only has the interpreter repeat it, so snapshots stay good.
        let flags = self.emit.field_of(table, places::MEASURED);
        let flags = self.emit.with_constant(Op::Or, flags, MEASURED.into());
        self.emit.place(Op::Store(places::MEASURED), Ty::None, &[table.bits, table.bits, flags]);
        self.emit.field_of(table, places::BORDER)
    }
}

/// Whether a real table is dense.
pub fn is_dense(emit: &mut Emitter, table: Val) -> Id {
    let flags = emit.field_of(table, places::FLAGS);
    emit.lacks(flags, HOLEY.into())
}
