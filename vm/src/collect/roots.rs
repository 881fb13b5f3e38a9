//! Values that the host keeps alive.

use crate::{Table, Value, Vm};
use perilune_gc::OutOfMemory;
use std::ptr::NonNull;

/// Keeps one value alive until it is given to [`Vm::unroot`].
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Root(pub u32);

/// The values live in an array, so a minor collection looks only at the new ones.
#[derive(Default)]
pub(super) struct Roots {
    /// Absent until the state is whole, and once it has closed.
    pub table: Option<Table>,
    /// The first free place, or zero. Each free place holds the next.
    free: u32,
    /// The innermost [`Vm::pinning`].
    pins: Option<NonNull<Pin>>,
}

/// A link in a list that runs through the native stack.
struct Pin {
    value: Value,
    outer: Option<NonNull<Pin>>,
}

/// The pins of one native stack.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pins(Option<NonNull<Pin>>);

impl Pins {
    pub fn values(self) -> impl Iterator<Item = Value> {
        // SAFETY: a pin leaves the list before its frame ends.
        let follow = |pin: Option<NonNull<Pin>>| pin.map(|pin| unsafe { pin.as_ref() });
        std::iter::successors(follow(self.0), move |pin| follow(pin.outer)).map(|pin| pin.value)
    }
}

impl Vm {
    /// Keeps `value` alive while `body` runs. A stack slot is not enough for a value whose death
    /// would be unsafe, since the debug library can overwrite one.
    #[inline(always)]
    pub fn pinning<T>(&mut self, value: Value, body: impl FnOnce(&mut Vm) -> T) -> T {
        struct Unpin<'a>(&'a mut Vm, Option<NonNull<Pin>>);
        impl Drop for Unpin<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.collector.roots.pins = self.1;
            }
        }
        let pin = Pin { value, outer: self.collector.roots.pins };
        self.collector.roots.pins = Some(NonNull::from(&pin));
        let guard = Unpin(self, pin.outer);
        body(guard.0)
    }

    /// Another native stack becomes current. The caller must keep the previous one's pins as roots.
    pub(crate) fn swap_pins(&mut self, next: Pins) -> Pins {
        Pins(std::mem::replace(&mut self.collector.roots.pins, next.0))
    }

    /// Keeps a value alive. It must not be nil.
    #[inline]
    pub fn root(&mut self, value: Value) -> Result<Root, OutOfMemory> {
        let table = self.collector.roots.table.ok_or(OutOfMemory)?;
        let place = match self.collector.roots.free {
            0 => {
                self.set_int(table, i64::from(table.border.get()) + 1, 0.into())?;
                table.border.get()
            }
            free => free,
        };
        self.collector.roots.free = table.get_int(place.into()).bits() as u32;
        self.store_element(table, place as usize - 1, value);
        Ok(Root(place))
    }

    /// The value that a root keeps.
    #[inline]
    pub fn rooted(&self, root: Root) -> Value {
        self.collector.roots.table.map_or(Value::NIL, |table| table.get_int(root.0.into()))
    }

    /// Lets go of a value. The root must not be used again.
    #[inline]
    pub fn unroot(&mut self, root: Root) {
        if let Some(table) = self.collector.roots.table {
            let next = std::mem::replace(&mut self.collector.roots.free, root.0);
            self.store_element(table, root.0 as usize - 1, i64::from(next).into());
        }
    }

    /// The collector's share of [`Vm::visit_roots`].
    pub(crate) fn visit_collector_roots(&mut self, mut visit: impl FnMut(&mut Vm, Value)) {
        visit(self, self.collector.roots.table.into());
        for value in Pins(self.collector.roots.pins).values() {
            visit(self, value);
        }
    }
}
