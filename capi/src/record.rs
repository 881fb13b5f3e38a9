//! `lua_Debug`, whose last fields differ between the versions.

use perilune_vm::bytecode::Dialect;
use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

/// A field that C may have left unset.
#[repr(transparent)]
pub(crate) struct Field<T>(MaybeUninit<T>);

impl<T> Field<T> {
    pub fn set(&mut self, value: T) {
        self.0.write(value);
    }
}

/// The fields that every version starts with.
#[repr(C)]
pub(crate) struct Head {
    pub event: Field<c_int>,
    pub name: Field<*const c_char>,
    pub name_kind: Field<*const c_char>,
    pub kind: Field<*const c_char>,
    pub source: Field<*const c_char>,
    pub source_length: Field<usize>,
    pub current_line: Field<c_int>,
    pub first_line: Field<c_int>,
    pub last_line: Field<c_int>,
    pub upvalues: Field<u8>,
    pub parameters: Field<u8>,
    pub is_vararg: Field<bool>,
    /// Whether it is a tail call in Lua 5.4, and the extra arguments in Lua 5.5.
    last_byte: Field<u8>,
}

#[repr(C)]
struct Lua54 {
    head: Head,
    transfer: Field<[u16; 2]>,
    short_source: Field<[u8; 60]>,
}

#[repr(C)]
struct Lua55 {
    head: Head,
    is_tail_call: Field<bool>,
    transfer: Field<[c_int; 2]>,
    short_source: Field<[u8; 60]>,
}

/// A whole record: its version's fields, and the frame's index. Frames below a real one are real, so that stays the same.
#[repr(C)]
struct Whole<T> {
    fields: T,
    frame: Field<usize>,
}

/// A `lua_Debug *`, which C promises is laid out for the dialect of the state that comes with it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Record(NonNull<Head>);

enum View<'a> {
    Lua54(&'a mut Whole<Lua54>),
    Lua55(&'a mut Whole<Lua55>),
}

/// Room for a record of any version.
pub(crate) struct Room(Whole<Lua55>);

impl Room {
    pub fn new() -> Self {
        // SAFETY: every field may hold anything.
        unsafe { std::mem::zeroed() }
    }

    /// # Safety
    /// The record is not used once the room has moved or gone.
    pub unsafe fn record(&mut self) -> Record {
        Record(NonNull::from(&mut self.0).cast())
    }
}

impl Record {
    pub(crate) fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    pub(crate) fn head(&mut self) -> &mut Head {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_mut() }
    }

    fn view(&mut self, dialect: Dialect) -> View<'_> {
        // SAFETY: the type's invariant.
        unsafe {
            match dialect {
                Dialect::Lua54 => View::Lua54(self.0.cast().as_mut()),
                Dialect::Lua55 => View::Lua55(self.0.cast().as_mut()),
            }
        }
    }

    /// Of a record that a hook was given.
    pub(crate) fn event_and_line(mut self) -> (usize, Option<u32>) {
        let head = self.head();
        // SAFETY: a hook's record has both.
        unsafe { (head.event.0.assume_init() as usize, head.current_line.0.assume_init().try_into().ok()) }
    }

    fn frame_field(&mut self, dialect: Dialect) -> &mut Field<usize> {
        match self.view(dialect) {
            View::Lua54(whole) => &mut whole.frame,
            View::Lua55(whole) => &mut whole.frame,
        }
    }

    /// Of a record that `lua_getstack` or a hook has filled.
    pub(crate) fn frame(mut self, dialect: Dialect) -> usize {
        // SAFETY: C promises such a one.
        unsafe { self.frame_field(dialect).0.assume_init() }
    }

    pub(crate) fn set_frame(mut self, dialect: Dialect, index: usize) {
        self.frame_field(dialect).set(index);
    }

    pub(crate) fn set_short_source(mut self, dialect: Dialect, text: [u8; 60]) {
        match self.view(dialect) {
            View::Lua54(whole) => whole.fields.short_source.set(text),
            View::Lua55(whole) => whole.fields.short_source.set(text),
        }
    }

    pub(crate) fn set_call(mut self, dialect: Dialect, is_tail_call: bool, extra_arguments: u8) {
        match self.view(dialect) {
            View::Lua54(whole) => whole.fields.head.last_byte.set(is_tail_call.into()),
            View::Lua55(whole) => {
                whole.fields.head.last_byte.set(extra_arguments);
                whole.fields.is_tail_call.set(is_tail_call);
            }
        }
    }

    /// The first of the values that pass into or out of the frame, and their number.
    pub(crate) fn set_transfer(mut self, dialect: Dialect, transfer: [u16; 2]) {
        match self.view(dialect) {
            View::Lua54(whole) => whole.fields.transfer.set(transfer),
            View::Lua55(whole) => whole.fields.transfer.set(transfer.map(c_int::from)),
        }
    }
}

const _: () = if size_of::<usize>() == 8 {
    assert!(size_of::<Whole<Lua54>>() == 136 && std::mem::offset_of!(Lua54, short_source) == 68);
    assert!(size_of::<Whole<Lua55>>() == 144 && std::mem::offset_of!(Lua55, short_source) == 76);
};
