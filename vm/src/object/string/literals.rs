//! The strings that libraries spell out, found again by the address of their text.

use super::Str;
use crate::{Table, Value, Vm};
use perilune_gc::OutOfMemory;

const ENTRIES: usize = 32;

/// Direct-mapped. It keeps nothing alive, so each collection clears it.
#[derive(Default)]
pub(crate) struct Literals([Option<(usize, Str)>; ENTRIES]);

impl Vm {
    /// As [`Vm::new_string`], and quicker when it is asked for again.
    #[inline(always)]
    pub fn literal(&mut self, text: &'static str) -> Result<Str, OutOfMemory> {
        let address = text.as_ptr().addr();
        let index = address.wrapping_mul(0x9e37_79b9) >> 16 & (ENTRIES - 1);
        match self.objects.literals.0[index] {
            Some((known, string)) if known == address && string.len() == text.len() => Ok(string),
            _ => self.remember_literal(text, index),
        }
    }

    #[inline(never)]
    fn remember_literal(&mut self, text: &'static str, index: usize) -> Result<Str, OutOfMemory> {
        let string = self.new_string(text)?;
        self.objects.literals.0[index] = Some((text.as_ptr().addr(), string));
        Ok(string)
    }

    /// As [`Vm::get_field`].
    #[inline(always)]
    pub fn get_named(&mut self, table: Table, name: &'static str) -> Result<Value, OutOfMemory> {
        let key = self.literal(name)?;
        Ok(self.get_str(table, key))
    }

    /// As [`Vm::set_field`].
    #[inline]
    pub fn set_named(
        &mut self,
        table: Table,
        name: &'static str,
        value: impl Into<Value>,
    ) -> Result<(), OutOfMemory> {
        let key = self.literal(name)?;
        self.set_constant_key(table, key, value.into())
    }
}
