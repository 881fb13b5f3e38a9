//! Watchpoints: facts that compiled code assumes without a check, until a store breaks them.
//!
//! Compiled code may take a field of a *watched* table for a constant. The dependence is recorded
//! on the key: a store under that key into any watched table invalidates the code. A key that is
//! overwritten a few times becomes *volatile*; it is never a constant again, and stores under it
//! may be cached.

use super::image::Image;
use super::shape::ShapeWord;
use super::table::UNWATCHABLE;
use crate::{Str, Table, Upvalue, Value, Vm};
use perilune_gc::OutOfMemory;
use std::cell::Cell;

/// Stands for the metatables of the basic types among the things that code depends on.
/// That of strings is guarded instead, since sandboxes swap it all the time.
pub const TYPE_METATABLES: u64 = 1;

/// Stands for one flag of [`Vm::meta_keys`].
pub const fn meta_key(flag: u32) -> u64 {
    flag as u64
}

/// Stands for [`Vm::upvalues_joined`].
pub const UPVALUES_JOINED: u64 = 3;

const DEPENDED_ON: u8 = 0x80;

const VOLATILE: u8 = 3;

/// A key has a byte that counts its overwrites, and says whether it is [`DEPENDED_ON`]. The byte is in the string, unless
/// that is the image's. For those it is here, since each state has its own.
pub(super) struct Watches(Box<[Cell<u8>]>);

impl Watches {
    pub fn for_image(image: &Image) -> Self {
        Self(vec![Cell::new(0); image.strings().len()].into())
    }
}

impl Table {
    /// Starts watching; false if the table cannot be watched.
    pub fn watch(self) -> bool {
        if !self.has_flag(UNWATCHABLE) {
            self.shape.set(self.shape.get().with(ShapeWord::WATCHED));
        }
        !self.has_flag(UNWATCHABLE)
    }
}

impl Vm {
    #[inline]
    fn watch_of<'a>(&'a self, key: &'a Str) -> &'a Cell<u8> {
        self.objects.image.place_of(*key).map_or(&key.watch, |place| &self.objects.watches.0[place])
    }

    /// Whether fields of this name change too often to be constants.
    #[inline]
    pub fn is_volatile(&self, key: Str) -> bool {
        self.watch_of(&key).get() == VOLATILE
    }

    /// Whether a store under this key into a watched table would invalidate code.
    #[inline]
    pub fn is_depended_on(&self, key: Str) -> bool {
        self.watch_of(&key).get() & DEPENDED_ON != 0
    }

    /// Makes the next store under this key, which is not volatile, invalidate what depends on it.
    pub fn depend_on(&self, key: Str) {
        self.watch_of(&key).update(|watch| watch | DEPENDED_ON);
    }

    #[cold]
    pub(crate) fn before_watched_store(
        &mut self,
        table: Table,
        key: Str,
        value: Value,
    ) -> Result<(), OutOfMemory> {
        self.own_slots(table)?;
        if self.is_volatile(key) {
            return Ok(());
        }
        let old = self.get_interned(table, key);
        let depended_on = self.is_depended_on(key);
        if old.is_nil() && (value.is_nil() || !depended_on) {
            return Ok(());
        }
        // Functions are redefined now and then; data that changes once will change again.
        let is_data = depended_on && !old.is_nil() && !old.is_function();
        self.watch_of(&key).update(|watch| if is_data { VOLATILE } else { (watch & !DEPENDED_ON) + 1 });
        if depended_on {
            self.invalidate(key.address());
        }
        Ok(())
    }

    /// Notes that some table now has a key with this [`ShapeWord`] flag, if it is not zero.
    #[inline]
    pub(crate) fn note_meta_keys(&mut self, flag: u32) {
        if flag & !self.meta_keys != 0 {
            self.meta_keys |= flag;
            self.invalidate(meta_key(flag));
        }
    }

    #[cold]
    pub(crate) fn stop_watching(&mut self, table: Table) -> Result<(), OutOfMemory> {
        self.own_slots(table)?;
        self.invalidate(table.address());
        // The globals get a metatable once, to catch typos; what changes one again keeps changing.
        if table.metatable().is_some() {
            table.set_flag(UNWATCHABLE);
            table.shape.set(table.shape.get().without(ShapeWord::WATCHED));
        }
        Ok(())
    }

    /// Discards the code that takes an upvalue's value for a constant.
    pub(crate) fn unwatch_upvalue(&mut self, upvalue: Upvalue) {
        let flags = upvalue.flags.get();
        if flags & Upvalue::WATCHED != 0 {
            upvalue.flags.set(flags & !Upvalue::WATCHED | Upvalue::VOLATILE);
            self.invalidate(upvalue.address());
        }
    }
}
