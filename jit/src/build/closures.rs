//! Registers, upvalues, closures and closing.

use super::Builder;
use super::objects::{UPVALUE, UPVALUE_PLACE, upvalue_of_closure};
use super::state::{Cell, Location, Val};
use crate::ir::{Cond, Helper, Op, Operation, Reason, Ty, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::value::tag;
use perilune_vm::{Upvalue, tier};

impl Builder<'_> {
    /// The value at a position.
    pub fn get(&mut self, position: u32) -> Val {
        let value = match self.state.cell(position).filter(|cell| cell.in_memory) {
            Some(Cell { object: Some(object), .. }) => self.read_upvalue(object),
            Some(_) => {
                let address = self.stack_address(position);
                self.load_pair(UPVALUE, &[address, address], None)
            }
            None => self.state.register(position).unwrap_or_else(|| self.nil()),
        };
        self.refined(value)
    }

    pub fn set(&mut self, position: u32, value: Val) {
        let (value, cell) = (self.resolved(value), self.state.cell(position));
        self.extent = self.extent.max(position);
        match cell {
            Some(Cell { object: Some(object), .. }) => self.write_upvalue(object, value),
            Some(_) => {
                let (address, value) = (self.stack_address(position), self.escape(value));
                self.store_pair(UPVALUE, &[address, address], value);
            }
            None => {}
        }
        let value = if cell.is_some_and(|cell| cell.in_memory) { self.nil() } else { self.resolved(value) };
        self.state.set_register(position, value);
    }

    /// A register of the current frame.
    pub fn register(&mut self, register: usize) -> Val {
        self.get(self.frame().base + register as u32)
    }

    pub fn set_register(&mut self, register: usize, value: Val) {
        self.set(self.frame().base + register as u32, value);
    }

    /// Whether a closure may assign a variable with these flags.
    pub fn is_shared(&mut self, flags: u8) -> bool {
        self.watch(tier::UPVALUES_JOINED);
        flags & Upvalue::ASSIGNED != 0 || self.vm.upvalues_joined
    }

    /// The cell of a position, made now if it has none.
    pub fn cell_at(&mut self, position: u32, flags: u8) -> Cell {
        self.state.cell(position).unwrap_or_else(|| {
            let value = self.get(position);
            let object = Some(self.new_virtual(VirtualLayout::Upvalue { flags }, vec![value]));
            let cell = Cell { position, object, flags, in_memory: self.is_shared(flags) };
            if cell.in_memory {
                let nil = self.nil();
                self.state.set_register(position, nil);
            }
            self.state.cells.push(cell);
            cell
        })
    }

    fn read_upvalue(&mut self, object: Val) -> Val {
        let object = self.resolved(object);
        if let Some((number, _)) = self.as_virtual(object) {
            return self.virtual_field(number, 0);
        }
        if let Some(upvalue) = self.known_object(object).filter(|upvalue: &Upvalue| upvalue.is_constant()) {
            upvalue.flags.set(upvalue.flags.get() | Upvalue::WATCHED);
            self.watch(upvalue.address());
            return self.constant(upvalue.get());
        }
        let address = self.place_of(object);
        self.load_pair(UPVALUE, &[object.bits, address], object.proof)
    }

    fn place_of(&mut self, object: Val) -> crate::ir::Id {
        match self.known_object(object).filter(|upvalue: &Upvalue| !upvalue.is_open()) {
            Some(closed) => self.address(closed.place.get()),
            None => self.field_of(object, UPVALUE_PLACE),
        }
    }

    fn write_upvalue(&mut self, object: Val, value: Val) {
        if let Some((number, _)) = self.as_virtual(object) {
            return self.state.set(Location::Field(number, 0), value);
        }
        let (value, object) = (self.escape(value), self.resolved(object));
        let address = self.place_of(object);
        self.store_pair(UPVALUE, &[object.bits, address], value);
        if value.may_be(tag::OBJECT) {
            self.place(Op::UpvalueBarrier, Ty::None, &[object.bits, value.tag]);
        }
    }

    /// The function of a frame. An inlined one is read from its slot, which joins keep right.
    pub fn closure_of(&self, depth: usize) -> Val {
        let frame = &self.frames[depth];
        self.state.register(frame.func).filter(|_| depth > 0).unwrap_or(frame.closure)
    }

    /// An upvalue object of the current function.
    fn upvalue_object(&mut self, index: usize, may_guess: bool) -> Val {
        let (closure, proto) = (self.closure_of(self.depth), self.frame().proto);
        if let Some((number, _)) = self.as_virtual(closure) {
            return self.virtual_field(number, index);
        }
        if let Some(closure) = self.known(closure).and_then(|closure| closure.as_closure()) {
            closure.watched.set(true);
            self.watch(closure.address());
            let bits = self.object_constant(closure.upvalues()[index].get());
            return self.typed(0, bits);
        }
        let mut bits = self.field_of(closure, upvalue_of_closure(index));
        // Closures that are made often still share their module's variables, `_ENV` above all.
        let shared = proto.shared_upvalues.get().and_then(|shared| shared[index].get());
        if let Some(shared) = shared.filter(|shared| {
            may_guess && shared.is_constant() && proto.closure_count.get() > 1 && !self.is_generic()
        }) {
            let expected = self.object_constant(shared);
            let is_same = self.compare(Cond::Equal, bits, expected);
            self.guard(is_same, Reason::Callee);
            bits = expected;
        }
        Val { proof: closure.proof, ..self.typed(0, bits) }
    }

    pub fn upvalue(&mut self, index: usize) -> Val {
        let object = self.upvalue_object(index, true);
        self.read_upvalue(object)
    }

    pub fn set_upvalue(&mut self, index: usize, value: Val) {
        let object = self.upvalue_object(index, false);
        self.write_upvalue(object, value);
    }

    pub fn closure(&mut self) {
        let (i, parent, base) = (self.instruction(), self.frame().proto, self.frame().base);
        let (child, code) = (parent.children[i.bx()], parent.code().expect("the function has run"));
        child.closure_count.set(child.closure_count.get().max(2));
        child.sole_closure.set(None);
        let mut upvalues = Vec::new();
        for (index, source) in child.source.upvalues.iter().enumerate() {
            let position = base + u32::from(source.index);
            upvalues.push(
                match source.in_stack.then(|| self.cell_at(position, code.capture_flags(self.insn(0), index)))
                {
                    None => self.upvalue_object(source.index.into(), false),
                    Some(Cell { object: Some(object), .. }) => object,
                    Some(Cell { flags, .. }) => {
                        let operands = [self.stack_address(position), self.word(flags.into())];
                        let bits = self.helper(Helper::Capture, &operands);
                        self.typed(0, bits)
                    }
                },
            );
        }
        self.object_constant(child);
        let closure = self.new_virtual(VirtualLayout::Closure { proto: child.address() }, upvalues);
        self.set_register(i.a(), closure);
        self.advance(1);
    }

    /// Closes the upvalues from a position up, which is only to forget them.
    pub fn close_cells(&mut self, from: u32) {
        for cell in
            self.state.cells.clone().into_iter().filter(|cell| cell.position >= from && cell.in_memory)
        {
            let value = self.get(cell.position);
            self.state.set_register(cell.position, value);
        }
        self.state.cells.retain(|cell| cell.position < from);
    }

    pub fn closes_variables(&self) -> bool {
        self.frame().analysis.closes_variables(self.frame().proto)
    }

    pub fn close(&mut self) {
        let from = self.frame().base + self.instruction().a() as u32;
        if self.state.cells.iter().any(|cell| cell.position >= from && cell.object.is_none()) {
            return self.exit(Reason::Done);
        }
        self.close_cells(from);
        if self.closes_variables() {
            self.close_variables(from, self.frame_end(), 0);
        }
        self.advance(1);
    }

    /// Calls the `__close` methods from a position up, above position `top`.
    pub fn close_variables(&mut self, from: u32, top: u32, results: u32) {
        let level = self.word((top - from).into());
        self.run_operation(Operation::Close, top, level, results);
    }

    /// Marks a register as to-be-closed. Its slot is where the VM looks for the value.
    pub fn mark_to_close(&mut self, register: usize) {
        let (position, value, top) =
            (self.frame().base + register as u32, self.register(register), self.frame_end());
        self.spill(position, &[value]);
        let level = self.word((top - position).into());
        self.run_operation(Operation::MarkToClose, top, level, 0);
    }
}
