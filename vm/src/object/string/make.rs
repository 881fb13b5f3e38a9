//! Making strings.

use super::hash::Tiny;
use super::{MAX_SHORT, Str, StrObject, object_size};
use crate::base::numeral;
use crate::{Kind, Sealed, Table, Value, Vm};
use perilune_bytecode::Dialect;
use perilune_bytecode::number::Number;
use perilune_gc::{GRANULE, OutOfMemory};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ops::Range;

/// Gives `take` the text of a string or a number.
#[inline(always)]
pub(super) fn with_text(value: Value, dialect: Dialect, take: impl FnOnce(&[u8])) {
    match (value.as_string(), value.as_number()) {
        (Some(string), _) => take(string.bytes()),
        (_, Some(number)) => take(&numeral::format(number, dialect)),
        _ => {}
    }
}

/// Writes the texts of `values`, which must fill `room` exactly.
pub(super) fn write_texts(mut room: &mut [MaybeUninit<u8>], values: &[Value], dialect: Dialect) {
    for &value in values {
        with_text(value, dialect, |text| {
            room.split_off_mut(..text.len()).expect("the texts were measured").write_copy_of_slice(text);
        });
    }
    assert!(room.is_empty());
}

/// Writes a string at the start of `room`, and gives its length. It may write on after that.
#[inline(always)]
fn write_string(room: &mut [MaybeUninit<u8>], string: Str) -> usize {
    match room.first_chunk_mut::<GRANULE>().filter(|_| string.len() <= GRANULE) {
        Some(granule) => granule.write_copy_of_slice(&string.first_granule()),
        None => room[..string.len()].write_copy_of_slice(string.bytes()),
    };
    string.len()
}

/// Where the pieces of a small result are gathered, which saves formatting numbers twice.
struct Staging {
    /// A granule is spare, so that a tiny piece is copied whole, without a branch on its length.
    bytes: [u8; Self::ROOM + GRANULE],
    /// Of all the pieces, which are there only if this is within the room.
    length: usize,
}

impl Staging {
    const ROOM: usize = 128;

    #[inline(always)]
    fn push(&mut self, value: Value, dialect: Dialect) {
        match value.as_string().and_then(Tiny::of).filter(|_| self.length <= Self::ROOM) {
            Some(tiny) => {
                self.bytes[self.length..][..GRANULE].copy_from_slice(&tiny.granule());
                self.length += tiny.length;
            }
            None => with_text(value, dialect, |text| {
                let end = self.length.saturating_add(text.len());
                if end <= Self::ROOM {
                    self.bytes[self.length..end].copy_from_slice(text);
                }
                self.length = end;
            }),
        }
    }
}

impl Vm {
    /// A string with these bytes, which is interned if it is short. That suits names, and text that
    /// tends to recur.
    #[inline]
    pub fn new_string(&mut self, bytes: impl AsRef<[u8]>) -> Result<Str, OutOfMemory> {
        self.new_prefix(bytes.as_ref(), bytes.as_ref().len())
    }

    #[inline(always)]
    fn new_prefix(&mut self, bytes: &[u8], length: usize) -> Result<Str, OutOfMemory> {
        if length == 1 {
            return self.character(bytes[0]);
        }
        match Tiny::prefix_of(bytes, length) {
            Some(tiny) => self.intern_tiny(tiny),
            None if length <= MAX_SHORT => self.intern_bytes(&bytes[..length]),
            None => self.allocate_copy(&bytes[..length]),
        }
    }

    /// A string with these bytes, for text that has been computed and may well never be a key.
    #[inline]
    pub fn new_uninterned(&mut self, bytes: &[u8]) -> Result<Str, OutOfMemory> {
        self.new_uninterned_prefix(bytes, bytes.len())
    }

    /// The same for the first `length` of `bytes`. It is quickest if more follow.
    #[inline(always)]
    pub fn new_uninterned_prefix(&mut self, bytes: &[u8], length: usize) -> Result<Str, OutOfMemory> {
        match (length, Tiny::prefix_of(bytes, length)) {
            (0, _) => Ok(self.names.empty),
            (1, _) => self.character(bytes[0]),
            (_, Some(tiny)) => self.allocate_tiny(tiny),
            (_, None) => self.allocate_copy(&bytes[..length]),
        }
    }

    /// A part of a string, which is not copied if it is the whole.
    #[inline(always)]
    pub fn substring(&mut self, string: Str, range: Range<usize>) -> Result<Str, OutOfMemory> {
        match range.len() {
            0 => Ok(self.names.empty),
            length if length == string.len() => Ok(string),
            length => self.new_prefix(&string.bytes()[range.start..], length),
        }
    }

    /// The string of one byte.
    #[inline(always)]
    pub fn character(&mut self, byte: u8) -> Result<Str, OutOfMemory> {
        self.characters[usize::from(byte)].map_or_else(|| self.new_character(byte), Ok)
    }

    #[cold]
    fn new_character(&mut self, byte: u8) -> Result<Str, OutOfMemory> {
        let string = self.intern_tiny(Tiny::prefix_of(&[byte], 1).expect("one byte is tiny"))?;
        self.characters[usize::from(byte)] = Some(string);
        Ok(string)
    }

