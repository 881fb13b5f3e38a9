//! The cases of a site: what one kind of receiver led to, and how the interpreter repeats that.

use super::route::{Route, Shortcut};
use crate::object::shape::{ShapeWord, Shapes};
use crate::object::table::{Field, Transition};
use crate::{Str, Table, Value};
use std::cell::Cell;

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
    pub(super) is_transition: bool,
    pub(super) route: Route,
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
    pub(super) unsafe fn repeat_load(
        &self,
        table: Table,
        key: Str,
        shortcut: &Cell<Shortcut>,
    ) -> Option<Repeated> {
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
pub(crate) struct Observation(pub(super) Case);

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
