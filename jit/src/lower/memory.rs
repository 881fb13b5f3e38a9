//! Loads, stores, allocation and barriers.

use super::{Lowering, machine_type};
use crate::ir::{Id, Op, Place, Ty};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, MemFlagsData, Value, types};
use perilune_vm::Vm;
use perilune_vm::gc::{Header, Heap};
use perilune_vm::table::{TableObject, UNIFORM, UNIFORM_SHIFT, uniform_flag};
use perilune_vm::value::tag;
use std::mem::offset_of;

const TRUSTED: MemFlagsData = MemFlagsData::new().with_notrap();

impl Lowering<'_> {
    /// The register and displacement of an access.
    fn address(&mut self, place: Place, base: Id, index: Option<Id>) -> (Value, i32) {
        let (own, displacement) = self.graph.split_address(base);
        let (index, steps) = index.map_or((None, 0), |index| self.graph.split_address(index));
        let stride = place.class.stride();
        let mut address = own.map(|own| self.value(own)).unwrap_or_else(|| self.word(0));
        if let Some(index) = index {
            let index = if stride < 0 { self.negation(index) } else { self.value(index) };
            let scaled = if stride == 1 {
                index
            } else {
                self.builder.ins().ishl_imm_u(index, i64::from(stride.abs().ilog2()))
            };
            address = self.builder.ins().iadd(address, scaled);
        }
        (address, place.offset + (displacement + steps * stride) as i32)
    }

    fn negation(&mut self, index: Id) -> Value {
        let known = self.negated.filter(|&(own, _)| own == index).map(|(_, negation)| negation);
        let negation = known.unwrap_or_else(|| {
            let index = self.value(index);
            self.builder.ins().ineg(index)
        });
        self.negated = Some((index, negation));
        negation
    }

    pub fn load(&mut self, id: Id, place: Place) -> Value {
        let args = &self.graph[id].args;
        let (address, offset) = self.address(place, args[1], args.get(2).copied());
        let (ty, bytes) = place.class.format();
        let ins = self.builder.ins();
        match (ty, bytes) {
            (_, 1) => ins.uload8(machine_type(ty), TRUSTED, address, offset),
            (_, 2) => ins.uload16(machine_type(ty), TRUSTED, address, offset),
            (Ty::Word, 4) => ins.uload32(TRUSTED, address, offset),
            (_, 8) if self.plan.float_loads.contains(&id) => ins.load(types::F64, TRUSTED, address, offset),
            (_, 16) if self.plan.float_loads.contains(&id) => {
                ins.load(types::F64X2, TRUSTED, address, offset)
            }
            _ => ins.load(machine_type(ty), TRUSTED, address, offset),
        }
    }

    /// A value to be stored: a float need not pass through an integer register.
    pub fn stored(&mut self, id: Id) -> Value {
        let node = &self.graph[id];
        match node.op {
            Op::FloatToBits => self.value(node.args[0]),
            Op::Const(bits) if node.ty == Ty::Float => self.word(bits),
            _ => self.value(id),
        }
    }

    pub fn store(&mut self, id: Id, place: Place) {
        let args = &self.graph[id].args;
        let (address, offset) = self.address(place, args[1], (args.len() > 3).then(|| args[2]));
        let value = args[args.len() - 1];
        let narrow = match place.class.format() {
            (_, 1) => types::I8,
            (_, 2) => types::I16,
            (Ty::Word, 4) => types::I32,
            _ => types::INVALID,
        };
        let value = match self.graph.value_of(value) {
            _ if narrow == types::INVALID => self.stored(value),
            Some(constant) => self.builder.ins().iconst(narrow, constant),
            None => {
                let wide = self.value(value);
                self.builder.ins().ireduce(narrow, wide)
            }
        };
        self.builder.ins().store(TRUSTED, value, address, offset);
    }

    fn table_flags(&mut self, table: Value) -> Value {
        self.builder.ins().uload8(types::I32, TRUSTED, table, offset_of!(TableObject, flags) as i32)
    }

    pub fn admit(&mut self, id: Id) {
        let [table, stored] = self.graph[id].args[..] else { unreachable!("it has two operands") };
        let own_flag = self.graph.value_of(stored).map_or(0, |stored| uniform_flag(stored as u32));
        let done = self.next_block();
        let table = self.value(table);
        let flags = self.table_flags(table);
        let others = self.builder.ins().band_imm_u(flags, i64::from(UNIFORM & !own_flag));
        self.unless_done(others, done);
        let stored = self.value(stored);
        let own_flag = self.builder.ins().ishl_imm_u(stored, i64::from(UNIFORM_SHIFT));
        let kept = self.builder.ins().bor_imm_u(own_flag, i64::from(!UNIFORM));
        let flags = self.table_flags(table);
        let flags = self.builder.ins().band(flags, kept);
        self.builder.ins().istore8(TRUSTED, flags, table, offset_of!(TableObject, flags) as i32);
        self.builder.ins().jump(done, &[]);
        self.builder.switch_to_block(done);
    }

    /// Ends the current block with jumps on an `Op::IsUniform`.
    pub fn branch_on_uniformity(&mut self, id: Id, [yes, no]: [Block; 2]) {
        let [table, expected] = self.graph[id].args[..] else { unreachable!("it has two operands") };
        let flag = uniform_flag(self.graph.value_of(expected).expect("the tag is a constant") as u32);
        let table = self.value(table);
        let flags = self.table_flags(table);
        let known = self.builder.ins().band_imm_u(flags, i64::from(flag));
        let scan = self.cold_block();
        self.builder.ins().brif(known, yes, &[], scan, &[]);
        self.builder.switch_to_block(scan);
        let args = [self.word(self.linkage.vm), table, self.value(expected)];
        self.call_preserving(self.linkage.runtime.scan, &args);
        let found = self.preserved_result(0);
        self.builder.ins().brif(found, yes, &[], no, &[]);
    }

    fn heap(&mut self) -> Value {
        self.word(self.linkage.vm + offset_of!(Vm, heap) as u64)
    }

    pub fn allocate(&mut self, size: u32) -> Value {
        let heap = self.heap();
        let [fast, done] = [(); 2].map(|()| self.next_block());
        let slow = self.cold_block();
        let object = self.builder.append_block_param(done, types::I64);
        let cursor = self.builder.ins().load(types::I64, TRUSTED, heap, Heap::CURSOR_OFFSET as i32);
        let next = self.builder.ins().iadd_imm_u(cursor, i64::from(size));
        let end = self.builder.ins().load(types::I64, TRUSTED, heap, Heap::RUN_END_OFFSET as i32);
        let fits = self.builder.ins().icmp(IntCC::UnsignedLessThanOrEqual, next, end);
        self.builder.ins().brif(fits, fast, &[], slow, &[]);
        self.builder.switch_to_block(fast);
        self.builder.ins().store(TRUSTED, next, heap, Heap::CURSOR_OFFSET as i32);
        self.builder.ins().jump(done, &[BlockArg::Value(cursor)]);
        self.builder.switch_to_block(slow);
        let args = [self.word(self.linkage.vm), self.word(size.into())];
        self.call_preserving(self.linkage.runtime.allocate, &args);
        let memory = self.preserved_result(0);
        self.builder.ins().jump(done, &[BlockArg::Value(memory)]);
        self.builder.switch_to_block(done);
        object
    }

    /// Goes on in a cold block if `flag` is non-zero, and else to `done`.
    fn unless_done(&mut self, flag: Value, done: Block) {
        let next = self.cold_block();
        self.builder.ins().brif(flag, next, &[], done, &[]);
        self.builder.switch_to_block(next);
    }

    pub fn barrier(&mut self, id: Id) {
        let node = &self.graph[id];
        let done = self.next_block();
        let object = self.value(node.args[0]);
        let color = self.builder.ins().load(types::I8, TRUSTED, object, Header::COLOR_OFFSET as i32);
        let armed = self.builder.ins().band_imm_u(color, i64::from(Header::ARMED));
        self.unless_done(armed, done);
        if self.graph.value_of(node.args[1]).is_none() {
            let stored_tag = self.value(node.args[1]);
            let is_object = self.builder.ins().band_imm_u(stored_tag, i64::from(tag::OBJECT));
            self.unless_done(is_object, done);
        }
        if node.op == Op::UpvalueBarrier {
            let args = [self.word(self.linkage.vm), object];
            self.call_preserving(self.linkage.runtime.upvalue_barrier, &args);
        } else {
            self.table_barrier(&node.args, done);
        }
        self.builder.ins().jump(done, &[]);
        self.builder.switch_to_block(done);
    }

    /// A large table stays armed, so storing a marked object in its array must not need a call.
    fn table_barrier(&mut self, args: &[Id], done: Block) {
        let stored = self.value(args[2]);
        if args.len() > 3 {
            let heap = self.heap();
            let epoch = self.builder.ins().load(types::I8, TRUSTED, heap, Heap::EPOCH_OFFSET as i32);
            let color = self.builder.ins().load(types::I8, TRUSTED, stored, Header::COLOR_OFFSET as i32);
            let shared = self.builder.ins().band(color, epoch);
            let is_unmarked = self.builder.ins().icmp_imm_u(IntCC::Equal, shared, 0);
            self.unless_done(is_unmarked, done);
        }
        let key = args.get(3).map(|&key| self.value(key)).unwrap_or_else(|| self.word(0));
        let args = [self.word(self.linkage.vm), self.value(args[0]), stored, key];
        self.call_preserving(self.linkage.runtime.table_barrier, &args);
    }
}
