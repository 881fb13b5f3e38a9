//! Upvalues and closures.

use super::Builder;
use crate::build::emit::{Val, places};
use crate::ir::{Cond, Helper, Reason, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::Value;

impl Builder<'_> {
    /// An upvalue object of the current function.
    fn upvalue_object(&mut self, index: usize, may_guess: bool) -> Val {
        let closure = self.state.closure_of(self.state.frames().depth());
        if let Some((number, _)) = self.as_virtual(closure) {
            return self.state.virtual_field(&mut self.emit, number, index);
        }
        if let Some(closure) = self.known(closure).and_then(Value::as_closure) {
            let upvalue = self.heap.upvalue_of(closure, index);
            let bits = self.heap.upvalue_constant(&mut self.emit, upvalue);
            return self.emit.typed(0, bits);
        }
        let mut bits = self.emit.field_of(closure, places::upvalue_of_closure(index));
        if may_guess
            && !self.is_generic()
            && let Some(shared) = self.heap.shared_upvalue(self.frame().proto, index)
        {
            let expected = self.heap.upvalue_constant(&mut self.emit, shared);
            let is_same = self.emit.compare(Cond::Equal, bits, expected);
            self.guard(is_same, Reason::Callee);
            bits = expected;
        }
        Val { proof: closure.proof, ..self.emit.typed(0, bits) }
    }

    /// The value of an upvalue of the current function.
    pub fn upvalue(&mut self, index: usize) -> Val {
        let object = self.upvalue_object(index, true);
        if let Some(upvalue) = self.heap.known_upvalue(&self.emit, object)
            && let Some(value) = self.heap.constant_upvalue(upvalue)
        {
            return self.constant(value);
        }
        let address = self.heap.closed_upvalue_address(&mut self.emit, object);
        self.state.read_upvalue(&mut self.emit, object, address)
    }

    pub fn get_upvalue_instruction(&mut self) {
        let value = self.upvalue(self.instruction().b());
        let value = self.speculate(value, self.profile().bits());
        self.finish_with(value, 1);
    }

    pub fn set_upvalue_instruction(&mut self) {
        let i = self.instruction();
        let value = self.register(i.a());
        let object = self.upvalue_object(i.b(), false);
        self.state.write_upvalue(&mut self.emit, &mut self.heap, object, value);
        self.advance(1);
    }

    pub fn closure(&mut self) {
        let parent = self.frame().proto;
        let child = parent.children[self.instruction().bx()];
        let code = parent.code().expect("the function has run");
        self.heap.note_closures_made(child);
        let mut upvalues = Vec::new();
        for (index, source) in child.source.upvalues.iter().enumerate() {
            upvalues.push(if source.in_stack {
                self.capture_register(source.index.into(), code.capture_flags(self.profile().insn(), index))
            } else {
                self.upvalue_object(source.index.into(), false)
            });
        }
        self.heap.proto_constant(&mut self.emit, child);
        let layout = VirtualLayout::Closure { proto: child.address() };
        let closure = self.state.new_virtual(&mut self.emit, layout, upvalues);
        let closure = self.allocated_if_tracked(closure);
        self.finish_with(closure, 1);
    }

    /// The upvalue object of a register.
    fn capture_register(&mut self, register: usize, flags: u8) -> Val {
        let position = self.frame().position(register);
        let capture = self.state.capture(&mut self.emit, &mut self.heap, position, flags);
        capture.object.unwrap_or_else(|| {
            let address = self.state.stack_address(&mut self.emit, position);
            let flags = self.emit.word(capture.flags.into());
            let bits = self.call_helper(Helper::Capture, &[address, flags]);
            self.emit.typed(0, bits)
        })
    }
}
