//! Loads, stores, allocation and barriers.

use super::Emitter;
use super::registers::{each, word_of_register};
use crate::arch::assembler::{Address, C_FUNCTION, CALLEE, FLOAT_REGISTERS, Label, Register, Source, Width};
use crate::ir::{Id, Node, Op, Place, Ty};
use perilune_vm::Vm;
use perilune_vm::gc::{Header, Heap};
use perilune_vm::table::{TableObject, UNIFORM, UNIFORM_SHIFT, uniform_flag};
use perilune_vm::value::tag;
use smallvec::{SmallVec, smallvec};
use std::mem::offset_of;

/// A call of the runtime that lies out of line, and keeps every register.
pub struct SlowPath {
    start: Label,
    back: Label,
    origin: u32,
    /// For a barrier: the tag of what was stored, since only an object needs the call.
    stored_tag: Option<Source>,
    function: u64,
    /// Those after the state.
    arguments: SmallVec<[Source; 3]>,
    result: Option<Register>,
    /// The float registers in use, each with its value's word.
    floats: Vec<(Register, u32)>,
}

fn width_of(place: Place) -> Width {
    match place.class.format() {
        (_, 1) => Width::Byte,
        (_, 2) => Width::Half,
        (_, 4) => Width::Narrow,
        _ => Width::Wide,
    }
}

