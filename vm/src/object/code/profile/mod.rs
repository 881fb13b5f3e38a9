//! What the interpreter learns about each instruction, for its own caches and for the JIT.
//!
//! Every pointer here is weak: a collection forgets the cases and targets that have died.

mod case;
mod route;
pub mod seen;

pub use case::Case;
pub(crate) use case::{Observation, Repeated};

use super::Insn;
use crate::object::shape::{ShapeWord, Shapes};
use crate::object::table::Transition;
use crate::object::value::tag;
use crate::{Builtin, Liveness, Proto, Str, Table, Value};
use route::Shortcut;
use std::cell::{Cell, Ref, RefCell};

/// A site with more cases or targets than this is megamorphic.
pub const MAX_CASES: usize = 8;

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
