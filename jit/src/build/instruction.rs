//! One instruction at a time.

use super::Builder;
use super::calls::Call;
use super::loops::Region;
use super::returns::Results;
use crate::ir::{Cond, Reason};
use perilune_vm::bytecode::{ArithOp, Op};
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

impl Builder<'_> {
    /// Builds the current instruction, which ends the path.
    pub fn build_instruction(&mut self) {
        let (i, proto, pc) = (self.instruction(), self.frame().proto, self.frame().pc);
        self.frame_mut().return_pc = pc + 1 + usize::from(i.op().is_arithmetic());
        self.environment.note_built(i.op());
        let (value, ahead) = match i.op() {
            Op::Move => (self.register(i.b()), 1),
            Op::LoadI => (self.constant(i64::from(i.sbx())), 1),
            Op::LoadF => (self.constant(f64::from(i.sbx())), 1),
            Op::LoadK => (self.constant(proto.constants[i.bx()]), 1),
            Op::LoadKX => (self.constant(proto.constants[proto.source.code[pc + 1].ax()]), 2),
            Op::LoadFalse => (self.constant(false), 1),
            Op::LFalseSkip => (self.constant(false), 2),
            Op::LoadTrue => (self.constant(true), 1),
            Op::LoadNil => {
                let nil = self.nil();
                (1..=i.b()).for_each(|offset| self.set_register(i.a() + offset, nil));
                (nil, 1)
            }
            Op::GetUpval => {
                let value = self.upvalue(i.b());
                (self.expect(value, self.profile()), 1)
            }
            Op::Not => {
                let value = self.register(i.b());
                let is_falsy = self.has_type(value, tag::FALSY);
                (self.boolean(is_falsy), 1)
            }
            Op::NewTable => (self.new_table(), 2),
            _ => return self.build_other(),
        };
        self.set_register(i.a(), value);
        self.advance(ahead);
    }

    fn build_other(&mut self) {
        let (i, pc) = (self.instruction(), self.frame().pc);
        match i.op() {
            Op::SetUpval => {
                let value = self.register(i.a());
                self.set_upvalue(i.b(), value);
                self.advance(1);
            }
            Op::GetTabUp | Op::GetField | Op::Method => self.get_field_instruction(),
            Op::SetTabUp | Op::SetField => self.set_field_instruction(),
            Op::GetTable | Op::GetI => self.get_element_instruction(),
            Op::SetTable | Op::SetI => self.set_element_instruction(),
            Op::SetList => self.set_list(),
            op if op.is_arithmetic() => self.arithmetic(),
            Op::Unm => self.unary(ArithOp::Unm),
            Op::BNot => self.unary(ArithOp::BNot),
            Op::Len => self.length(),
            Op::Concat => self.concat(),
            Op::Close => self.close(),
            Op::Tbc => {
                self.mark_to_close(i.a());
                self.advance(1);
            }
            Op::Jmp if i.sj() >= 0 => self.advance(1 + i.sj() as usize),
            Op::Jmp => {
                let target = pc + 1 - i.sj().unsigned_abs() as usize;
                self.jump_back(target, |open| open.jump_header == Some(target));
            }
            Op::Eq | Op::EqK | Op::EqI => self.equality(),
            Op::Lt | Op::LtI | Op::GtI => self.order(Cond::Less),
            Op::Le | Op::LeI | Op::GeI => self.order(Cond::LessEqual),
            Op::Test | Op::TestSet => self.test(),
            Op::Call => self.call_instruction(false),
            Op::TailCall => self.call_instruction(true),
            Op::Return => self.return_instruction(i.b().checked_sub(1)),
            Op::Return0 => self.return_instruction(Some(0)),
            Op::Return1 => self.return_instruction(Some(1)),
            Op::ForPrep => self.for_prepare(),
            Op::ForLoop => self.for_loop(),
            Op::TForPrep => self.generic_for_prepare(),
            Op::TForCall => self.generic_for_call(),
            Op::TForLoop => self.generic_for_loop(),
            Op::Closure => self.closure(),
            Op::Vararg => self.vararg(),
            // What is left are operands and the first instruction, which no control reaches.
            _ => self.exit(Reason::Done),
        }
    }

    fn generic_for_prepare(&mut self) {
        let (i, pc) = (self.instruction(), self.frame().pc);
        if self.saw(seen::OTHER | seen::GENERIC) {
            self.mark_to_close(i.a() + 3);
        } else {
            let closing = self.register(i.a() + 3);
            self.require(closing, tag::FALSY);
        }
        let call = pc + 1 + i.bx();
        self.at(call, |builder| builder.build_loop(&Region::generic_for(call, pc + 1)));
    }

    fn generic_for_call(&mut self) {
        let i = self.instruction();
        let Some(site) = self.insn(1).site() else { return self.exit(Reason::Unreached) };
        let [callee, state, control] = [0, 1, 2].map(|offset| self.register(i.a() + offset));
        let (func, dest) =
            (self.frame().base + i.a() as u32 + 4, self.to_registers(i.a() + 4, i.c() as i32, 1));
        let arguments = Results::Static([state, control].into_iter().collect());
        self.call(Call { callee, func, arguments, dest, flags: 0, site: Some(site), is_tail: false });
    }

    fn generic_for_loop(&mut self) {
        let (i, pc) = (self.instruction(), self.frame().pc);
        let control = self.register(i.a() + 4);
        let (control, ended) = self.fork_on_type(control, tag::ANY & !tag::NIL);
        self.on_path(ended, |builder| builder.advance(1));
        let body = pc + 1 - i.bx();
        let is_open = self
            .frame()
            .loops
            .last()
            .is_some_and(|open| open.counter + 1 == pc && open.jump_header.is_none());
        if !self.saw(seen::JUMPED) {
            return self.exit(Reason::Branch);
        }
        self.set_register(i.a() + 2, control);
        self.at(body, |builder| {
            builder.count_step();
            if is_open { builder.goto(body) } else { builder.exit(Reason::Done) }
        });
    }
}
