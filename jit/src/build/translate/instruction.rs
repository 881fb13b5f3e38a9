//! One instruction at a time.

use super::Builder;
use crate::build::emit::Val;
use crate::ir::{Cond, Reason};
use perilune_vm::Value;
use perilune_vm::bytecode::{ArithOp, Op as Bytecode};
use perilune_vm::value::tag;

impl Builder<'_> {
    /// Builds the current instruction, which ends the path.
    pub fn build_instruction(&mut self) {
        use Bytecode::*;
        let i = self.instruction();
        let proto = self.frame().proto;
        let pc = self.frame().pc;
        // An arithmetic instruction is followed by one that names its metamethod.
        self.frame_mut().return_pc = pc + 1 + usize::from(i.op().is_arithmetic());
        self.bytecodes |= 1 << i.op() as u8;
        // The interpreter counts neither the end of a generic loop, nor the jump of a test, nor a vararg prologue.
        if self.request.counts_instructions && !matches!(i.op(), Jmp | TForLoop | VarargPrep) {
            self.state.path_mut().uncounted += 1;
        }
        self.announce_site();
        match i.op() {
            Move => {
                let value = self.register(i.b());
                self.finish_with(value, 1);
            }
            LoadI => self.load_constant(i64::from(i.sbx()), 1),
            LoadF => self.load_constant(f64::from(i.sbx()), 1),
            LoadK => self.load_constant(proto.constants[i.bx()], 1),
            LoadKX => self.load_constant(proto.constants[proto.source.code[pc + 1].ax()], 2),
            LoadFalse => self.load_constant(false, 1),
            LFalseSkip => self.load_constant(false, 2),
            LoadTrue => self.load_constant(true, 1),
            LoadNil => self.load_nil(),

            GetUpval => self.get_upvalue_instruction(),
            SetUpval => self.set_upvalue_instruction(),
            Closure => self.closure(),
            Close => self.close(),
            Tbc => {
                self.mark_to_close(i.a());
                self.advance(1);
            }

            NewTable => {
                let table = self.new_table();
                let table = self.allocated_if_tracked(table);
                self.finish_with(table, 2);
            }
            SetList => self.set_list(),
            GetTabUp | GetField | Method => self.get_field_instruction(),
            SetTabUp | SetField => self.set_field_instruction(),
            GetTable | GetI => self.get_element_instruction(),
            SetTable | SetI => self.set_element_instruction(),
            Len => self.length(),
            Concat => self.concat(),

            op if op.is_arithmetic() => self.arithmetic(),
            Unm => self.unary(ArithOp::Unm),
            BNot => self.unary(ArithOp::BNot),
            Not => self.not_instruction(),
            Eq | EqK | EqI => self.equality(),
            Lt | LtI | GtI => self.order(Cond::Less),
            Le | LeI | GeI => self.order(Cond::LessEqual),
            Test | TestSet => self.test(),

            Jmp if i.sj() >= 0 => self.advance(1 + i.sj() as usize),
            Jmp => {
                let target = pc + 1 - i.sj().unsigned_abs() as usize;
                self.jump_back(target, |region| region.jumps_to(target));
            }
            ForPrep => self.for_prepare(),
            ForLoop => self.for_loop(),
            TForPrep => self.generic_for_prepare(),
            TForCall => self.generic_for_call(),
            TForLoop => self.generic_for_loop(),

            Call => self.call_instruction(false),
            TailCall => self.call_instruction(true),
            Return => self.return_instruction(i.b().checked_sub(1)),
            Return0 => self.return_instruction(Some(0)),
            Return1 => self.return_instruction(Some(1)),
            VarargPrep => self.prepare_varargs(),
            Vararg => self.vararg(),
            GetVarg => self.look_up_vararg(),
            ErrNNil => {
                let current = self.register(i.a());
                self.require_for(current, tag::NIL, Reason::Done);
                self.advance(1);
            }

            // What is left are operands, which no control reaches.
            _ => self.exit(Reason::Done),
        }
    }

    /// Puts a value in register A, and ends the path at the instruction `ahead` after the current one.
    pub fn finish_with(&mut self, value: Val, ahead: usize) {
        self.set_register(self.instruction().a(), value);
        self.advance(ahead);
    }

    fn load_constant(&mut self, value: impl Into<Value>, ahead: usize) {
        let value = self.constant(value);
        self.finish_with(value, ahead);
    }

    fn load_nil(&mut self) {
        let i = self.instruction();
        let nil = self.emit.nil();
        for offset in 1..=i.b() {
            self.set_register(i.a() + offset, nil);
        }
        self.finish_with(nil, 1);
    }
}
