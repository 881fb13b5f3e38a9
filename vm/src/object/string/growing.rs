//! Long concatenations, which take linear time in all when a loop appends to one string.
//!
//! A string that has been appended to a few times in a row moves to a *buffer* with room to spare. The
//! next append writes after it, and gives a new string that *shares* the buffer. The bytes of the older
//! strings do not change, but they lose their NUL; one that C then asks for is copied.
//!
//! An *external* string has the same form. Its bytes are a host's, which a userdata gives back when it dies.

use super::make::write_texts;
use super::{MAX_SHORT, Str, StrObject, form};
use crate::{Userdata, Value, Vm};
use perilune_gc::{GRANULE, OutOfMemory, rounded};
use std::cell::Cell;

/// A shorter string is cheaper to copy.
const MIN_SHARED: usize = 256;
/// The appends in a row after which more are expected. Spare room would be wasted on a message that is
/// made in two steps.
const APPENDS_BEFORE_SHARING: u8 = 3;

/// What follows a shared string's object.
#[repr(C)]
pub(super) struct Share {
    /// The address of its bytes: in `copy` if there is one, and else where `keeper` has them.
    pub start: Cell<*mut u8>,
    /// It stays after the string has been copied, since slices of it may be in use.
    keeper: Keeper,
    copy: Cell<Option<Str>>,
}

/// What keeps a shared string's bytes in place.
#[derive(Clone, Copy)]
enum Keeper {
    Buffer(Buffer),
    Lender(Userdata),
}

impl Share {
    pub const OBJECT_SIZE: usize = rounded(size_of::<StrObject>() + size_of::<Self>());

    fn buffer(&self) -> Option<Buffer> {
        if let Keeper::Buffer(buffer) = self.keeper { Some(buffer) } else { None }
    }
}

/// A string object that no script sees. Its first granule counts the bytes in use, which follow that.
#[derive(Clone, Copy)]
struct Buffer(Str);

impl Buffer {
    /// A bit of the count: C has been given the bytes, so their NUL must stay.
    const FROZEN: usize = 1 << (usize::BITS - 1);

    fn used<'a>(self) -> &'a Cell<usize> {
        // SAFETY: `new_buffer` has put the count there.
        unsafe { &*self.0.tail() }
    }

    fn start(self) -> *mut u8 {
        self.0.tail::<u8>().wrapping_add(GRANULE)
    }

    fn capacity(self) -> usize {
        self.0.len() - GRANULE
    }
}

impl Str {
    #[inline(always)]
    pub(super) fn share<'a>(self) -> Option<&'a Share> {
        // SAFETY: the flag says what follows the object.
        self.is_shared().then(|| unsafe { &*self.tail() })
    }

    /// The string objects that hold its bytes, if it is shared. An external string has none, but a [lender](Str::lender).
    #[inline(always)]
    pub(crate) fn holders(self) -> Option<impl Iterator<Item = Str>> {
        self.share().map(|share| share.buffer().map(|buffer| buffer.0).into_iter().chain(share.copy.get()))
    }

    /// The userdata that holds its bytes, if it is external. That refers to no other object.
    pub(crate) fn lender(self) -> Option<Userdata> {
        if let Keeper::Lender(lender) = self.share()?.keeper { Some(lender) } else { None }
    }

    /// Its buffer, if nothing has been written after it there.
    fn growable_buffer(self) -> Option<Buffer> {
        self.share()?.buffer().filter(|buffer| buffer.used().get() == self.len())
    }

    /// Takes the count of appends, so that many strings with one prefix do not all get spare room.
    fn take_appends(self) -> u8 {
        let own = self.form.get();
        self.form.set(own & !(u8::MAX << form::APPENDS_SHIFT));
        own >> form::APPENDS_SHIFT
    }
}

impl Vm {
    /// Strings and numbers whose texts are `length` bytes in all, joined.
    #[inline(never)]
    pub(super) fn join_long(&mut self, values: &[Value], length: usize) -> Result<Str, OutOfMemory> {
        let first = values[0].as_string().filter(|first| first.len() >= MIN_SHARED.max(length / 2));
        let Some(first) = first else { return self.join_by_copying(values, length) };
        let growable = first.growable_buffer();
        if let Some(buffer) = growable.filter(|buffer| length <= buffer.capacity()) {
            return self.append_in(buffer, &values[1..], length);
        }
        let appends = if growable.is_some() { APPENDS_BEFORE_SHARING } else { first.take_appends() };
        if appends == APPENDS_BEFORE_SHARING
            && let Some(buffer) = self.new_buffer(length + length / 2)
        {
            return self.append_in(buffer, values, length);
        }
        let string = self.join_by_copying(values, length)?;
        string.form.set((appends + 1).min(APPENDS_BEFORE_SHARING) << form::APPENDS_SHIFT);
        Ok(string)
    }

