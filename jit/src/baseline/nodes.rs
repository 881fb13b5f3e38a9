//! Computations, and the way to every other node.

use super::Emitter;
use super::conditions::width_of;
use super::liveness::Test;
use crate::arch::assembler::{Address, Assembler, Register, Source};
use crate::ir::{Id, Op, Ty};

impl Emitter<'_> {
    pub fn emit_node(&mut self, id: Id) {
        let node = &self.graph[id];
        let result = match node.op {
            Op::Store(place) | Op::Init(place) => return self.store(place, &node.args),
            Op::Barrier | Op::UpvalueBarrier => return self.barrier(node),
            Op::Admit => return self.admit(&node.args),
            Op::Guard(reason) => return self.guard(reason),
            Op::Exit(reason) => return self.exit(reason),
            Op::Call(helper) => return self.call_helper(helper),
            Op::CallLua => return self.call_lua(),
            Op::TailCall => return self.tail_call(&node.args),
            Op::Return => return self.return_words(&node.args),
            Op::Load(place) => self.load(place, &node.args),
            Op::Alloc(size) => self.allocate(size),
            Op::Select => self.select(node.ty, [node.args[0], node.args[1], node.args[2]]),
            _ if node.ty == Ty::Flag && !matches!(Test::of(self.graph, id), Test::Held) => {
                self.flag_as_value(id)
            }
            _ => self.compute(node.op, node.ty, &node.args),
        };
        self.registers.define(id, result);
    }

    fn compute(&mut self, op: Op, ty: Ty, args: &[Id]) -> Register {
        match op {
            Op::StackPointer => {
                let target = self.temporary(ty);
                self.code.copy(target, Assembler::AREA);
                target
            }
            Op::Widen => self.copy_of(args[0]),
            Op::Narrow => self.convert(ty, args[0], Assembler::copy_narrow),
            Op::IntToFloat => self.convert(ty, args[0], Assembler::int_to_float),
            Op::FloatToInt => self.convert(ty, args[0], Assembler::float_to_int),
            Op::BitsToFloat | Op::FloatToBits => self.convert(ty, args[0], Assembler::copy),
            _ if ty == Ty::Float => {
                let target = self.copy_of(args[0]);
                let second = self.source(args[args.len() - 1]);
                self.code.float(op, target, second);
                target
            }
            _ => self.integer(op, ty, [args[0], args[1]]),
        }
    }

    fn convert(&mut self, ty: Ty, operand: Id, emit: fn(&mut Assembler, Register, Source)) -> Register {
        let own = self.last_register_of(operand).filter(|own| own.is_float() == (ty == Ty::Float));
        let target = own.unwrap_or_else(|| self.temporary(ty));
        let source = self.source(operand);
        emit(&mut self.code, target, source);
        target
    }

    fn integer(&mut self, op: Op, ty: Ty, [a, b]: [Id; 2]) -> Register {
        let offset = self.graph.value_of(b).and_then(|offset| i32::try_from(offset).ok());
        if let (Op::Add, Some(offset)) = (op, offset) {
            let base = self.in_register(a);
            let target = self.last_register_of(a).unwrap_or_else(|| self.temporary(ty));
            self.code.load_address(target, Address::at(base, offset));
            return target;
        }
        let target = self.copy_of(a);
        let second = self.source(b);
        self.code.integer(op, width_of(ty), target, second);
        target
    }

    fn flag_as_value(&mut self, flag: Id) -> Register {
        let target = self.temporary(Ty::Flag);
        self.choose(target, flag, [Source::Constant(1), Source::Constant(0)]);
        target
    }

    fn select(&mut self, ty: Ty, [flag, yes, no]: [Id; 3]) -> Register {
        let target = self.temporary(ty);
        let choices = [yes, no].map(|choice| self.source(choice));
        self.choose(target, flag, choices);
        target
    }

    /// The target must be none of the operands.
    fn choose(&mut self, target: Register, flag: Id, [yes, no]: [Source; 2]) {
        self.code.copy(target, no);
        if !target.is_float()
            && let Some(Ok(condition)) = self.condition(flag)
        {
            return self.code.copy_if(condition, target, yes);
        }
        let after = self.code.new_label();
        self.jump_on(flag, false, after);
        self.code.copy(target, yes);
        self.code.bind(after);
    }
}