impl Emitter<'_> {
    /// The address of an access, and a register of it that the access may overwrite.
    fn address(&mut self, place: Place, args: &[Id]) -> (Address, Option<Register>) {
        let (base, displacement) = self.graph.split_address(args[1]);
        let is_indexed = place.class.is_indexed();
        let (index, steps) = if is_indexed { self.graph.split_address(args[2]) } else { (None, 0) };
        let stride = place.class.stride();
        let (base, mut spare) = match base {
            Some(base) if self.graph.value_of(base).is_none() => {
                (self.in_register(base), self.last_register_of(base))
            }
            // A small constant is the address of nothing, but code that cannot run may have one.
            _ => {
                let register = self.temporary(Ty::Word);
                let constant = base.and_then(|base| self.graph.value_of(base)).unwrap_or(0);
                self.code.copy(register, Source::Constant(constant as u64));
                (register, Some(register))
            }
        };
        let index = index.map(|index| {
            let mut register = self.in_register(index);
            if stride < 0 {
                let own = std::mem::replace(&mut register, self.temporary(Ty::Word));
                self.code.copy(register, Source::Register(own));
                self.code.negate(register);
                spare = Some(register);
            }
            (register, stride.abs().ilog2() as u8)
        });
        (Address { base, index, offset: place.offset + (displacement + steps * stride) as i32 }, spare)
    }

    pub fn load(&mut self, place: Place, args: &[Id]) -> Register {
        let (address, spare) = self.address(place, args);
        let target = spare.unwrap_or_else(|| self.temporary(Ty::Word));
        self.code.load(target, width_of(place), address);
        target
    }

    pub fn store(&mut self, place: Place, args: &[Id]) {
        let (address, _) = self.address(place, args);
        let value = self.source(args[args.len() - 1]);
        self.code.store(width_of(place), address, value);
    }

    /// Adds a slow path, and gives its labels: of its start, and of where it comes back.
    fn slow_path(
        &mut self,
        function: u64,
        arguments: SmallVec<[Source; 3]>,
        stored_tag: Option<Source>,
        result: Option<Register>,
    ) -> [Label; 2] {
        let assignment = self.registers.assignment();
        let floats = each(assignment.occupied & FLOAT_REGISTERS)
            .map(|register| (register, self.registers.word_of(assignment.holder(register))))
            .collect();
        let [start, back] = [(); 2].map(|()| self.code.new_label());
        let origin = self.graph[self.node].origin;
        self.slow_paths.push(SlowPath {
            start,
            back,
            origin,
            stored_tag,
            function,
            arguments,
            result,
            floats,
        });
        [start, back]
    }

    pub fn allocate(&mut self, size: u32) -> Register {
        let [object, next] = [(); 2].map(|()| self.temporary(Ty::Word));
        let arguments = smallvec![Source::Constant(size.into())];
        let [slow, back] = self.slow_path(self.linkage.runtime.allocate, arguments, None, Some(object));
        let heap = self.code.absolute(self.linkage.vm + offset_of!(Vm, heap) as u64);
        let [cursor, end] =
            [Heap::CURSOR_OFFSET, Heap::RUN_END_OFFSET].map(|offset| Address::at(heap.base, offset as i32));
        self.code.load(object, Width::Wide, cursor);
        self.code.load_address(next, Address::at(object, size as i32));
        let overflows = self.code.is_above(next, end);
        self.code.jump_if(overflows, slow);
        self.code.store(Width::Wide, cursor, Source::Register(next));
        self.code.bind(back);
        object
    }

    pub fn barrier(&mut self, node: &Node) {
        let object = self.in_register(node.args[0]);
        let runtime = self.linkage.runtime;
        let mut arguments = smallvec![Source::Register(object)];
        let mut function = runtime.upvalue_barrier;
        if node.op == Op::Barrier {
            function = runtime.table_barrier;
            arguments.push(self.source(node.args[2]));
            arguments.push(node.args.get(3).map_or(Source::Constant(0), |&key| self.source(key)));
        }
        let stored_tag = self.source(node.args[1]);
        let [slow, back] = self.slow_path(function, arguments, Some(stored_tag), None);
        let is_quiet = self.code.byte_lacks(Address::at(object, Header::COLOR_OFFSET as i32), Header::ARMED);
        self.code.jump_if(is_quiet.negated(), slow);
        self.code.bind(back);
    }

    pub fn admit(&mut self, args: &[Id]) {
        let address = Address::at(self.in_register(args[0]), offset_of!(TableObject, flags) as i32);
        let stored = self.source(args[1]);
        let [flags, kept] = [(); 2].map(|()| self.temporary(Ty::Word));
        let own_flag = self.graph.value_of(args[1]).map_or(0, |stored| uniform_flag(stored as u32));
        let done = self.code.new_label();
        let is_quiet = self.code.byte_lacks(address, UNIFORM & !own_flag);
        self.code.jump_if(is_quiet, done);
        self.code.copy(kept, stored);
        self.code.integer(Op::Shl, Width::Narrow, kept, Source::Constant(UNIFORM_SHIFT.into()));
        self.code.integer(Op::Or, Width::Narrow, kept, Source::Constant((!UNIFORM).into()));
        self.code.load(flags, Width::Byte, address);
        self.code.integer(Op::And, Width::Narrow, flags, Source::Register(kept));
        self.code.store(Width::Byte, address, Source::Register(flags));
        self.code.bind(done);
    }

    pub fn emit_slow_paths(&mut self) {
        for path in std::mem::take(&mut self.slow_paths) {
            self.code.bind(path.start);
            self.note_origin(path.origin);
            if let Some(stored_tag) = path.stored_tag {
                let is_plain = self.code.lacks(stored_tag, tag::OBJECT);
                self.code.jump_if(is_plain, path.back);
            }
            self.code.call_routine(self.exits.save_registers);
            for &(register, word) in &path.floats {
                self.code.store(Width::Wide, Address::of_word(word), Source::Register(register));
            }
            let arguments = [Source::Constant(self.linkage.vm)].into_iter().chain(path.arguments);
            for (target, argument) in C_FUNCTION.arguments.into_iter().zip(arguments) {
                let saved = if let Source::Register(own) = argument {
                    Source::Word(word_of_register(own))
                } else {
                    argument
                };
                self.code.copy(target, saved);
            }
            self.code.copy(CALLEE, Source::Constant(path.function));
            self.code.call();
            if let Some(result) = path.result {
                let word = Address::of_word(word_of_register(result));
                self.code.store(Width::Wide, word, Source::Register(C_FUNCTION.results[0]));
            }
            for &(register, word) in &path.floats {
                self.code.copy(register, Source::Word(word));
            }
            self.code.call_routine(self.exits.restore_registers);
            self.code.jump(path.back);
        }
    }
}
