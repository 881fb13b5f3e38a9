//! The record of one call in progress.

use crate::object::code::Insn;
use crate::{Closure, Result, Sealed, Status, Thread, Value, Vm};
use std::cell::Cell;

/// [`Frame::flags`].
pub mod flag {
    /// It runs a native function.
    pub const NATIVE: u32 = 1;
    /// Its caller is not a plain call instruction, so its return goes through the driver.
    pub const TO_DRIVER: u32 = 1 << 1;
    /// The collector has scanned everything below, so its return must say that this may change.
    pub const WATERMARK: u32 = 1 << 2;
    /// It runs `__lt` for `<=`, so its result is negated.
    pub const NEGATED: u32 = 1 << 3;
    /// It was entered by a tail call.
    pub const TAIL: u32 = 1 << 4;
    /// A native frame that catches the errors of the call it is making.
    pub const PROTECTED: u32 = 1 << 5;
    /// It has caught one, and is closing variables.
    pub const RECOVERING: u32 = 1 << 6;
    /// It is calling a hook.
    pub const IN_HOOK: u32 = 1 << 7;
    /// It is calling a finalizer.
    pub const IN_FINALIZER: u32 = 1 << 8;
    /// Its call hook has yet to run.
    pub const CALL_HOOK_DUE: u32 = 1 << 9;
    /// A hook yielded before its next instruction.
    pub const HOOK_YIELDED: u32 = 1 << 10;
    /// A native frame that has been promised more than the minimum of slots.
    pub const RESERVED: u32 = 1 << 11;
    /// A native frame that compiled code had inlined, and that no yield may cross.
    pub const BARS_YIELDS: u32 = 1 << 12;
    /// A C function that has marked slots as to-be-closed.
    pub const CLOSES: u32 = 1 << 15;
    /// The bits from here up count the arguments that `__call` metamethods have added, if the dialect does.
    pub const EXTRA_ARGUMENT: u32 = 1 << 16;
    /// What makes a return more than a jump back.
    pub const SLOW_RETURN: u32 = TO_DRIVER | WATERMARK | NEGATED;
}

/// One call in progress. Slots are named by index, since the stack may move.
#[repr(C)]
pub struct Frame {
    /// A Lua frame's function, which has an executed form.
    pub closure: Sealed<Option<Closure>>,
    /// A Lua frame's next instruction, which is one of that function's.
    pub pc: Sealed<*const Insn>,
    /// The slot in which the function was called, and where its results go. It rises strictly from
    /// frame to frame, so it identifies one.
    pub func: Cell<u32>,
    /// Register zero, or the first argument. Varargs lie between `func` and here. The stack has room for
    /// all the registers of a Lua frame.
    pub base: Sealed<u32>,
    /// The number of results that the caller wants, or [`crate::MULTI`].
    pub wanted: Cell<i32>,
    /// See [`flag`].
    pub flags: Cell<u32>,
    /// What a native frame goes on with when its Rust code is no longer running.
    pub continuation: Cell<Option<Continuation>>,
    /// Two words for the continuation. A Lua frame keeps a count of results here while it closes.
    pub context: Cell<[usize; 2]>,
    /// A protected frame: the slot of the function it calls.
    pub callee: Cell<u32>,
    /// A protected frame: the slot of its message handler, or zero. While it recovers, the status
    /// is in the top byte.
    pub handler: Cell<u32>,
}

impl Frame {
    /// Whether any of `flags` is set.
    #[inline(always)]
    pub fn has(&self, flags: u32) -> bool {
        self.flags.get() & flags != 0
    }

    /// See [`flag::EXTRA_ARGUMENT`].
    pub fn extra_arguments(&self) -> u32 {
        self.flags.get() / flag::EXTRA_ARGUMENT
    }

    #[inline(always)]
    pub(crate) fn set(&self, flags: u32) {
        self.flags.set(self.flags.get() | flags);
    }

