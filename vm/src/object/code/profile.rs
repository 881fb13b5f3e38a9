//! What the interpreter learns about each instruction, for its own caches and for the JIT.
//!
//! Every pointer here is weak: a collection forgets the cases and targets that have died.

use super::Insn;
use crate::object::shape::{ShapeWord, Shapes};
use crate::object::table::Transition;
use crate::object::value::tag;
use crate::{Builtin, Liveness, Proto, Str, Table, Value};
use std::cell::{Cell, Ref, RefCell};

/// The upper half of [`Insn::profile`]. The lower half holds the tags of a load's or a call's first
/// result, of an equality's operands, or of a stored value.
#[allow(missing_docs)]
pub mod seen {
    /// Arithmetic, order and numeric `for`: the types of the two operands.
    pub const INT_INT: u32 = 1 << 16;
    pub const FLOAT_FLOAT: u32 = 1 << 17;
    pub const INT_FLOAT: u32 = 1 << 18;
    pub const FLOAT_INT: u32 = 1 << 19;
    pub const STRINGS: u32 = 1 << 20;
    /// Indexing with a variable or integer key: within the array part, or for a store the border.
    pub const ARRAY: u32 = 1 << 16;
    /// A load that found nil in the array part, or a store that extended the border.
    pub const EDGE: u32 = 1 << 17;
    /// Any other integer key.
    pub const OTHER_INT: u32 = 1 << 18;
    /// A key that is neither integer nor string.
    pub const OTHER_KEY: u32 = 1 << 19;
    /// Length: the table was holey.
    pub const HOLES: u32 = 1 << 17;
    /// Indexing: the table had a metatable when that mattered.
    pub const METATABLE: u32 = 1 << 22;
    /// Calls and varargs: this bit shifted by the number of results, up to `MANY_RESULTS`.
    pub const RESULTS: u32 = 1 << 16;
    pub const MANY_RESULTS: usize = 4;
    /// Anything: a metamethod, or an operand of an unusual type.
    pub const OTHER: u32 = 1 << 21;
    /// Tests and loops: the jump was taken, or was not.
    pub const JUMPED: u32 = 1 << 23;
    pub const FELL: u32 = 1 << 24;
    /// Run at least once, for instructions that record nothing else.
    pub const RUN: u32 = 1 << 25;
    /// Set by the JIT: guards here failed although the profile had nothing new to tell.
    pub const GENERIC: u32 = 1 << 26;
    /// Set by the JIT on a loop's counter: a guard on entry failed, once or twice.
    pub const HOISTED_BADLY: u32 = 1 << 27;
    pub const NEVER_HOIST: u32 = 1 << 28;
}

/// A site with more cases or targets than this is megamorphic.
pub const MAX_CASES: usize = 8;

/// One kind of receiver seen by a field access, or of operand by an operator.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    /// The receiver's shape.
    pub shape: ShapeWord,
    /// A store: the shape afterwards.
    pub next: ShapeWord,
    /// A store: the slot.
    pub slot: u8,
    /// The receiver itself had the field, at least once.
    pub hit: bool,
    /// It did not, at least once.
    pub missed: bool,
    /// The shape of the metatable consulted, less [`ShapeWord::WATCHED`].
    pub meta_shape: ShapeWord,
    /// That metatable, if it was always the same.
    pub metatable: Option<Table>,
    /// The metamethod found there.
    pub handler: Value,
    /// `shape`, `next` and `slot` are those of a [`Transition`].
    is_transition: bool,
}

/// A case that has just been seen, for a site to record.
#[derive(Clone, Copy)]
pub(crate) struct Observation(Case);

impl Observation {
    /// A load found its key in the receiver.
    #[inline]
    pub fn hit(shape: ShapeWord) -> Self {
        Self(Case {
            shape,
            next: shape,
            slot: 0,
            hit: true,
            missed: false,
            meta_shape: ShapeWord::EMPTY,
            metatable: None,
            handler: Value::NIL,
            is_transition: false,
        })
    }

    /// A load did not, and went on to `handler`.
    #[inline]
    pub fn miss(shape: ShapeWord, metatable: Option<Table>, handler: Value) -> Self {
        let meta_shape =
            metatable.map_or(ShapeWord::EMPTY, |meta| meta.shape.get().without(ShapeWord::WATCHED));
        Self(Case { hit: false, missed: true, meta_shape, metatable, handler, ..Self::hit(shape).0 })
    }

    /// A store went to a slot.
    pub fn store(transition: Transition) -> Self {
        let Transition { from, to, slot } = transition;
        Self(Case { next: to, slot, is_transition: true, ..Self::hit(from).0 })
    }

    /// A store went to the hash part.
    pub fn hashed_store(shape: ShapeWord) -> Self {
        Self(Case { hit: false, ..Self::hit(shape).0 })
    }

    /// An operator found `handler` in the metatable of its first or second operand. The case has that
    /// `side`, 0 or 1, as its slot, and in its shape so that the sides do not merge.
    pub fn operator(side: u8, metatable: Table, handler: Value) -> Self {
        let shape = ShapeWord(u32::from(side) * ShapeWord::OPEN);
        Self(Case { slot: side, ..Self::miss(shape, Some(metatable), handler).0 })
    }

    /// Whether it may point to an object.
    pub fn has_pointers(self) -> bool {
        self.0.missed
    }
}

