//! How the interpreter repeats the load of an inherited field without a search.

use crate::object::shape::{ShapeWord, Shapes};
use crate::object::table::Field;
use crate::{Str, Table, Value};

/// The slots through which a load went, for the interpreter to repeat it without a search.
#[derive(Clone, Copy, Default, Debug)]
pub(super) struct Route {
    /// The key's, in the receiver's shape.
    pub own: Option<u8>,
    /// That of `__index`, in the metatable's shape.
    pub index: Option<u8>,
    /// The key's in the class that has it.
    inherited: Option<u8>,
    /// The first `depth` lead from the handler to that class. Without any the handler is that class, and so
    /// never loses the slot.
    depth: u8,
    class_shape: ShapeWord,
    ancestors: [Ancestor; 3],
}

/// The way from a class that lacks a key to the next, by their shapes without [`ShapeWord::WATCHED`].
#[derive(Clone, Copy, Default, Debug)]
struct Ancestor {
    meta_shape: ShapeWord,
    /// The slot of `__index` in that.
    index: u8,
    /// The shape of the table there.
    shape: ShapeWord,
}

fn unwatched_shape(table: Table) -> ShapeWord {
    table.shape.get().without(ShapeWord::WATCHED)
}

impl Route {
    pub fn new(own: Option<Field>, index: Option<Field>) -> Self {
        Self { own: slot_number(own), index: slot_number(index), ..Self::default() }
    }

    /// Adds the way from `class` to the slot of `key`, if that is short and all in slots.
    pub fn add_inheritance(&mut self, shapes: &Shapes, mut class: Table, key: Str) -> Option<()> {
        self.class_shape = unwatched_shape(class);
        while class.field(shapes, key).is_none() {
            let metatable = class.metatable().filter(|_| !class.shape.get().has(ShapeWord::OPEN))?;
            let index = metatable.index_field(shapes)?;
            class = index.get().as_table()?;
            *self.ancestors.get_mut(usize::from(self.depth))? = Ancestor {
                meta_shape: unwatched_shape(metatable),
                index: index.slot() as u8,
                shape: unwatched_shape(class),
            };
            self.depth += 1;
        }
        self.inherited = slot_number(class.field(shapes, key));
        Some(())
    }

    fn ancestors(&self) -> &[Ancestor] {
        &self.ancestors[..usize::from(self.depth).min(self.ancestors.len())]
    }

    /// Caches keep shapes, so that an index never comes to mean another shape.
    pub fn mark_shapes(&self, shapes: &mut Shapes) {
        shapes.mark(self.class_shape);
        for ancestor in self.ancestors() {
            shapes.mark(ancestor.meta_shape);
            shapes.mark(ancestor.shape);
        }
    }

    /// The shortcut for receivers like `table`, if this route has just led from it straight to `class`.
    #[inline(always)]
    pub fn shortcut(&self, table: Table, class: Table) -> Option<Shortcut> {
        let shape = table.shape.get();
        let is_direct = self.own.is_none() && self.depth == 0 && !shape.has(ShapeWord::OPEN);
        let slots = [self.index?, self.inherited?];
        is_direct.then_some(Shortcut {
            shape,
            slots,
            metatable: table.metatable()?.address(),
            class: class.address(),
        })
    }

    /// The inherited field, if the classes are as they were.
    ///
    /// # Safety
    /// `class` must be the handler that the route was made for.
    #[inline(always)]
    pub unsafe fn follow(&self, mut class: Table) -> Option<Value> {
        let slot = self.inherited?;
        if self.depth > 0 && unwatched_shape(class) != self.class_shape {
            return None;
        }
        for ancestor in self.ancestors() {
            let metatable = class.metatable().filter(|&own| unwatched_shape(own) == ancestor.meta_shape)?;
            // SAFETY: that shape has the slot.
            let next = unsafe { Field::new_unchecked(metatable, ancestor.index.into()) }.get();
            class = next.as_table().filter(|&next| unwatched_shape(next) == ancestor.shape)?;
        }
        // SAFETY: this is the very table that had the slot, or one of its shape.
        Some(unsafe { Field::new_unchecked(class, slot.into()) }.get()).filter(|value| !value.is_nil())
    }
}

fn slot_number(field: Option<Field>) -> Option<u8> {
    field.map(|field| field.slot() as u8)
}

/// A site's latest route, where that is the usual one to a method: the receiver has no slot for the key, and
/// its `__index` is the table that has. A site forgets it at each collection that could free either table.
/// The default leads nowhere.
#[derive(Clone, Copy, Default)]
pub(super) struct Shortcut {
    shape: ShapeWord,
    /// That of `__index` in the metatable, and that of the key in the class.
    slots: [u8; 2],
    metatable: u64,
    class: u64,
}

impl Shortcut {
    /// The field, if the way is as it was.
    #[inline(always)]
    pub fn follow(&self, table: Table) -> Option<Value> {
        let metatable = table
            .metatable()
            .filter(|own| own.address() == self.metatable && table.shape.get() == self.shape)?;
        // SAFETY: these are the very tables that had the slots.
        let field = |table, slot: u8| unsafe { Field::new_unchecked(table, slot.into()) }.get();
        let class = field(metatable, self.slots[0]).as_table().filter(|own| own.address() == self.class)?;
        Some(field(class, self.slots[1])).filter(|value| !value.is_nil())
    }
}
