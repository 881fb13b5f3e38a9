//! The executed form of a function: its bytecode widened, one instruction for one, with operands
//! decoded and room for caches and profiles.

pub mod constructor;
pub mod profile;

mod widen;

pub use widen::LARGE_FUNCTION;
pub(crate) use widen::widen_rarely;

use crate::object::code::profile::Site;
use crate::{Upvalue, Value};
use std::cell::{Cell, OnceCell, RefCell};

/// What the interpreter dispatches on. Most are an [`Op`], or one specialised by its constant.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
#[rustfmt::skip]
pub(crate) enum Exec {
    /// An instruction that was not widened; see `is_data`.
    #[expect(dead_code, reason = "it is what zeroed memory holds")]
    Data = 0,
    Move, Load, LoadAndSkip, LoadNil, GetUpval, SetUpval,
    GetTabUp, GetTable, GetI, GetField, Method, SetTabUp, SetTable, SetI, SetField, NewTable,
    AddI, AddK, SubK, MulK, ModK, PowK, DivK, IDivK, BAndK, BOrK, BXorK, ShrK, ShlOfK,
    Add, Sub, Mul, Mod, Pow, Div, IDiv, BAnd, BOr, BXor, Shl, Shr,
    Unm, BNot, Not, Len, Concat, Close, Tbc, Jmp, Loop,
    Eq, Lt, Le, EqTag, EqShort, EqK, LtI, LeI, GtI, GeI, Test, TestSet,
    Call, TailCall, Return, Return0, Return1, ForLoop, ForPrep, TForPrep, TForCall, TForLoop,
    SetList, Closure, Vararg, VarargPrep,
    /// An argument of the instruction before; verified never to be reached.
    Operand,
}

/// One instruction. Registers are byte offsets from the frame's base, and jumps byte offsets from
/// the next instruction.
///
/// | Instruction | `data` | `extra` | Other |
/// |---|---|---|---|
/// | with a constant | its payload | its tag | |
/// | field access | its site | the cached shape | the cached slot in place of the key |
/// | call | its site | | `b` and `c` are counts plus one |
/// | test | a constant's payload | the jump | a constant's tag in `b` |
/// | loop | iterations until hot | the jump | |
/// | `NewTable` | | | see [`crate::constructor`] |
/// | `Closure` | the first of its captures | the child | |
#[repr(C)]
pub struct Insn {
    pub(crate) op: Exec,
    pub(crate) k: bool,
    pub(crate) a: u16,
    pub(crate) b: Cell<u16>,
    pub(crate) c: Cell<u16>,
    pub(crate) data: Cell<u64>,
    pub(crate) extra: Cell<u32>,
    /// Tags seen, in the low half, and [`crate::profile::seen`] bits.
    pub profile: Cell<u32>,
}

// SAFETY: zero is `Exec::Data` and `false`, and the other fields are integers.
unsafe impl bytemuck::Zeroable for Insn {}

impl Insn {
    #[inline(always)]
    pub(crate) fn note(&self, bits: u32) {
        self.profile.set(self.profile.get() | bits);
    }

    /// `data` and `extra`, which are laid out as a value.
    #[inline(always)]
    pub(crate) fn constant(&self) -> *const Value {
        std::ptr::from_ref(self).wrapping_byte_add(std::mem::offset_of!(Insn, data)).cast()
    }

    /// The site of a field access, call or operator, once it has one.
    #[inline(always)]
    pub fn site(&self) -> Option<&Site> {
        use Exec::*;
        let has_site = matches!(
            self.op,
            GetTabUp
                | GetField
                | Method
                | SetTabUp
                | SetField
                | Call
                | TailCall
                | Operand
                | TForLoop
                | Unm
                | Len
        );
        // SAFETY: in those, `data` is zero or points to a site that the same `Code` owns.
        if has_site { unsafe { self.site_unchecked() } } else { None }
    }

    /// # Safety
    /// The instruction must be of a kind that has a site.
    #[inline(always)]
    pub(crate) unsafe fn site_unchecked(&self) -> Option<&Site> {
        // SAFETY: the caller's promise.
        unsafe { (self.data.get() as usize as *const Site).as_ref() }
    }

    /// Sets how many more iterations the loop that this instruction counts runs before the JIT is
    /// asked again.
    pub fn set_countdown(&self, iterations: u32) {
        if matches!(self.op, Exec::Loop | Exec::ForLoop | Exec::TForCall) {
            self.data.set(iterations.into());
        }
    }
}

/// A function's instructions, and what they point to.
pub struct Code {
    /// One for each of the source's.
    pub instructions: Box<[Insn]>,
    /// The flags of the upvalues that each `Closure` instruction may create.
    captures: OnceCell<Vec<u8>>,
    #[expect(clippy::vec_box, reason = "instructions point to the sites")]
    pub(crate) sites: RefCell<Vec<Box<Site>>>,
}

impl Code {
    /// The [`Upvalue`] flags of capture `index` of a `Closure` instruction.
    #[inline]
    pub fn capture_flags(&self, closure: &Insn, index: usize) -> u8 {
        let flags = self.captures.get().and_then(|flags| flags.get(closure.data.get() as usize + index));
        flags.copied().unwrap_or(Upvalue::ASSIGNED)
    }
}

const _: () = assert!(size_of::<Insn>() == 24);
