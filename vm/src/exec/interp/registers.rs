//! Unchecked access to a frame's registers, for the dispatch loop.

use crate::object::code::Insn;
use crate::object::thread::Frame;
use crate::object::value::ValueCell;
use crate::{Thread, Upvalue, Value};

/// The base of the running Lua frame, or a later slot.
///
/// Its accessors share one condition: the stack has not moved since this was made, and the registers
/// that they name lie within the frame. For an instruction's own operands that is so, since the compiler
/// or the verifier has kept them below the function's `max_stack`, and the call made that many slots valid.
#[derive(Clone, Copy)]
pub(super) struct Registers(pub *mut Value);

impl Registers {
    #[inline(always)]
    pub fn of(thread: Thread) -> Self {
        Self(thread.slot(thread.frame().base.get() as usize))
    }

    /// The register at a byte offset.
    #[inline(always)]
    pub fn at(self, offset: u16) -> *mut Value {
        self.0.wrapping_byte_add(offset.into())
    }

    /// The registers from `offset` on.
    #[inline(always)]
    pub fn from(self, offset: u16) -> Self {
        Self(self.at(offset))
    }

    /// # Safety
    /// The type's condition.
    #[inline(always)]
    pub unsafe fn get(self, offset: u16) -> Value {
        // SAFETY: the caller's promise.
        unsafe { Value::read(self.at(offset)) }
    }

    /// # Safety
    /// The type's condition.
    #[inline(always)]
    pub unsafe fn set(self, offset: u16, value: impl Into<Value>) {
        // SAFETY: the caller's promise.
        unsafe { value.into().write(self.at(offset)) }
    }

    /// # Safety
    /// The type's condition.
    #[inline(always)]
    pub unsafe fn nth(self, index: usize) -> Value {
        // SAFETY: the caller's promise.
        unsafe { Value::read(self.0.add(index)) }
    }

    /// # Safety
    /// The type's condition.
    #[inline(always)]
    pub unsafe fn set_nth(self, index: usize, value: impl Into<Value>) {
        // SAFETY: the caller's promise.
        unsafe { value.into().write(self.0.add(index)) }
    }

    /// # Safety
    /// The type's condition, for as long as the operand is in use.
    #[inline(always)]
    pub unsafe fn operand<'a>(self, offset: u16) -> Operand<'a> {
        // SAFETY: the caller's promise.
        unsafe { Operand::at(self.at(offset)) }
    }

    /// The first `N` registers.
    ///
    /// # Safety
    /// The type's condition, for as long as they are in use.
    #[inline(always)]
    pub unsafe fn first<'a, const N: usize>(self) -> &'a [ValueCell; N] {
        // SAFETY: the caller's promise.
        unsafe { &*self.0.cast() }
    }

    /// The value that `SetTable` or `SetI` stores.
    ///
    /// # Safety
    /// `insn` must be one of those, of the function whose registers these are.
    #[inline(always)]
    pub unsafe fn stored(self, insn: &Insn) -> Value {
        // SAFETY: the caller's promise; with `k` the instruction holds a constant.
        unsafe { Value::read(if insn.k { insn.constant_address() } else { self.at(insn.c.get()) }) }
    }

    /// The value that `SetField` or `SetTabUp` stores.
    ///
    /// # Safety
    /// `insn` must be one of those, of the function that `frame` runs with these registers.
    #[inline(always)]
    pub unsafe fn stored_in_field(self, frame: &Frame, insn: &Insn) -> Value {
        // SAFETY: the caller's promise; a Lua frame has a closure.
        let closure = || unsafe { frame.closure.get().unwrap_unchecked() };
        let constants = || Registers(closure().proto.constants.as_ptr().cast_mut());
        // SAFETY: the caller's promise; with `k` the operand is the offset of a constant.
        unsafe { (if insn.k { constants() } else { self }).get(insn.c.get()) }
    }
}

/// A value whose payload is read only when its type is known. A float then goes straight to a floating-point
/// register, and not by way of an integer one, which would lengthen each step of a computation by a third.
#[derive(Clone, Copy)]
pub(super) struct Operand<'a>(&'a ValueCell);

impl Operand<'_> {
    /// # Safety
    /// `slot` must hold a value for as long as the operand is in use.
    #[inline(always)]
    pub unsafe fn at(slot: *const Value) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { &*slot.cast() })
    }

    #[inline(always)]
    pub fn tag(self) -> u32 {
        self.0.get().tag()
    }

    #[inline(always)]
    pub fn int(self) -> i64 {
        self.0.get().bits() as i64
    }

    #[inline(always)]
    pub fn float(self) -> f64 {
        // SAFETY: a value starts with its payload. A plain read would be merged with that of an integer.
        unsafe { std::ptr::from_ref(self.0).cast::<f64>().read_volatile() }
    }
}

/// An upvalue of the running function.
///
/// # Safety
/// `frame` must be a Lua one, whose function has that upvalue.
#[inline(always)]
pub(super) unsafe fn upvalue(frame: &Frame, index: u16) -> Upvalue {
    // SAFETY: the caller's promise.
    unsafe { frame.closure.get().unwrap_unchecked().upvalues().get_unchecked(usize::from(index)).get() }
}
