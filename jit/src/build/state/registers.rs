//! Variables. One that a closure has captured and may assign lives in its upvalue; any other lives in
//! its register, and a write goes to the upvalue too, if it has one.

use super::{Capture, Location, State, Top};
use crate::build::emit::{Emitter, Val, places};
use crate::build::heap::Heap;
use crate::ir::{Id, Op, Ty, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::bytecode::RegisterSet;
use perilune_vm::value::tag;

impl State {
    /// The value of the variable at a position.
    pub fn get(&mut self, emit: &mut Emitter, position: u32) -> Val {
        let value = match self.path.capture(position).filter(|capture| capture.in_memory) {
            Some(Capture { object: Some(object), .. }) => self.read_upvalue(emit, object, None),
            Some(_) => {
                let address = self.stack_address(emit, position);
                emit.load_pair(places::UPVALUE, &[address, address], None)
            }
            None => self.path.register(position).unwrap_or_else(|| emit.nil()),
        };
        self.refined(emit, value)
    }

    pub fn set(&mut self, emit: &mut Emitter, heap: &mut Heap, position: u32, value: Val) {
        let value = self.resolved(emit, value);
        let capture = self.path.capture(position);
        self.reserve(position);
        match capture {
            Some(Capture { object: Some(object), .. }) => self.write_upvalue(emit, heap, object, value),
            Some(_) => {
                let address = self.stack_address(emit, position);
                let value = self.escape(emit, heap, value);
                self.store_pair(emit, places::UPVALUE, &[address, address], value);
            }
            None => {}
        }
        let in_memory = capture.is_some_and(|capture| capture.in_memory);
        // The write may have allocated the value.
        let value = if in_memory { emit.nil() } else { self.resolved(emit, value) };
        self.path.set_register(position, value);
    }

    /// Forgets the current frame's registers that are not in `live`, and everything above it.
    pub fn keep_registers(&mut self, live: RegisterSet) {
        let frame = self.frames.current();
        let top = if let Some(Top::Static(end)) = self.path.top { end } else { 0 };
        self.path.truncate(frame.end().max(top));
        let own = self.path.registers.iter_mut().skip(frame.base as usize).take(frame.proto.max_stack.into());
        for (register, value) in own.enumerate() {
            if !live.contains(register) {
                *value = None;
            }
        }
    }

    /// Forgets the registers that are dead at the current instruction.
    pub fn keep_live_registers(&mut self) {
        self.keep_registers(self.frames.current().live_registers());
    }

    /// The function of the frame at a depth. An inlined one is read from its slot, which joins keep right.
    pub fn closure_of(&self, depth: usize) -> Val {
        let frame = &self.frames.active()[depth];
        self.path.register(frame.func).filter(|_| depth > 0).unwrap_or(frame.closure)
    }

    /// Captures the variable at a position, unless it is captured already.
    pub fn capture(&mut self, emit: &mut Emitter, heap: &mut Heap, position: u32, flags: u8) -> Capture {
        if let Some(capture) = self.path.capture(position) {
            return capture;
        }
        let value = self.get(emit, position);
        let object = self.new_virtual(emit, VirtualLayout::Upvalue { flags }, vec![value]);
        let capture =
            Capture { position, object: Some(object), flags, in_memory: heap.may_be_assigned(flags) };
        if capture.in_memory {
            self.path.set_register(position, emit.nil());
        }
        self.path.add_capture(capture);
        capture
    }

    /// Closes the upvalues from a position up, which is only to forget them.
    pub fn close_captures(&mut self, emit: &mut Emitter, from: u32) {
        for capture in self.path.captures.clone() {
            if capture.position >= from && capture.in_memory {
                let value = self.get(emit, capture.position);
                self.path.set_register(capture.position, value);
            }
        }
        self.path.captures.retain(|capture| capture.position < from);
    }

    /// The value of an upvalue object, which is at `address` if that is known.
    pub fn read_upvalue(&self, emit: &mut Emitter, object: Val, address: Option<Id>) -> Val {
        let object = self.resolved(emit, object);
        if let Some((number, _)) = self.as_virtual(emit, object) {
            return self.virtual_field(emit, number, 0);
        }
        let address = address.unwrap_or_else(|| emit.field_of(object, places::UPVALUE_ADDRESS));
        emit.load_pair(places::UPVALUE, &[object.bits, address], object.proof)
    }

    pub fn write_upvalue(&mut self, emit: &mut Emitter, heap: &mut Heap, object: Val, value: Val) {
        if let Some((number, _)) = self.as_virtual(emit, object) {
            return self.path.set(Location::Field(number, 0), value);
        }
        let value = self.escape(emit, heap, value);
        let object = self.resolved(emit, object);
        let address = heap
            .closed_upvalue_address(emit, object)
            .unwrap_or_else(|| emit.field_of(object, places::UPVALUE_ADDRESS));
        self.store_pair(emit, places::UPVALUE, &[object.bits, address], value);
        if value.may_be(tag::OBJECT) {
            emit.place(Op::UpvalueBarrier, Ty::None, &[object.bits, value.tag]);
        }
    }
}
