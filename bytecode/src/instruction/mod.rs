//! The instruction set and its 32-bit encoding. They are Lua 5.4's, with two more operations for Lua 5.5.
//!
//! ```text
//! bit   31      24 23      16 15 14      7 6     0
//! Abc   |    C    |    B    | k |    A    |  op  |
//! ABx   |           Bx          |    A    |  op  |
//! Ax    |                Ax               |  op  |
//! ```
//!
//! The signed operands `sB`, `sC`, `sBx` and `sJ` are the same fields with a bias. Jump offsets
//! count from the following instruction.

mod events;
mod operations;

use std::fmt;

pub use events::Event;
pub use operations::{Format, Op, Operand};

/// The largest `A`, `B` or `C`.
pub const MAX_BYTE: usize = 0xff;
/// The largest `Bx`.
pub const MAX_BX: usize = (1 << 17) - 1;
/// The largest `Ax`.
pub const MAX_AX: usize = (1 << 25) - 1;
/// What is added to `sB` and `sC` to store them.
pub const BIAS_BYTE: i32 = (MAX_BYTE >> 1) as i32;
/// What is added to `sBx` to store it.
pub const BIAS_BX: i32 = (MAX_BX >> 1) as i32;
/// What is added to `sJ` to store it.
pub const BIAS_J: i32 = (MAX_AX >> 1) as i32;

/// One encoded instruction.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Instruction(pub u32);

impl Instruction {
    /// Encodes the `Abc` format.
    #[inline]
    pub const fn abck(op: Op, a: usize, b: usize, c: usize, k: bool) -> Self {
        debug_assert!(a <= MAX_BYTE && b <= MAX_BYTE && c <= MAX_BYTE);
        Self(op as u32 | (a << 7 | (k as usize) << 15 | b << 16 | c << 24) as u32)
    }

    /// Encodes the `Abc` format with `k` clear.
    #[inline]
    pub const fn abc(op: Op, a: usize, b: usize, c: usize) -> Self {
        Self::abck(op, a, b, c, false)
    }

    /// Encodes the `ABx` format.
    #[inline]
    pub const fn abx(op: Op, a: usize, bx: usize) -> Self {
        debug_assert!(a <= MAX_BYTE && bx <= MAX_BX);
        Self(op as u32 | (a << 7 | bx << 15) as u32)
    }

    /// Encodes the `AsBx` format.
    #[inline]
    pub const fn asbx(op: Op, a: usize, sbx: i32) -> Self {
        Self::abx(op, a, (sbx + BIAS_BX) as usize)
    }

    /// Encodes an `ExtraArg`.
    #[inline]
    pub const fn extra_arg(ax: usize) -> Self {
        debug_assert!(ax <= MAX_AX);
        Self(Op::ExtraArg as u32 | (ax as u32) << 7)
    }

    /// Encodes a `Jmp`.
    #[inline]
    pub const fn jump(offset: i32) -> Self {
        Self(Op::Jmp as u32 | ((offset + BIAS_J) as u32) << 7)
    }

    /// Whether the opcode names an operation.
    #[inline]
    pub const fn is_valid(self) -> bool {
        ((self.0 & 0x7f) as usize) < Op::ALL.len()
    }

    /// The operation. An opcode that is not [valid](Self::is_valid) reads as `ExtraArg`.
    #[inline]
    pub const fn op(self) -> Op {
        Op::from_opcode((self.0 & 0x7f) as u8)
    }

    /// The operand `A`.
    #[inline]
    pub const fn a(self) -> usize {
        (self.0 >> 7 & 0xff) as usize
    }

    /// The operand `B`.
    #[inline]
    pub const fn b(self) -> usize {
        (self.0 >> 16 & 0xff) as usize
    }

    /// The operand `C`.
    #[inline]
    pub const fn c(self) -> usize {
        (self.0 >> 24) as usize
    }

    /// The operand `k`.
    #[inline]
    pub const fn k(self) -> bool {
        self.0 & 1 << 15 != 0
    }

    /// The operand `Bx`.
    #[inline]
    pub const fn bx(self) -> usize {
        (self.0 >> 15) as usize
    }

    /// The operand `Ax`.
    #[inline]
    pub const fn ax(self) -> usize {
        (self.0 >> 7) as usize
    }

    /// The operand `sB`.
    #[inline]
    pub const fn sb(self) -> i32 {
        self.b() as i32 - BIAS_BYTE
    }

    /// The operand `sC`.
    #[inline]
    pub const fn sc(self) -> i32 {
        self.c() as i32 - BIAS_BYTE
    }

    /// The operand `sBx`.
    #[inline]
    pub const fn sbx(self) -> i32 {
        self.bx() as i32 - BIAS_BX
    }