    #[inline(always)]
    pub(crate) fn clear(&self, flags: u32) {
        self.flags.set(self.flags.get() & !flags);
    }

    /// Whether it runs a Lua function.
    #[inline(always)]
    pub fn is_lua(&self) -> bool {
        !self.has(flag::NATIVE)
    }

    /// A Lua frame's function.
    #[inline(always)]
    pub fn closure(&self) -> Closure {
        self.closure.get().filter(|_| self.is_lua()).expect("a Lua frame")
    }

    /// The index of the instruction that a Lua frame is running.
    #[inline]
    pub fn current_pc(&self) -> usize {
        self.closure().proto.index_of(self.pc.get()).saturating_sub(1)
    }

    /// Whether a Lua frame's `pc` is in its function. The interpreter's calls leave that of the frame's last user, until
    /// an instruction saves its own.
    pub(crate) fn has_own_pc(&self) -> bool {
        let instructions = self.closure().proto.instructions().as_ptr_range();
        (instructions.start..=instructions.end).contains(&self.pc.get())
    }

    /// The instruction that a Lua frame is running.
    #[inline]
    pub(crate) fn current_insn<'a>(&self) -> &'a Insn {
        &self.closure().proto.instructions()[self.current_pc()]
    }

    /// The instruction that a Lua frame runs next.
    pub(crate) fn next_insn<'a>(&self) -> &'a Insn {
        let proto = self.closure().proto;
        &proto.instructions()[proto.index_of(self.pc.get())]
    }

    /// Moves a Lua frame's `pc` by so many instructions.
    #[inline(always)]
    pub(crate) fn jump(&self, instructions: isize) {
        let pc = self.pc.get().wrapping_offset(instructions);
        assert!(self.closure().proto.instructions().as_ptr_range().contains(&pc));
        self.pc.set(pc);
    }

    /// The slot of the register that an instruction's operand names by its byte offset.
    #[inline(always)]
    pub(crate) fn slot_of(&self, operand: u16) -> usize {
        self.base.get() as usize + usize::from(operand) / size_of::<Value>()
    }

    /// One past a Lua frame's last register.
    #[inline]
    pub fn end(&self) -> usize {
        self.base.get() as usize + usize::from(self.closure().proto.max_stack)
    }

    /// The slots of a Lua frame's varargs.
    #[inline]
    pub fn varargs(&self) -> std::ops::Range<usize> {
        let end = self.base.get() as usize - 1;
        (self.func.get() as usize + 1 + usize::from(self.closure().proto.param_count)).min(end)..end
    }

    /// Whether it runs an internal function.
    #[inline]
    pub(crate) fn is_internal(&self) -> bool {
        self.is_lua() && self.closure().proto.is_internal.get()
    }

    /// Whether it runs a Lua function of which messages may give lines and names.
    pub(crate) fn is_script(&self) -> bool {
        self.is_lua() && !self.is_internal()
    }
}

/// Asks for all of a call's results.
pub const MULTI: i32 = -1;

/// The rest of a native function, after a call that yielded or a yield of its own. The status is
/// `Yield`, or that of the error that its protected call caught.
pub type Continuation = fn(&mut Vm, Status) -> Result<usize>;

/// Two words of a frame. They are stale if it was being pushed, so they are only for comparing.
#[derive(Clone, Copy)]
pub struct TopFrame {
    /// The slot that identifies it.
    pub func: u32,
    /// The address of a Lua frame's next instruction, as last saved.
    pub pc: usize,
}

impl Thread {
    /// Makes the top frame's return a poll for samples, at no cost to other returns: a watermark
    /// that is not the collector's only sends it down the slow path. A signal handler may call this.
    pub fn sample_on_return(self) -> TopFrame {
        let frame = self.frame();
        frame.set(flag::WATERMARK);
        TopFrame { func: frame.func.get(), pc: frame.pc.get().addr() }
    }
}