    /// A number as `tostring` writes it.
    pub fn number_to_string(&mut self, number: Number) -> Result<Str, OutOfMemory> {
        self.new_uninterned(&numeral::format(number, self.dialect))
    }

    /// The parts joined.
    pub fn join_strings(&mut self, parts: &[&[u8]]) -> Result<Str, OutOfMemory> {
        let length = parts.iter().try_fold(0usize, |sum, part| sum.checked_add(part.len()));
        let length = length.ok_or(OutOfMemory)?;
        if length <= 1 {
            return self.new_uninterned(parts.iter().find(|part| !part.is_empty()).unwrap_or(&&[][..]));
        }
        let (string, mut room) = self.allocate_blank(length)?;
        for part in parts {
            room.split_off_mut(..part.len()).expect("the parts were measured").write_copy_of_slice(part);
        }
        Ok(string)
    }

    /// A string of `length` bytes that `fill` writes in place, over zeros.
    #[inline]
    pub fn build_string(&mut self, length: usize, fill: impl FnOnce(&mut [u8])) -> Result<Str, OutOfMemory> {
        if length < GRANULE {
            let mut bytes = [0; GRANULE];
            fill(&mut bytes[..length]);
            return self.new_uninterned_prefix(&bytes, length);
        }
        let (string, room) = self.allocate_blank(length)?;
        room.fill(MaybeUninit::new(0));
        // SAFETY: just initialised.
        fill(unsafe { room.assume_init_mut() });
        Ok(string)
    }

    /// Strings and numbers joined.
    pub fn join_values(&mut self, values: &[Value]) -> Result<Str, OutOfMemory> {
        let mut staging = Staging { bytes: [0; _], length: 0 };
        for &value in values {
            staging.push(value, self.dialect);
        }
        if staging.length <= Staging::ROOM {
            self.new_uninterned_prefix(&staging.bytes, staging.length)
        } else {
            self.join_long(values, staging.length)
        }
    }

    /// The elements of a table at these indices, with `separator` between them. None unless all are strings
    /// in its array, and their bytes are at most `most`.
    pub fn join_elements(
        &mut self,
        table: Table,
        indices: Range<usize>,
        separator: Str,
        most: usize,
    ) -> Option<Str> {
        (indices.end <= table.capacity.get() as usize).then_some(())?;
        let mut length = separator.len().checked_mul(indices.len().checked_sub(1)?)?;
        for index in indices.clone() {
            length = length.checked_add(table.element(index).as_string()?.len())?;
        }
        if length <= 1 {
            let strings = indices.filter_map(|index| table.element(index).as_string());
            return strings
                .chain([separator])
                .find(|string| string.len() == length)
                .or(Some(self.names.empty));
        }
        (length <= most).then_some(())?;
        let (string, room) = self.allocate_blank(length).ok()?;
        let mut at = 0;
        for index in indices.clone() {
            if index > indices.start && !separator.is_empty() {
                at += write_string(&mut room[at..], separator);
            }
            at += write_string(&mut room[at..], table.element(index).as_string().expect("it was measured"));
        }
        assert!(at == length);
        Some(string)
    }

    #[inline(always)]
    pub(super) fn allocate_tiny(&mut self, tiny: Tiny) -> Result<Str, OutOfMemory> {
        // SAFETY: the size has room for the granule, which is written at once.
        unsafe {
            let string = self.new_object(2 * GRANULE, StrObject::new(tiny.length, 0))?;
            string.tail::<[u8; GRANULE]>().write(tiny.granule());
            Ok(string)
        }
    }

    #[inline(never)]
    pub(super) fn allocate_copy(&mut self, bytes: &[u8]) -> Result<Str, OutOfMemory> {
        let (string, room) = self.allocate_blank(bytes.len())?;
        room.write_copy_of_slice(bytes);
        Ok(string)
    }

    /// A terminated string, and its bytes for the caller to fill.
    #[inline(always)]
    pub(super) fn allocate_blank<'a>(
        &mut self,
        length: usize,
    ) -> Result<(Str, &'a mut [MaybeUninit<u8>]), OutOfMemory> {
        if length > isize::MAX as usize / 2 {
            return Err(OutOfMemory);
        }
        // SAFETY: the size has room for the bytes, which the caller fills.
        let string = unsafe { self.new_object(object_size(length), StrObject::new(length, 0)) }?;
        // SAFETY: the object has room for the bytes, and ends with the granule of the first NUL. Nobody
        // else has seen it.
        unsafe {
            string.tail::<[u8; GRANULE]>().add(length / GRANULE).write([0; GRANULE]);
            Ok((string, std::slice::from_raw_parts_mut(string.tail(), length)))
        }
    }
}

impl StrObject {
    #[inline(always)]
    pub(super) fn new(length: usize, form: u8) -> Self {
        let header = Kind::String.header();
        Self { header, watch: Cell::new(0), form: Sealed::new(form), hash: Sealed::new(0), length }
    }
}
