//! Unchecked access to a frame's registers.

use crate::object::code::Insn;
use crate::{Thread, Upvalue, Value};

/// The base of the running Lua frame, valid until its stack may move.
///
/// Offsets come from instructions. The compiler or the verifier has kept them below the function's
/// `max_stack`, and the call made that many slots valid; every `unsafe` here rests on that.
#[derive(Clone, Copy)]
pub(super) struct Registers(pub *mut Value);

impl Registers {
    #[inline(always)]
    pub fn of(thread: Thread) -> Self {
        Self(thread.slot(thread.frame().base.get() as usize))
    }

    #[inline(always)]
    pub fn at(self, offset: u16) -> *mut Value {
        self.0.wrapping_byte_add(offset.into())
    }

    /// The registers from `offset` on.
    #[inline(always)]
    pub fn from(self, offset: u16) -> Self {
        Self(self.at(offset))
    }

    #[inline(always)]
    pub fn get(self, offset: u16) -> Value {
        // SAFETY: see the type.
        unsafe { Value::read(self.at(offset)) }
    }

    #[inline(always)]
    pub fn set(self, offset: u16, value: impl Into<Value>) {
        // SAFETY: see the type.
        unsafe { value.into().write(self.at(offset)) }
    }

    #[inline(always)]
    pub fn nth(self, index: usize) -> Value {
        // SAFETY: see the type.
        unsafe { Value::read(self.0.add(index)) }
    }

    #[inline(always)]
    pub fn set_nth(self, index: usize, value: impl Into<Value>) {
        // SAFETY: see the type.
        unsafe { value.into().write(self.0.add(index)) }
    }

    /// The value that `SetTable` or `SetI` stores.
    #[inline(always)]
    pub fn stored(self, insn: &Insn) -> Value {
        // SAFETY: see the type; with `k` the instruction holds a constant.
        unsafe { Value::read(if insn.k { insn.constant() } else { self.at(insn.c.get()) }) }
    }
}

/// The constant that an instruction holds.
#[inline(always)]
pub(super) fn constant(insn: &Insn) -> Value {
    // SAFETY: only called for instructions that were widened with one.
    unsafe { Value::read(insn.constant()) }
}

/// An upvalue of the running function.
#[inline(always)]
pub(super) fn upvalue(frame: &crate::object::thread::Frame, index: u16) -> Upvalue {
    // SAFETY: the frame is a Lua one, and the index has been verified.
    unsafe { frame.closure.get().unwrap_unchecked().upvalues().get_unchecked(usize::from(index)).get() }
}
