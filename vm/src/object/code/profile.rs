//! What the interpreter learns about each instruction, for its own caches and for the JIT.
//!
//! Every pointer here is weak: a collection forgets the cases and targets that have died.

use super::Insn;
use super::route::{Route, Shortcut};
use crate::object::shape::{ShapeWord, Shapes};
use crate::object::table::{Field, Transition};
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
    /// Both were strings. For an equality, ones that had to be compared by their bytes.
    pub const STRINGS: u32 = 1 << 20;
    /// Indexing with a variable or integer key: within the array part, or for a store the border.
    pub const ARRAY: u32 = 1 << 16;
    /// A load that found nil in the array part, or a store that extended the border.
    pub const EDGE: u32 = 1 << 17;
    /// Any other integer key.
    pub const OTHER_INT: u32 = 1 << 18;
    /// A key that is neither integer nor string.
    pub const OTHER_KEY: u32 = 1 << 19;
    /// A key that was a float with an integer's value, and is counted among the integers too.
    pub const FLOAT_KEY: u32 = 1 << 29;
    /// Indexing with a variable key, and stepping `next`: a key was found in a slot, or in the hash part.
    pub const IN_SLOTS: u32 = 1 << 30;
    pub const IN_HASH: u32 = 1 << 31;
    /// Length: the table was holey.
    pub const HOLES: u32 = 1 << 17;
    /// Indexing: the table had a metatable when that mattered.
    pub const METATABLE: u32 = 1 << 22;
    /// Calls and varargs: this bit shifted by the number of results, up to `MANY_RESULTS`.
    pub const RESULTS: u32 = 1 << 16;
    pub const MANY_RESULTS: usize = 4;
    /// Anything: a metamethod, or an operand of an unusual type. For a call, a frameless form declined.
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
    /// Likewise: an array that it took as uniform was not.
    pub const MIXED: u32 = 1 << 29;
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
    route: Route,
}

/// How far a load got by its site's cases.
pub(crate) enum Repeated {
    /// To a slot of the receiver that is not nil.
    Own(Field),
    Value(Value),
    /// To this `__index`, from which the search goes on.
    Handler(Value),
}

impl Case {
    /// # Safety
    /// `table` must have the case's shape.
    #[inline(always)]
    unsafe fn repeat_load(&self, table: Table, key: Str, shortcut: &Cell<Shortcut>) -> Option<Repeated> {
        // SAFETY: each slot of the route is used only with the shape, or the very table, that had it.
        let field =
            |table, slot: Option<u8>| slot.map(|slot| unsafe { Field::new_unchecked(table, slot.into()) });
        let slot = field(table, self.route.own);
        let own = slot.map_or_else(|| table.get_open(key), Field::get);
        if !own.is_nil() {
            return self.hit.then(|| slot.map_or(Repeated::Value(own), Repeated::Own));
        }
        let Some(metatable) = table.metatable() else { return self.missed.then_some(Repeated::Value(own)) };
        let meta_shape = metatable.shape.get().without(ShapeWord::WATCHED);
        if !self.missed
            || meta_shape != self.meta_shape
            || self.metatable.is_some_and(|seen| seen != metatable)
        {
            return None;
        }
        let handler = match field(metatable, self.route.index) {
            Some(index) => index.get(),
            None if meta_shape.has(ShapeWord::OPEN) => return None,
            None => Value::NIL,
        };
        if !handler.is_identical(self.handler) {
            return None;
        }
        let Some(class) = handler.as_table() else { return Some(Repeated::Handler(handler)) };
        // The collector knows only of a metatable that the case lists.
        if let (Some(_), Some(new)) = (self.metatable, self.route.shortcut(table, class)) {
            shortcut.set(new);
        }
        // SAFETY: it is the case's handler.
        let value = unsafe { self.route.follow(class) };
        Some(value.map_or(Repeated::Handler(handler), Repeated::Value))
    }
}

/// A case that has just been seen, for a site to record.
#[derive(Clone, Copy)]
pub(crate) struct Observation(Case);

impl Observation {
    /// A load found its key in `table`, whose slot for it is `own` if it has one.
    #[inline]
    pub fn own(table: Table, own: Option<Field>) -> Self {
        let route = Route::new(own, None);
        Self(Case { route, ..Self::hit(table.shape.get()).0 })
    }

