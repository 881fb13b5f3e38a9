//! Answers that stay true without a guard, because a change discards the code.

use super::Heap;
use perilune_vm::bytecode::Event;
use perilune_vm::shape::ShapeWord;
use perilune_vm::{Closure, Str, Table, Upvalue, Value, tier};

/// The longest chain of `__index` tables that is resolved while compiling.
const MAX_CONSTANT_CHAIN: usize = 12;

impl Heap<'_> {
    fn watch(&mut self, address: u64) {
        self.dependencies.watched.insert(address);
    }

    /// Whether some table may have a metamethod with this shape flag.
    pub fn metamethod_may_exist(&mut self, flag: u32) -> bool {
        let exists = self.vm.meta_keys & flag != 0;
        if !exists {
            self.watch(tier::meta_key(flag));
        }
        exists
    }

    /// The metatable that all values of this one's type share. That of strings also needs a guard.
    pub fn type_metatable(&mut self, sample: Value) -> Option<Table> {
        self.watch(tier::TYPE_METATABLES);
        self.vm.metatable_of(sample)
    }

    /// Whether a closure may assign a variable with these upvalue flags.
    pub fn may_be_assigned(&mut self, flags: u8) -> bool {
        self.watch(tier::UPVALUES_JOINED);
        flags & Upvalue::ASSIGNED != 0 || self.vm.upvalues_joined
    }

    /// One of a closure's upvalue objects.
    pub fn upvalue_of(&mut self, closure: Closure, index: usize) -> Upvalue {
        closure.watched.set(true);
        self.watch(closure.address());
        closure.upvalues()[index].get()
    }

    /// The value of an upvalue that is never assigned.
    pub fn constant_upvalue(&mut self, upvalue: Upvalue) -> Option<Value> {
        if !upvalue.is_constant() {
            return None;
        }
        upvalue.flags.set(upvalue.flags.get() | Upvalue::WATCHED);
        self.watch(upvalue.address());
        Some(upvalue.get())
    }

    /// Whether fields of this name change too often to be constants.
    pub fn is_volatile(&self, key: Str) -> bool {
        self.vm.is_volatile(key)
    }

    /// A raw field, if a watchpoint can hold it constant. A table that is not yet watched becomes
    /// so only if it is a class or a metatable, or if the field is a function.
    fn constant_field(&mut self, table: Table, key: Str, is_class: bool) -> Option<Value> {
        let value = self.vm.get_str(table, key);
        let is_worth_it = is_class || value.is_function() || table.shape.get().has(ShapeWord::WATCHED);
        if !key.is_interned() || self.is_volatile(key) || !is_worth_it || !table.watch() {
            return None;
        }
        self.vm.depend_on(key);
        self.dependencies.objects.extend([table.erase(), key.erase()]);
        self.dependencies.watched.extend([table.address(), key.address()]);
        Some(value)
    }

    /// A metatable's raw field, which may be nil; none if it cannot be held constant.
    pub fn constant_metafield(&mut self, metatable: Table, name: Str) -> Option<Value> {
        self.constant_field(metatable, name, true)
    }

    /// Follows `__index` tables for as long as that is constant. Gives the value, or else the table
    /// from which the search must go on at run time.
    pub fn constant_lookup(
        &mut self,
        mut table: Table,
        key: Str,
        mut is_class: bool,
    ) -> Result<Value, Table> {
        for _ in 0..MAX_CONSTANT_CHAIN {
            let value = self.constant_field(table, key, is_class).ok_or(table)?;
            let Some(metatable) = table.metatable().filter(|_| value.is_nil()) else { return Ok(value) };
            let handler = self.constant_metafield(metatable, self.event_name(Event::Index)).ok_or(table)?;
            if handler.is_nil() {
                return Ok(handler);
            }
            table = handler.as_table().ok_or(table)?;
            is_class = true;
        }
        Err(table)
    }
}