    fn join_by_copying(&mut self, values: &[Value], length: usize) -> Result<Str, OutOfMemory> {
        let (string, room) = self.allocate_blank(length)?;
        write_texts(room, values, self.dialect);
        Ok(string)
    }

    /// None where spare room might cost the script memory that it needs.
    fn new_buffer(&mut self, capacity: usize) -> Option<Buffer> {
        if self.heap.headroom() / 4 < capacity {
            return None;
        }
        let (holder, _) = self.allocate_blank(GRANULE + capacity).ok()?;
        // SAFETY: the first granule is the buffer's own, and is aligned.
        unsafe { holder.tail::<usize>().write(0) };
        Some(Buffer(holder))
    }

    /// A string whose bytes lie elsewhere.
    ///
    /// # Safety
    /// `keeper` must keep `length` bytes at `start`, which never change once the string has been read.
    #[inline(always)]
    unsafe fn new_shared(
        &mut self,
        start: *mut u8,
        length: usize,
        keeper: Keeper,
    ) -> Result<Str, OutOfMemory> {
        let share = Share { start: Cell::new(start), keeper, copy: Cell::new(None) };
        // SAFETY: the size has room for the share, which is written at once.
        unsafe {
            let string = self.new_object(Share::OBJECT_SIZE, StrObject::new(length, form::SHARED))?;
            string.tail::<Share>().write(share);
            Ok(string)
        }
    }

    /// Writes `values` after what is in use, and gives all of that, which is then `length` bytes.
    fn append_in(&mut self, buffer: Buffer, values: &[Value], length: usize) -> Result<Str, OutOfMemory> {
        let used = buffer.used().get();
        assert!(used <= length && length <= buffer.capacity());
        // SAFETY: the buffer has that many bytes, and those that are not yet in use are written next.
        let string = unsafe { self.new_shared(buffer.start(), length, Keeper::Buffer(buffer)) }?;
        // SAFETY: no older string has the buffer's bytes from `used` on, and its holder has room for a NUL after them all.
        unsafe {
            let room = std::slice::from_raw_parts_mut(buffer.start().add(used).cast(), length - used);
            write_texts(room, values, self.dialect);
            buffer.start().add(length).write(0);
        }
        buffer.used().set(length);
        Ok(string)
    }

    /// A string over bytes that lie outside the heap. `lender` is dropped, as a [host value](Vm::new_host_value) is,
    /// once they are no longer needed: at once if they are so few that they are copied. If this fails, it is dropped
    /// at once or by a later collection.
    ///
    /// # Safety
    /// `length` bytes and a NUL lie at `start`, and stay there unchanged until then.
    pub unsafe fn new_external_string(
        &mut self,
        start: *const u8,
        length: usize,
        lender: impl Sized + 'static,
    ) -> Result<Str, OutOfMemory> {
        if length <= MAX_SHORT {
            // SAFETY: the caller's promise.
            return self.new_string(unsafe { std::slice::from_raw_parts(start, length) });
        }
        let keeper = Keeper::Lender(self.new_host_value(lender, 0)?);
        // SAFETY: the caller's promise. Only a buffer's bytes are ever written.
        unsafe { self.new_shared(start.cast_mut(), length, keeper) }
    }

    /// Makes sure that a NUL follows a shared string's bytes, and always will.
    pub(super) fn terminate_shared(&mut self, string: Str) -> Result<(), OutOfMemory> {
        let Some(share) = string.share().filter(|share| share.copy.get().is_none()) else { return Ok(()) };
        let Some(used) = share.buffer().map(Buffer::used) else { return Ok(()) };
        if used.get() & !Buffer::FROZEN == string.len() {
            used.set(string.len() | Buffer::FROZEN);
            return Ok(());
        }
        let copy = self.allocate_copy(string.bytes())?;
        // A string has no write barrier.
        if self.is_marked(string) {
            self.mark_string(copy);
        }
        share.copy.set(Some(copy));
        share.start.set(copy.tail());
        Ok(())
    }
}
