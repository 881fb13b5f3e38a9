//! One executed instruction, and a view of it for each meaning that its two wide fields have.

use super::Exec;
use super::profile::Site;
use crate::object::shape::ShapeWord;
use crate::object::table::Field;
use crate::{Sealed, Table, Value};
use std::cell::Cell;
use std::ops::Deref;

/// One instruction. Registers are byte offsets from the frame's base. A call's `b` and `c` are counts
/// plus one.
///
/// Nothing outside this folder touches `data` and `extra`, which mean:
///
/// | Instruction | `data` | `extra` | Read through |
/// |---|---|---|---|
/// | with a constant | its payload | its tag | `constant` |
/// | test | a constant's payload, with its tag in `b` | the jump | `immediate`, `compared_constant`, `jump` |
/// | loop | iterations until hot | the jump | `LoopCounter`, `jump` |
/// | call | its site | | `SiteHolder` |
/// | field access | its site | the cached shape | `FieldLoad`, `FieldStore` |
/// | `NewTable` | the table being sampled | when that was made | `Constructor` |
/// | `Closure` | the first of its captures | the child | `first_capture`, `child` |
///
/// A meaning that is only read as a number is a method. One that is written, or is a pointer, is an
/// `InsnView`: a type that proves which kind of instruction it refers to.
#[repr(C)]
pub struct Insn {
    /// It may be a fused pair; see [`Insn::op`].
    pub(crate) dispatched: Exec,
    pub(crate) k: bool,
    pub(crate) a: u16,
    pub(crate) b: Sealed<u16>,
    pub(crate) c: Sealed<u16>,
    pub(super) data: Cell<u64>,
    pub(super) extra: Cell<u32>,
    /// Tags seen, in the low half, and [`crate::profile::seen`] bits.
    pub profile: Cell<u32>,
}

// SAFETY: zero is `Exec::Data` and `false`, and the other fields are integers.
unsafe impl bytemuck::Zeroable for Insn {}

impl Insn {
    #[inline(always)]
    pub(crate) fn op(&self) -> Exec {
        self.dispatched.unfused()
    }

    #[inline(always)]
    pub(crate) fn note(&self, bits: u32) {
        self.profile.set(self.profile.get() | bits);
    }

    /// Whether its operands reach the top of the stack, which the instruction before it has set.
    #[inline(always)]
    pub(crate) fn takes_top(&self) -> bool {
        matches!(self.op(), Exec::Call | Exec::TailCall | Exec::Return | Exec::SetList) && self.b.get() == 0
    }

    /// `data` and `extra`, which are laid out as a value. They are one only if it has a constant.
    #[inline(always)]
    pub(crate) fn constant_address(&self) -> *const Value {
        std::ptr::from_ref(self).wrapping_byte_add(std::mem::offset_of!(Insn, data)).cast()
    }

    /// The constant of a load, or the one that `SetTable` or `SetI` stores.
    pub(crate) fn constant(&self) -> Option<Value> {
        let has_constant = match self.op() {
            Exec::Load | Exec::LoadAndSkip => true,
            Exec::SetTable | Exec::SetI => self.k,
            _ => false,
        };
        // SAFETY: those are widened with one.
        has_constant.then(|| unsafe { self.constant_unchecked() })
    }

    /// # Safety
    /// It must have been widened with a constant, as loads and arithmetic on one are.
    #[inline(always)]
    pub(crate) unsafe fn constant_unchecked(&self) -> Value {
        // SAFETY: the caller's promise.
        unsafe { Value::read(self.constant_address()) }
    }

    /// The integer operand of `AddI` or of an order test.
    #[inline(always)]
    pub(crate) fn immediate(&self) -> i64 {
        self.data.get() as i64
    }

    /// The tag of the constant that an equality compares with.
    #[inline(always)]
    pub(crate) fn compared_tag(&self) -> u32 {
        self.b.get().into()
    }

    /// The payload of that constant.
    #[inline(always)]
    pub(crate) fn compared_bits(&self) -> u64 {
        self.data.get()
    }

    /// # Safety
    /// It must be an `EqK` or an `EqShort`.
    #[inline(always)]
    pub(crate) unsafe fn compared_constant(&self) -> Value {
        // SAFETY: the instruction was widened from this constant.
        unsafe { Value::from_parts(self.compared_tag(), self.compared_bits()) }
    }

    /// How far a jump, test or loop goes from the next instruction, in bytes.
    #[inline(always)]
    pub(crate) fn jump_bytes(&self) -> isize {
        self.extra.get() as i32 as isize
    }

    /// The same in instructions.
    #[inline(always)]
    pub(crate) fn jump(&self) -> isize {
        self.jump_bytes() / size_of::<Insn>() as isize
    }

    /// Which of its function's children a `Closure` makes a closure of.
    #[inline(always)]
    pub(crate) fn child(&self) -> usize {
        self.extra.get() as usize
    }

    /// Where the flags of a `Closure`'s captures start, among those of its function.
    #[inline(always)]
    pub(super) fn first_capture(&self) -> usize {
        self.data.get() as usize
    }

