//! The steps that translations take with values: reading them, checking them and handing them on.

use super::Builder;
use crate::build::emit::Val;
use crate::build::heap::Profile;
use crate::build::state::{Frame, VirtualTable};
use crate::ir::{Cond, Helper, Id, Op, Reason, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::Value;
use perilune_vm::bytecode::Instruction;
use perilune_vm::value::tag;
use smallvec::SmallVec;

/// The current instruction.
impl<'a> Builder<'a> {
    pub fn frame(&self) -> &Frame {
        self.state.frames().current()
    }

    pub fn frame_mut(&mut self) -> &mut Frame {
        self.state.frames_mut().current_mut()
    }

    pub fn instruction(&self) -> Instruction {
        self.frame().instruction()
    }

    pub fn profile(&self) -> Profile<'a> {
        self.frame().profile(0)
    }

    /// Whether the profile has any of these bits.
    pub fn saw(&self, bits: u32) -> bool {
        self.profile().saw(bits)
    }

    /// Whether guessing has been given up for this instruction.
    pub fn is_generic(&self) -> bool {
        self.profile().is_generic()
    }
}

/// Values.
impl Builder<'_> {
    /// A register of the current frame.
    pub fn register(&mut self, register: usize) -> Val {
        let position = self.frame().position(register);
        self.state.get(&mut self.emit, position)
    }

    pub fn set_register(&mut self, register: usize, value: Val) {
        let position = self.frame().position(register);
        self.state.set(&mut self.emit, &mut self.heap, position, value);
    }

    pub fn constant(&mut self, value: impl Into<Value>) -> Val {
        self.heap.constant(&mut self.emit, value.into())
    }

    /// The value, if it is a constant.
    pub fn known(&self, value: Val) -> Option<Value> {
        self.heap.known(&self.emit, value)
    }

    /// A value that was read earlier, with all that has been learned since.
    pub fn refined(&mut self, value: Val) -> Val {
        self.state.refined(&mut self.emit, value)
    }

    /// The number and layout of a virtual object.
    pub fn as_virtual(&self, value: Val) -> Option<(u32, VirtualLayout)> {
        self.state.as_virtual(&self.emit, value)
    }

    pub fn virtual_table(&self, value: Val) -> Option<VirtualTable> {
        self.state.virtual_table(&self.emit, value)
    }

    /// The value, with its object allocated if it was virtual.
    pub fn escape(&mut self, value: Val) -> Val {
        self.state.escape(&mut self.emit, &mut self.heap, value)
    }

    /// Writes values to the Lua stack from `position` on, and returns the address of the first.
    pub fn spill(&mut self, position: u32, values: &[Val]) -> Id {
        self.state.spill(&mut self.emit, &mut self.heap, position, values)
    }

    /// Whether a value is this very object or function.
    pub fn is_identical(&mut self, value: Val, other: Value) -> Id {
        let has_type = self.emit.has_type(value, other.tag());
        let other = self.constant(other);
        if self.as_virtual(value).is_some() {
            return self.emit.flag(false);
        }
        let bits = self.emit.payload(value);
        let is_same = self.emit.compare(Cond::Equal, bits, other.bits);
        self.emit.binary(Op::And, has_type, is_same)
    }
}

/// Guards on types.
impl Builder<'_> {
    /// Guards that a value has one of these tags, and gives it as it then is.
    pub fn require(&mut self, value: Val, mask: u32) -> Val {
        self.require_for(value, mask, Reason::Type(mask as u16))
    }

    pub fn require_for(&mut self, value: Val, mask: u32, reason: Reason) -> Val {
        let value = self.refined(value);
        if value.is(mask) {
            return value;
        }
        let flag = self.emit.has_type(value, mask);
        let proof = self.guard(flag, reason);
        self.state.learn(&mut self.emit, value, mask, proof)
    }

    /// Guards a loaded value by the tags that it was seen to have, where that pays.
    pub fn speculate(&mut self, value: Val, seen: u32) -> Val {
        let seen = seen & tag::ANY;
        let is_boolean = seen != 0 && seen & !tag::BOOL == 0;
        let mask = if is_boolean { tag::BOOL } else { seen };
        let pays = is_boolean || seen.count_ones() == 1;
        if pays && !self.is_generic() && value.may_be(mask) { self.require(value, mask) } else { value }
    }
}

/// Runtime functions that cannot re-enter Lua.
impl Builder<'_> {
    /// A value as two operands of a helper.
    pub fn operands(&mut self, value: Val) -> [Id; 2] {
        let value = self.escape(value);
        [value.tag, self.emit.payload(value)]
    }

    /// Calls a helper, after whatever has been guarded so far.
    pub fn call_helper(&mut self, helper: Helper, args: &[Id]) -> Id {
        if helper.may_take_long() {
            self.before_long_operation();
        }
        let vm = helper.takes_vm().then(|| self.heap.vm_address(&mut self.emit));
        let args: SmallVec<[_; 6]> = vm.into_iter().chain(args.iter().copied()).collect();
        let proof = helper.needs_proof().then(|| self.emit.anchor());
        let call = self.emit.place(Op::Call(helper), helper.result(), &args);
        self.emit.set_proof(call, proof);
        call
    }

    /// Calls a helper that may leave the operation to the interpreter, having done nothing.
    pub fn try_helper(&mut self, helper: Helper, args: &[Id]) -> Id {
        self.state.snapshot(&mut self.emit);
        let call = self.call_helper(helper, args);
        let declined = self.emit.equals(call, 0);
        self.guard_not(declined, Reason::Declined);
        if Op::Call(helper).has_effect() {
            self.state.forget_snapshot();
        }
        call
    }
}