/// One thing that a call has called.
#[derive(Clone, Copy)]
pub enum Target {
    /// Some closure of this function.
    Lua(Proto),
    /// A library function.
    Builtin(&'static Builtin),
    /// A native closure, a C function, or a value with `__call`.
    Other,
}

/// The part of a profile that does not fit in its instruction.
#[derive(Default)]
pub struct Site {
    /// The key of a field access.
    pub key: Option<Str>,
    /// The identity of the last target.
    pub(crate) last: Cell<u64>,
    /// The number of calls made.
    pub count: Cell<u32>,
    /// The tags of the first arguments given to intrinsics.
    pub arguments: [Cell<u16>; 3],
    /// There were more cases or targets than are listed.
    pub megamorphic: Cell<bool>,
    /// The cases, in order of appearance.
    pub cases: Cases,
    /// The targets, in order of appearance.
    pub targets: RefCell<Vec<Target>>,
}

/// A site's cases. The interpreter repeats their stores without a check, so others may only read them.
#[derive(Default)]
pub struct Cases(RefCell<Vec<Case>>);

impl Cases {
    /// The cases so far.
    pub fn borrow(&self) -> Ref<'_, Vec<Case>> {
        self.0.borrow()
    }
}

impl Site {
    pub(super) fn new(key: Option<Str>) -> Self {
        Self { key, ..Self::default() }
    }

    /// What a store here has done to a table of this shape.
    #[inline(always)]
    pub(crate) fn transition_from(&self, shape: ShapeWord) -> Option<Transition> {
        let cases = self.cases.borrow();
        let case = cases.iter().find(|case| case.shape == shape && case.is_transition)?;
        Some(Transition { from: shape, to: case.next, slot: case.slot })
    }

    /// Lists a case that did not merge; see [`Site::list`].
    pub(crate) fn add_case(&self, Observation(case): Observation, admit: impl FnOnce(usize) -> bool) -> bool {
        self.list(&self.cases.0, case, admit)
    }

    /// Lists a target that is not listed; see [`Site::list`].
    pub(crate) fn add_target(&self, target: Target, admit: impl FnOnce(usize) -> bool) -> bool {
        self.list(&self.targets, target, admit)
    }

    /// Adds to one of the lists, and tells whether it did. If that is full, or `admit` refuses the bytes
    /// that it would take, the site becomes megamorphic instead.
    fn list<T>(&self, list: &RefCell<Vec<T>>, item: T, admit: impl FnOnce(usize) -> bool) -> bool {
        let mut list = list.borrow_mut();
        let has_room = list.len() < list.capacity()
            || (list.len() < MAX_CASES && admit(size_of::<T>()) && list.try_reserve_exact(1).is_ok());
        if has_room {
            list.push(item);
        } else {
            self.megamorphic.set(true);
        }
        has_room
    }

    /// Merges a case in; false if it is not like any that is listed.
    #[inline]
    pub(crate) fn merge(&self, Observation(new): Observation) -> bool {
        let mut cases = self.cases.0.borrow_mut();
        let same = |case: &&mut Case| {
            case.shape == new.shape
                && case.meta_shape == new.meta_shape
                && case.handler.is_identical(new.handler)
        };
        let Some(case) = cases.iter_mut().find(same) else { return false };
        case.hit |= new.hit;
        case.missed |= new.missed;
        if case.metatable != new.metatable {
            case.metatable = None;
        }
        true
    }

    fn forget_dead(&self, liveness: Liveness) {
        self.cases.0.borrow_mut().retain_mut(|case| {
            case.metatable = case.metatable.filter(|&meta| liveness.is_live(meta));
            case.handler.as_object().is_none_or(|handler| liveness.is_live(handler))
        });
        self.targets
            .borrow_mut()
            .retain(|target| !matches!(*target, Target::Lua(proto) if !liveness.is_live(proto)));
        self.last.set(0);
    }
}

/// What tells one target from another.
#[inline(always)]
pub(crate) fn target_identity(callee: Value) -> u64 {
    match callee.as_closure() {
        Some(closure) => closure.proto.address(),
        None if callee.tag() == tag::BUILTIN => callee.bits(),
        None => 1,
    }
}

impl Proto {
    pub(crate) fn forget_dead(self, liveness: Liveness) {
        self.has_new_pointers.set(false);
        for shared in self.shared_upvalues.get().into_iter().flatten() {
            shared.set(shared.get().filter(|&upvalue| liveness.is_live(upvalue)));
        }
        self.sole_closure.set(self.sole_closure.get().filter(|&closure| liveness.is_live(closure)));
        if let Some(code) = self.code() {
            for site in code.sites.borrow().iter() {
                site.forget_dead(liveness);
            }
        }
    }

    /// Caches do keep shapes, so that an index never comes to mean another shape.
    pub(crate) fn mark_cached_shapes(self, shapes: &mut Shapes) {
        let Some(code) = self.code().filter(|code| !code.sites.borrow().is_empty()) else { return };
        for site in code.sites.borrow().iter() {
            for case in site.cases.borrow().iter() {
                shapes.mark(case.shape);
                shapes.mark(case.next);
                shapes.mark(case.meta_shape);
            }
        }
        for shape in code.instructions.iter().filter_map(Insn::cached_shape) {
            shapes.mark(shape);
        }
    }
}
