//! Computations and calls.

use super::{Lowering, machine_type};
use crate::arch::abi;
use crate::ir::{Cond, Helper, Id, Op, Ty, convention};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

impl Lowering<'_> {
    /// Emits a node, and returns its value if it has one.
    pub fn lower(&mut self, id: Id) -> Option<Value> {
        let node = &self.graph[id];
        match node.op {
            Op::Const(bits) if node.ty == Ty::Float => {
                return Some(self.float_constant(bits));
            }
            Op::Const(bits) => return Some(self.builder.ins().iconst(machine_type(node.ty), bits as i64)),
            Op::Load(place) => return Some(self.load(id, place)),
            Op::Admit => self.admit(id),
            Op::Alloc(size) => return Some(self.allocate(size)),
            Op::Call(Helper::ForCount) => return Some(self.count_turns(id)),
            Op::Call(helper) => return Some(self.call_helper(id, helper)),
            Op::CallLua => return Some(self.call_lua(id)),
            Op::Second => return self.seconds.get(&node.args[0]).copied(),
            Op::Third => return self.thirds.get(&node.args[0]).copied(),
            Op::StackPointer => return Some(self.builder.ins().get_stack_pointer(types::I64)),
            Op::Store(place) | Op::Init(place) => self.store(id, place),
            Op::Barrier | Op::UpvalueBarrier => self.barrier(id),
            Op::Guard(reason) => self.guard(id, reason),
            Op::Exit(reason) => {
                let stub = self.exit_stub(id, reason);
                self.builder.ins().jump(stub, &[]);
            }
            Op::Return => {
                let [status, bits] = [0, 1].map(|index| self.value(node.args[index]));
                let second = node.args.get(2).map_or(status, |&second| self.value(second));
                self.builder.ins().return_(&abi::lua_results(status, bits, second));
            }
            Op::TailCall => self.tail_call(id),
            // The guard that follows makes this test.
            Op::IsUniform => {}
            Op::Anchor | Op::Param | Op::Virtual(_) => {}
            _ => return Some(self.compute(id)),
        }
        None
    }

    fn compute(&mut self, id: Id) -> Value {
        let node = &self.graph[id];
        let args: smallvec::SmallVec<[Value; 3]> = node.args.iter().map(|&arg| self.value(arg)).collect();
        if let Some(lanes) = self.compute_in_lanes(id, &args) {
            return lanes;
        }
        let a = args[0];
        let b = args.get(1).copied().unwrap_or(args[0]);
        let ty = machine_type(node.ty);
        let own_type = self.builder.func.dfg.value_type(a);
        let ins = self.builder.ins();
        match node.op {
            Op::Add => ins.iadd(a, b),
            Op::Sub => ins.isub(a, b),
            Op::Mul => ins.imul(a, b),
            Op::MulHigh => ins.umulhi(a, b),
            Op::Div | Op::Mod => self.floor_divide(node.op, a, b),
            Op::And => ins.band(a, b),
            Op::Or => ins.bor(a, b),
            Op::Xor => ins.bxor(a, b),
            Op::Shl => ins.ishl(a, b),
            Op::Shr => ins.ushr(a, b),
            Op::Sar => ins.sshr(a, b),
            Op::Rotate => ins.rotl(a, b),
            Op::FAdd => ins.fadd(a, b),
            Op::FSub => ins.fsub(a, b),
            Op::FMul => ins.fmul(a, b),
            Op::FDiv => ins.fdiv(a, b),
            Op::FNeg => ins.fneg(a),
            Op::FAbs => ins.fabs(a),
            Op::FSqrt => ins.sqrt(a),
            Op::FFloor => ins.floor(a),
            Op::FCeil => ins.ceil(a),
            Op::IntToFloat => ins.fcvt_from_sint(ty, a),
            Op::FloatToInt => ins.fcvt_to_sint_sat(ty, a),
            Op::BitsToFloat if own_type == ty => a,
            Op::BitsToFloat | Op::FloatToBits => ins.bitcast(ty, MemFlagsData::new(), a),
            Op::Widen => ins.uextend(ty, a),
            Op::Narrow => ins.ireduce(ty, a),
            Op::Compare(Cond::Equal) => ins.icmp(IntCC::Equal, a, b),
            Op::Compare(Cond::Less) => ins.icmp(IntCC::SignedLessThan, a, b),
            Op::Compare(Cond::LessEqual) => ins.icmp(IntCC::SignedLessThanOrEqual, a, b),
            Op::Compare(Cond::Below) => ins.icmp(IntCC::UnsignedLessThan, a, b),
            Op::FCompare(Cond::Equal) => ins.fcmp(FloatCC::Equal, a, b),
            Op::FCompare(Cond::LessEqual) => ins.fcmp(FloatCC::LessThanOrEqual, a, b),
            Op::FCompare(_) => ins.fcmp(FloatCC::LessThan, a, b),
            Op::Not => ins.bxor_imm_u(a, 1),
            Op::Select => ins.select(a, b, args[2]),
            op => unreachable!("{op:?} is not a computation"),
        }
    }

    /// Truncating division, corrected where the remainder's sign is not the divisor's.
    fn floor_divide(&mut self, op: Op, a: Value, b: Value) -> Value {
        let builder = &mut self.builder;
        let quotient = builder.ins().sdiv(a, b);
        let whole = builder.ins().imul(quotient, b);
        let remainder = builder.ins().isub(a, whole);
        let signs = builder.ins().bxor(remainder, b);
        let differs = builder.ins().sshr_imm_u(signs, 63);
        let correction = builder.ins().select(remainder, differs, remainder);
        if op == Op::Div {
            return builder.ins().iadd(quotient, correction);
        }
        let correction = builder.ins().band(correction, b);
        builder.ins().iadd(remainder, correction)
    }

    /// [`Helper::ForCount`] in line. Where the loop does not run, any result will do.
    fn count_turns(&mut self, id: Id) -> Value {
        let [start, limit, step] = [0, 1, 2].map(|index| self.value(self.graph[id].args[index]));
        let one = self.word(1);
        let builder = &mut self.builder;
        let falls = builder.ins().sshr_imm_u(step, 63);
        let [distance, stride] = [builder.ins().isub(limit, start), step].map(|signed| {
            let flipped = builder.ins().bxor(signed, falls);
            builder.ins().isub(flipped, falls)
        });
        let stride = builder.ins().umax(stride, one);
        builder.ins().udiv(distance, stride)
    }

    /// A float from the code's constant pool, which takes one instruction where an immediate takes two.
    fn float_constant(&mut self, bits: u64) -> Value {
        if bits == 0 {
            return self.builder.ins().f64const(0.0);
        }
        let lanes = self.builder.func.dfg.constants.insert(u128::from(bits).to_le_bytes().as_slice().into());
        let lanes = self.builder.ins().vconst(types::F64X2, lanes);
        self.builder.ins().extractlane(lanes, 0)
    }

    pub fn return_words(&mut self, status: Value, bits: Value) {
        self.builder.ins().return_(&abi::lua_results(status, bits, status));
    }

    /// A C function with two words of results, or one float.
    pub fn call_c(&mut self, address: u64, args: &[Value], result: Ty) -> [Value; 2] {
        let params: Vec<_> = args.iter().map(|&arg| self.builder.func.dfg.value_type(arg)).collect();
        let signature = self.import(abi::c_signature(&params, result));
        let callee = self.word(address);
        let call = self.builder.ins().call_indirect(signature, callee, args);
        let results = self.builder.inst_results(call);
        [results[0], results[results.len() - 1]]
    }

    /// The same for a few integer arguments, keeping every register. They and the results pass through the
    /// runtime's scratch words: a value that a call wants in a certain register would be spilled on the hot path.
    pub fn call_preserving(&mut self, address: u64, args: &[Value]) {
        let words = self.word(self.linkage.runtime.scratch);
        let target = self.word(address);
        for (index, &value) in (0..).zip([target].iter().chain(args)) {
            self.builder.ins().store(MemFlagsData::trusted(), value, words, 8 * index);
        }
        let signature = self.import(abi::preserving_signature());
        let trampoline = self.word(self.linkage.runtime.preserving);
        self.builder.ins().call_indirect(signature, trampoline, &[words]);
    }

    pub fn preserved_result(&mut self, index: i32) -> Value {
        let words = self.word(self.linkage.runtime.scratch);
        self.builder.ins().load(types::I64, MemFlagsData::trusted(), words, 8 * index)
    }

    fn call_helper(&mut self, id: Id, helper: Helper) -> Value {
        let node = &self.graph[id];
        if let Some(snapshot) = node.snapshot {
            self.publish(snapshot);
        }
        let args: Vec<_> = node.args.iter().map(|&arg| self.value(arg)).collect();
        let address = (self.linkage.runtime.helper)(helper);
        let is_aside = self.graph.blocks[self.block].cold
            && node.snapshot.is_none()
            && node.ty != Ty::Float
            && args.len() <= abi::PRESERVED_ARGUMENTS
            && node.args.iter().all(|&arg| self.graph[arg].ty != Ty::Float);
        let [first, second] = if is_aside {
            self.call_preserving(address, &args);
            [0, 1].map(|index| self.preserved_result(index))
        } else {
            self.call_c(address, &args, node.ty)
        };
        if self.graph.returns_if_abandoned(id) {
            self.return_if_abandoned(first);
        }
        self.seconds.insert(id, second);
        first
    }

    fn call_lua(&mut self, id: Id) -> Value {
        let node = &self.graph[id];
        if let Some(snapshot) = node.snapshot {
            self.publish(snapshot);
        }
        let args: Vec<_> = node.args.iter().map(|&arg| self.value(arg)).collect();
        let signature = self.import(abi::lua_signature());
        let call = self.builder.ins().call_indirect(signature, args[0], &args[1..]);
        let [status, bits, second] = abi::status_and_payloads(self.builder.inst_results(call));
        if self.graph.returns_if_abandoned(id) {
            self.return_if_abandoned(status);
        }
        self.seconds.insert(id, bits);
        self.thirds.insert(id, second);
        status
    }

    fn tail_call(&mut self, id: Id) {
        let operands = &self.graph[id].args;
        let args: Vec<_> = operands[..=convention::WORDS].iter().map(|&arg| self.value(arg)).collect();
        if let Some(&parent) = operands.get(convention::WORDS + 1) {
            let parent = self.parent_area(parent);
            let top_area = self.word(self.linkage.runtime.top_area);
            self.builder.ins().store(MemFlagsData::trusted(), parent, top_area, 0);
        }
        let signature = self.import(abi::lua_signature());
        self.builder.ins().return_call_indirect(signature, args[0], &args[1..]);
    }
}
