//! Setting metatables, and calling what they hold.
//!
//! A call is pushed at the top, which must therefore clear everything live. A metamethod may yield if an
//! instruction asked for the operation, but not if a native function did.

use crate::object::shape::ShapeWord;
use crate::object::value::tag;
use crate::object::watch::TYPE_METATABLES;
use crate::{Result, Table, Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::OutOfMemory;

impl Vm {
    /// Sets the metatable of a table or userdata, or of all values of another type.
    pub fn set_metatable(&mut self, value: Value, metatable: Option<Table>) -> Result<(), OutOfMemory> {
        if let Some(table) = value.as_table() {
            return self.set_table_metatable(table, metatable);
        }
        if let Some(userdata) = value.as_userdata() {
            if metatable.is_some_and(|meta| !self.meta_event(meta, Event::Gc).is_nil()) {
                self.register_finalizer(value)?;
            }
            userdata.meta.set(metatable);
            self.barrier(userdata);
        } else {
            if !value.is(tag::STRING) {
                self.invalidate(TYPE_METATABLES);
            }
            self.type_metatables[value.type_of() as usize] = metatable;
        }
        Ok(())
    }

    /// Sets or removes a table's metatable.
    #[inline]
    pub fn set_table_metatable(&mut self, table: Table, metatable: Option<Table>) -> Result<(), OutOfMemory> {
        if metatable.is_some_and(|meta| {
            meta.shape.get().has(ShapeWord::SPECIAL) && !self.meta_event(meta, Event::Gc).is_nil()
        }) {
            self.register_finalizer(table.into())?;
        }
        self.store_metatable(table, metatable)
    }

    /// Calls a metamethod, and leaves `wanted` results on top.
    pub(super) fn call_metamethod(
        &mut self,
        handler: Value,
        arguments: &[Value],
        wanted: i32,
        flags: u32,
    ) -> Result<()> {
        let thread = self.thread;
        self.ensure_slots(thread.height() + 4)?;
        thread.push(handler);
        arguments.iter().for_each(|&argument| thread.push(argument));
        let is_native = u32::from(!thread.frame().is_lua());
        thread.unyieldable.set(thread.unyieldable.get() + is_native);
        let result = self.call_yieldable(arguments.len(), wanted, flags);
        thread.unyieldable.set(thread.unyieldable.get() - is_native);
        result
    }

    pub(super) fn metamethod_result(
        &mut self,
        handler: Value,
        a: Value,
        b: Value,
        flags: u32,
    ) -> Result<Value> {
        self.call_metamethod(handler, &[a, b], 1, flags)?;
        Ok(self.thread.pop())
    }

    /// Calls an accessor at the top, which must clear everything live, and gives its result.
    #[inline(always)]
    pub(super) fn call_accessor<const N: usize>(
        &mut self,
        accessor: Value,
        arguments: [Value; N],
    ) -> Result<Value> {
        let thread = self.thread;
        let func = self.thread.height();
        self.ensure_slots(func + 1 + N)?;
        thread.push(accessor);
        for argument in arguments {
            thread.push(argument);
        }
        self.run_accessor(accessor, func)
    }

    #[inline(never)]
    fn run_accessor(&mut self, accessor: Value, func: usize) -> Result<Value> {
        self.nested(|vm| vm.call_native(accessor, func, 1, crate::object::thread::flag::TO_DRIVER))?;
        Ok(self.thread.pop())
    }
}