    /// The operand `sJ`.
    #[inline]
    pub const fn sj(self) -> i32 {
        self.ax() as i32 - BIAS_J
    }

    /// Where a `Jmp` or loop instruction at `pc` goes when it branches.
    ///
    /// In unverified code the result may lie anywhere; a negative one wraps around.
    #[inline]
    pub const fn target(self, pc: usize) -> Option<usize> {
        let offset = match self.op() {
            Op::Jmp => self.sj() as isize,
            Op::ForLoop | Op::TForLoop => -(self.bx() as isize),
            Op::ForPrep => self.bx() as isize + 1,
            Op::TForPrep => self.bx() as isize,
            _ => return None,
        };
        Some((pc + 1).wrapping_add_signed(offset))
    }

    /// Whether it leaves a variable number of values that end at the stack top.
    #[inline]
    pub const fn sets_top(self) -> bool {
        match self.op() {
            Op::Call | Op::Vararg => self.c() == 0,
            Op::TailCall => true,
            _ => false,
        }
    }

    /// Whether it takes the values up to the stack top.
    #[inline]
    pub const fn uses_top(self) -> bool {
        matches!(self.op(), Op::Call | Op::TailCall | Op::Return | Op::SetList) && self.b() == 0
    }

    /// Whether an `ExtraArg` follows it.
    #[inline]
    pub const fn has_extra_arg(self) -> bool {
        match self.op() {
            Op::LoadKX | Op::NewTable => true,
            Op::SetList => self.k(),
            _ => false,
        }
    }

    /// The fields `A`, `B` and `C` with their meanings.
    #[inline]
    pub(crate) fn fields(self) -> impl Iterator<Item = (Operand, usize)> {
        self.op().operands().into_iter().zip([self.a(), self.b(), self.c()])
    }

    /// Whether its operand of this kind is a register.
    #[inline]
    pub fn names_register(self, operand: Operand) -> bool {
        operand == Operand::Register || (operand == Operand::Either && !self.k())
    }

    /// The metamethod that it may call. Arithmetic leaves that to the instruction after it.
    pub fn event(self) -> Option<Event> {
        Some(match self.op() {
            Op::GetTabUp | Op::GetTable | Op::GetI | Op::GetField | Op::Method => Event::Index,
            Op::SetTabUp | Op::SetTable | Op::SetI | Op::SetField => Event::NewIndex,
            Op::MmBin | Op::MmBinI | Op::MmBinK => *Event::ALL.get(self.c())?,
            Op::Unm => Event::Unm,
            Op::BNot => Event::BNot,
            Op::Len => Event::Len,
            Op::Concat => Event::Concat,
            Op::Eq => Event::Eq,
            Op::Lt | Op::LtI | Op::GtI => Event::Lt,
            Op::Le | Op::LeI | Op::GeI => Event::Le,
            Op::Close | Op::Return => Event::Close,
            _ => return None,
        })
    }

    #[inline]
    fn set_field(&mut self, shift: u32, max: usize, value: usize) {
        debug_assert!(value <= max);
        self.0 = self.0 & !((max as u32) << shift) | (value as u32) << shift;
    }

    /// Replaces the operation.
    #[inline]
    pub fn set_op(&mut self, op: Op) {
        self.set_field(0, 0x7f, op as usize);
    }

    /// Replaces `A`.
    #[inline]
    pub fn set_a(&mut self, a: usize) {
        self.set_field(7, MAX_BYTE, a);
    }

    /// Replaces `B`.
    #[inline]
    pub fn set_b(&mut self, b: usize) {
        self.set_field(16, MAX_BYTE, b);
    }

    /// Replaces `C`.
    #[inline]
    pub fn set_c(&mut self, c: usize) {
        self.set_field(24, MAX_BYTE, c);
    }

    /// Replaces `k`.
    #[inline]
    pub fn set_k(&mut self, k: bool) {
        self.set_field(15, 1, usize::from(k));
    }

    /// Replaces `Bx`.
    #[inline]
    pub fn set_bx(&mut self, bx: usize) {
        self.set_field(15, MAX_BX, bx);
    }
}

impl fmt::Debug for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, a) = (self.op().name(), self.a());
        match self.op().format() {
            Format::Abc => {
                let k = if self.k() { "k" } else { "" };
                write!(f, "{name} {a} {} {}{k}", self.b(), self.c())
            }
            Format::ABx => write!(f, "{name} {a} {}", self.bx()),
            Format::AsBx => write!(f, "{name} {a} {}", self.sbx()),
            Format::Ax => write!(f, "{name} {}", self.ax()),
            Format::Sj => write!(f, "{name} {}", self.sj()),
        }
    }
}
