//! Interning: of bytes, and of a string that already exists.

use super::hash::{Tiny, hash_bytes};
use super::interner::Vacancy;
use super::{Str, form};
use crate::Vm;
use crate::base::list::try_push;
use perilune_gc::OutOfMemory;
use std::ffi::c_char;

impl Vm {
    #[inline(never)]
    pub(super) fn intern_tiny(&mut self, tiny: Tiny) -> Result<Str, OutOfMemory> {
        let hash = tiny.hash(self.objects.seed);
        match self.objects.strings.find(hash, |string| Tiny::of(string) == Some(tiny)) {
            Ok(found) => Ok(self.revive(found)),
            Err(vacancy) => {
                let string = self.allocate_tiny(tiny)?;
                self.enlist(string, hash, vacancy)
            }
        }
    }

    /// For a short string that is not tiny.
    #[inline(never)]
    pub(super) fn intern_bytes(&mut self, bytes: &[u8]) -> Result<Str, OutOfMemory> {
        let hash = hash_bytes(bytes, self.objects.seed);
        match self.objects.strings.find(hash, |string| string.bytes() == bytes) {
            Ok(found) => Ok(self.revive(found)),
            Err(vacancy) => {
                let string = self.allocate_copy(bytes)?;
                self.enlist(string, hash, vacancy)
            }
        }
    }

    /// The interned string that equals a short one, which is that itself if there was none. A long one
    /// is given back.
    #[inline(always)]
    pub fn intern(&mut self, string: Str) -> Result<Str, OutOfMemory> {
        if string.is_interned() || !string.is_short() { Ok(string) } else { self.intern_existing(string) }
    }

    #[inline(never)]
    fn intern_existing(&mut self, string: Str) -> Result<Str, OutOfMemory> {
        let hash = string.hash_with(self.objects.seed);
        match self.objects.strings.find(hash, |other| other.has_same_bytes(string)) {
            Ok(found) => Ok(self.revive(found)),
            Err(vacancy) => self.enlist(string, hash, vacancy),
        }
    }

    #[inline(always)]
    fn enlist(&mut self, string: Str, hash: u32, vacancy: Vacancy) -> Result<Str, OutOfMemory> {
        string.hash.set(hash);
        if !self.objects.strings.is_in_major {
            try_push(&mut self.objects.strings.young, string)?;
        }
        self.objects.strings.insert(vacancy, string)?;
        string.form.set(string.form.get() | form::INTERNED);
        Ok(self.revive(string))
    }

    /// The sweep must not take a string that has just been found or made.
    #[inline(always)]
    fn revive(&mut self, string: Str) -> Str {
        if self.objects.strings.is_in_major {
            self.mark_string(string);
        }
        string
    }

    /// As [`Vm::intern`], and the result lives as long as `string` does. So where an address shows, equal
    /// short strings have the same one, and it never changes.
    pub fn representative(&mut self, string: Str) -> Result<Str, OutOfMemory> {
        let interned = self.intern(string)?;
        if interned != string && string.form.get() & form::PAIRED == 0 {
            try_push(&mut self.objects.strings.pairs, (string, interned))?;
            string.form.set(string.form.get() | form::PAIRED);
        }
        Ok(interned)
    }

    /// With marking otherwise complete: marks the representatives of the strings that live.
    pub(crate) fn mark_representatives(&mut self, major: bool) {
        let mut pairs = std::mem::take(&mut self.objects.strings.pairs);
        let first = if major { 0 } else { self.objects.strings.old_pairs };
        let mut kept = first;
        for index in first..pairs.len() {
            let (string, interned) = pairs[index];
            if self.is_marked(string) {
                self.mark_string(interned);
                pairs.swap(kept, index);
                kept += 1;
            }
        }
        pairs.truncate(kept);
        if major {
            pairs.shrink_to(2 * kept);
        }
        self.objects.strings.pairs = pairs;
        self.objects.strings.old_pairs = kept;
    }

    /// The contents, with a NUL after them. They stay there as long as the string lives.
    pub fn c_string(&mut self, string: Str) -> Result<*const c_char, OutOfMemory> {
        self.terminate_shared(string)?;
        Ok(self.representative(string)?.bytes().as_ptr().cast())
    }

    /// What `%p` prints: zero for values without identity, the block of a full userdata.
    pub fn address_of(&mut self, value: crate::Value) -> usize {
        // Without memory, a string's own address serves.
        let string = value.as_string().and_then(|string| self.representative(string).ok());
        string.map_or(value, Into::into).to_pointer()
    }
}
