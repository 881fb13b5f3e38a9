//! A function's constants, as the values of one state.

use crate::base::list::try_collect;
use crate::object::string::MAX_SHORT;
use crate::{Proto, Str, Value, Vm};
use perilune_bytecode::Constant;
use perilune_gc::OutOfMemory;
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// Long strings are not interned, so those that functions of one chunk share are found here by address.
pub(crate) type LongStrings = FxHashMap<*const u8, Str>;

/// The text of a long string constant that another function may have too.
pub(super) fn shared_long_string(constant: &Constant) -> Option<&[u8]> {
    let Constant::String(text) = constant else { return None };
    text.allocation().filter(|text| text.len() > MAX_SHORT && Arc::strong_count(text) > 1).map(|text| &**text)
}

impl Vm {
    /// Gives a function its constants, unless it has them.
    pub(crate) fn make_constants(
        &mut self,
        proto: Proto,
        long_strings: &mut LongStrings,
    ) -> Result<(), OutOfMemory> {
        if proto.constants.is_empty() && !proto.source.constants.is_empty() {
            let constants = &proto.source.constants;
            let values =
                try_collect(constants.len(), |index| self.constant_value(&constants[index], long_strings))?;
            proto.constants.fill(values);
            self.barrier(proto);
        }
        Ok(())
    }

    fn constant_value(
        &mut self,
        constant: &Constant,
        long_strings: &mut LongStrings,
    ) -> Result<Value, OutOfMemory> {
        if let Some(text) = shared_long_string(constant) {
            long_strings.try_reserve(1).map_err(|_| OutOfMemory)?;
            return Ok(match long_strings.entry(text.as_ptr()) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(place) => *place.insert(self.new_string(text)?),
            }
            .into());
        }
        Ok(match *constant {
            Constant::Nil => Value::NIL,
            Constant::Bool(value) => value.into(),
            Constant::Int(value) => value.into(),
            Constant::Float(value) => value.into(),
            Constant::String(ref text) => self.new_string(&**text)?.into(),
        })
    }
}
