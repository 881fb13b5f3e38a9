//! `luaL_Buffer`. It takes one stack slot: a placeholder at first, and a userdata with the bytes
//! once they outgrow the room inside the structure.

use crate::abi::{State, Text};
use crate::values::string_at;
use perilune_vm::{Str, Value};
use std::cell::{Cell, UnsafeCell};
use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

const INLINE: usize = 1024;

/// C's macros use the first three fields. `bytes` has room for `capacity`, of which `length` are set.
#[repr(C)]
pub struct Buffer {
    bytes: Cell<*mut u8>,
    capacity: Cell<usize>,
    length: Cell<usize>,
    state: State,
    inline: UnsafeCell<MaybeUninit<[u8; INLINE]>>,
}

impl Buffer {
    fn start(place: &mut MaybeUninit<Buffer>, l: State) -> &Buffer {
        let buffer = place.as_mut_ptr();
        l.push_plain(Value::pointer(buffer.cast()));
        // SAFETY: this sets every field that must be initialised.
        unsafe {
            (&raw mut (*buffer).bytes).write(Cell::new((&raw mut (*buffer).inline).cast()));
            (&raw mut (*buffer).capacity).write(Cell::new(INLINE));
            (&raw mut (*buffer).length).write(Cell::new(0));
            (&raw mut (*buffer).state).write(l);
            &*buffer
        }
    }

    /// Room for `size` more bytes. `slot` is the index of the buffer's slot.
    #[inline(always)]
    fn room(&self, size: usize, slot: c_int) -> *mut u8 {
        if size > self.capacity.get() - self.length.get() {
            self.grow(size, slot);
        }
        self.bytes.get().wrapping_add(self.length.get())
    }

    #[inline(never)]
    fn grow(&self, size: usize, slot: c_int) {
        let l = self.state;
        let needed =
            self.length.get().checked_add(size).unwrap_or_else(|| l.fail(|vm| vm.error("buffer too large")));
        let capacity = needed.max(self.capacity.get() * 2);
        let storage = l.allocate(|vm| vm.new_userdata(capacity, 0));
        // SAFETY: both hold the bytes so far; the slot has kept the old ones alive.
        unsafe { storage.data().copy_from_nonoverlapping(self.bytes.get(), self.length.get()) };
        self.bytes.set(storage.data());
        self.capacity.set(capacity);
        l.set(slot, storage.into());
        l.collect_if_due();
    }

    #[inline(always)]
    fn add(&self, bytes: &[u8], slot: c_int) {
        // SAFETY: there is room.
        unsafe { self.room(bytes.len(), slot).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        self.length.set(self.length.get() + bytes.len());
    }

    /// Replaces the buffer's slot with its contents.
    fn finish(&self) -> Str {
        let l = self.state;
        // SAFETY: so many bytes are set, and the buffer's slot keeps them alive until it is replaced.
        let bytes = unsafe { std::slice::from_raw_parts(self.bytes.get(), self.length.get()) };
        let string = l.allocate(|vm| vm.new_string(bytes));
        l.set(-1, string.into());
        l.collect_if_due();
        string
    }
}

pub extern "C-unwind" fn luaL_buffinit(l: State, buffer: &mut MaybeUninit<Buffer>) {
    Buffer::start(buffer, l);
}

pub extern "C-unwind" fn luaL_buffinitsize(
    l: State,
    buffer: &mut MaybeUninit<Buffer>,
    size: usize,
) -> *mut u8 {
    Buffer::start(buffer, l).room(size, -1)
}

pub extern "C-unwind" fn luaL_prepbuffsize(buffer: &Buffer, size: usize) -> *mut u8 {
    buffer.room(size, -1)
}

/// # Safety
/// `text` has `length` bytes.
pub unsafe extern "C-unwind" fn luaL_addlstring(buffer: &Buffer, text: Text, length: usize) {
    // SAFETY: the caller's promise.
    buffer.add(unsafe { text.sized(length) }, -1);
}

pub extern "C-unwind" fn luaL_addstring(buffer: &Buffer, text: Text) {
    buffer.add(text.bytes(), -1);
}

pub extern "C-unwind" fn luaL_addvalue(buffer: &Buffer) {
    buffer.add(string_at(buffer.state, -1).map_or(&[], Str::bytes), -2);
    buffer.state.discard(1);
}

pub extern "C-unwind" fn luaL_pushresult(buffer: &Buffer) {
    buffer.finish();
}

/// # Safety
/// The caller has written `size` bytes into the room that it last asked for.
pub unsafe extern "C-unwind" fn luaL_pushresultsize(buffer: &Buffer, size: usize) {
    buffer.length.set(buffer.length.get() + size);
    buffer.finish();
}

pub extern "C-unwind" fn luaL_addgsub(buffer: &Buffer, text: Text, pattern: Text, replacement: Text) {
    let mut text = text.bytes();
    let pattern = pattern.bytes();
    let replacement = replacement.bytes();
    while let Some(at) = text.windows(pattern.len().max(1)).position(|window| window == pattern) {
        buffer.add(&text[..at], -1);
        buffer.add(replacement, -1);
        text = &text[at + pattern.len()..];
    }
    buffer.add(text, -1);
}

pub extern "C-unwind" fn luaL_gsub(l: State, text: Text, pattern: Text, replacement: Text) -> *const c_char {
    let mut place = MaybeUninit::uninit();
    let buffer = Buffer::start(&mut place, l);
    luaL_addgsub(buffer, text, pattern, replacement);
    l.c_string(buffer.finish())
}

const _: () = assert!(size_of::<Buffer>() == 1056);