    /// A load did not, and went on to `handler`.
    #[inline]
    pub fn inherited(shapes: &Shapes, table: Table, key: Str, handler: Value) -> Self {
        let index = table.metatable().and_then(|meta| meta.index_field(shapes));
        let mut route = Route::new(table.field(shapes, key), index);
        if let Some(class) = handler.as_table() {
            route.add_inheritance(shapes, class, key);
        }
        Self(Case { route, ..Self::miss(table.shape.get(), table.metatable(), handler).0 })
    }

    #[inline]
    fn hit(shape: ShapeWord) -> Self {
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
            route: Route::default(),
        })
    }

    #[inline]
    fn miss(shape: ShapeWord, metatable: Option<Table>, handler: Value) -> Self {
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
    /// A table, by its `__call`.
    Table,
    /// A native closure, a C function, or another value with `__call`.
    Other,
}

impl Target {
    /// What a value is as a callee.
    #[inline(always)]
    pub(crate) fn of(callee: Value) -> Self {
        match (callee.as_closure(), callee.as_builtin()) {
            (Some(closure), _) => Target::Lua(closure.proto),
            (_, Some(builtin)) => Target::Builtin(builtin),
            _ if callee.is(tag::TABLE) => Target::Table,
            _ => Target::Other,
        }
    }

    /// What tells it from another. It is never zero.
    #[inline(always)]
    pub(crate) fn identity(self) -> u64 {
        match self {
            Target::Lua(proto) => proto.address(),
            Target::Builtin(builtin) => Value::from(builtin).bits(),
            Target::Table => 1,
            Target::Other => 2,
        }
    }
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
    /// A case has been forgotten because its metamethod died.
    has_lost_case: Cell<bool>,
    shortcut: Cell<Shortcut>,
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

    /// The first that `test` gives for one of the cases. It must change none.
    #[inline(always)]
    fn find_case<T>(&self, mut test: impl FnMut(&Case) -> Option<T>) -> Option<T> {
        // SAFETY: the borrow ends here, and the callers' tests only read.
        for case in unsafe { self.cases.0.try_borrow_unguarded() }.ok()? {
            if let found @ Some(_) = test(case) {
                return found;
            }
        }
        None
    }

    /// If a store here has met a table of this shape: what it did to a slot, or else that it used the hash part.
    #[inline(always)]
    pub(crate) fn store_into(&self, shape: ShapeWord) -> Option<Option<Transition>> {
        let transition = |case: &Case| Transition { from: shape, to: case.next, slot: case.slot };
        self.find_case(|case| (case.shape == shape).then(|| case.is_transition.then(|| transition(case))))
    }

    /// Repeats the latest load of an inherited field, if `table` is like that one's.
    #[inline(always)]
    pub(crate) fn take_shortcut(&self, table: Table) -> Option<Value> {
        self.shortcut.get().follow(table)
    }

    /// Repeats a load of the site's `key`, if the cases would learn nothing from it.
    #[inline(always)]
    pub(crate) fn repeat_load(&self, table: Table, key: Str) -> Option<Repeated> {
        let shape = table.shape.get();
        self.find_case(
            #[inline(always)]
            |case| {
                if case.shape != shape {
                    return None;
                }
                // SAFETY: just checked.
                unsafe { case.repeat_load(table, key, &self.shortcut) }
            },
        )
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
        // A metatable without fields has the shape that a hit lists for none, so the two may merge.
        case.route = if new.missed { new.route } else { case.route };
        case.hit |= new.hit;
        case.missed |= new.missed;
        if case.metatable != new.metatable {
            self.shortcut.take();
            case.metatable = None;
        }
        true
    }

    fn forget_dead(&self, liveness: Liveness) {
        self.shortcut.take();
        let mut has_lost = false;
        self.cases.0.borrow_mut().retain_mut(|case| {
            case.metatable = case.metatable.filter(|&meta| liveness.is_live(meta));
            let is_live = case.handler.as_object().is_none_or(|handler| liveness.is_live(handler));
            has_lost |= !is_live;
            is_live
        });
        // Classes that come and go are too many to list, although the list never fills.
        if has_lost && self.has_lost_case.replace(true) {
            self.megamorphic.set(true);
        }
        self.targets
            .borrow_mut()
            .retain(|target| !matches!(*target, Target::Lua(proto) if !liveness.is_live(proto)));
        self.last.set(0);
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
                case.route.mark_shapes(shapes);
            }
        }
        for shape in code.instructions.iter().filter_map(Insn::cached_shape) {
            shapes.mark(shape);
        }
    }
}
