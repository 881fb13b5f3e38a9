//! Internal functions: parts of a library function that are written in Lua, so that the JIT can
//! inline a callback into them.
//!
//! To a script, the frame of one is part of the native frame below it. It has no level, no line and
//! no names, and runs no hook. It does count steps, so a library must not call one where steps are
//! counted. It is ordinary bytecode, and so does no harm if the debug library finds its closure in a
//! stale slot.

use crate::{Closure, Proto, Value, Vm};
use perilune_bytecode::Prototype;
use perilune_gc::OutOfMemory;
use std::sync::Arc;

impl Vm {
    /// Makes an internal function from `source`, as the [`internal_caller`] of `callback`. It has a
    /// profile and code of its own, and lives as long as `callback`.
    ///
    /// [`internal_caller`]: crate::function::ProtoObject::internal_caller
    pub fn new_internal_caller(
        &mut self,
        source: &Arc<Prototype>,
        callback: Proto,
    ) -> Result<Closure, OutOfMemory> {
        let caller = self.instantiate(source.clone(), Value::NIL)?;
        caller.proto.is_internal.set(true);
        self.objects.has_internal_functions = true;
        callback.internal_caller.set(Some(caller));
        self.barrier(callback);
        Ok(caller)
    }
}