    /// The shape in the inline cache of a field access, once it has one.
    pub(super) fn cached_shape(&self) -> Option<ShapeWord> {
        let has_cache = FieldLoad::accepts(self.op()) || FieldStore::accepts(self.op());
        Some(ShapeWord(self.extra.get())).filter(|&shape| has_cache && shape != ShapeWord::NONE)
    }

    /// The site of a field access or a call, once it has one.
    #[inline(always)]
    pub fn site(&self) -> Option<&Site> {
        SiteHolder::of(self)?.site()
    }

    /// Sets how many more iterations the loop that this instruction counts runs before the JIT is
    /// asked again.
    pub fn set_countdown(&self, iterations: u32) {
        if let Some(counter) = LoopCounter::of(self) {
            counter.0.data.set(iterations.into());
        }
    }
}

/// A reference to an instruction that is known to be of a certain kind.
pub(crate) trait InsnView<'a>: Sized {
    /// Whether this operation is of that kind.
    fn accepts(op: Exec) -> bool;

    /// # Safety
    /// The instruction must be of that kind.
    unsafe fn of_unchecked(insn: &'a Insn) -> Self;

    #[inline(always)]
    fn of(insn: &'a Insn) -> Option<Self> {
        // SAFETY: just checked.
        Self::accepts(insn.op()).then(|| unsafe { Self::of_unchecked(insn) })
    }
}

macro_rules! views {
    ($($(#[$doc:meta])* $view:ident: $($op:ident)|*;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub(crate) struct $view<'a>(pub(super) &'a Insn);

        impl<'a> InsnView<'a> for $view<'a> {
            #[inline(always)]
            fn accepts(op: Exec) -> bool {
                matches!(op, $(Exec::$op)|*)
            }

            #[inline(always)]
            unsafe fn of_unchecked(insn: &'a Insn) -> Self {
                debug_assert!(Self::accepts(insn.op()));
                Self(insn)
            }
        }

        impl Deref for $view<'_> {
            type Target = Insn;

            #[inline(always)]
            fn deref(&self) -> &Insn {
                self.0
            }
        }
    )*};
}

views! {
    /// An instruction that may have a [`Site`]. That of a `TForCall` is in its `TForLoop`.
    SiteHolder: GetTabUp | GetField | Method | SetTabUp | SetField | Call | TailCall | TForLoop;
    /// A load under a constant key. Its inline cache is a shape, and in `c` the offset of a slot of it.
    FieldLoad: GetTabUp | GetField | Method;
    /// A store under a constant key. Its inline cache is a shape, and in `b` the offset of a slot of it.
    FieldStore: SetTabUp | SetField;
    /// The instruction that counts a loop's iterations.
    LoopCounter: Loop | ForLoop | TForCall;
    /// A `NewTable`; see [`super::constructor`].
    Constructor: NewTable;
}

impl<'a> SiteHolder<'a> {
    #[inline(always)]
    pub fn site(self) -> Option<&'a Site> {
        // SAFETY: `data` is zero, or points to a site that the instruction's `Code` owns.
        unsafe { (self.data.get() as usize as *const Site).as_ref() }
    }
}

impl<'a> FieldLoad<'a> {
    #[inline(always)]
    pub fn holder(self) -> SiteHolder<'a> {
        SiteHolder(self.0)
    }

    /// The field that it loads, if the table has the cached shape.
    #[inline(always)]
    pub fn cached_field(self, table: Table) -> Option<Field> {
        // SAFETY: the cache holds a slot of that shape.
        (table.shape.get().0 == self.extra.get()).then(|| unsafe { Field::at_offset(table, self.c.get()) })
    }

    /// Caches a field, if the instruction has a site: the collector looks for cached shapes only in
    /// functions that have one.
    #[inline(always)]
    pub fn cache(self, field: Field) {
        if self.holder().site().is_some() {
            self.extra.set(field.shape().0);
            self.c.set(field.offset());
        }
    }
}

impl<'a> FieldStore<'a> {
    #[inline(always)]
    pub fn holder(self) -> SiteHolder<'a> {
        SiteHolder(self.0)
    }

    /// The field that it stores into, if the table has the cached shape.
    #[inline(always)]
    pub fn cached_field(self, table: Table) -> Option<Field> {
        // SAFETY: the cache holds a slot of that shape.
        (table.shape.get().0 == self.extra.get()).then(|| unsafe { Field::at_offset(table, self.b.get()) })
    }

    /// As [`FieldLoad::cache`].
    pub fn cache(self, field: Field) {
        if self.holder().site().is_some() {
            self.extra.set(field.shape().0);
            self.b.set(field.offset());
        }
    }
}

impl LoopCounter<'_> {
    /// Counts an iteration; true if the loop is hot.
    #[inline(always)]
    pub fn count(self) -> bool {
        let Some(left) = self.data.get().checked_sub(1) else { return true };
        self.data.set(left);
        false
    }
}

const _: () = assert!(size_of::<Insn>() == 24);
