//! Threads: a value stack, a frame stack, and the open upvalues and to-be-closed slots.
//!
//! Every slot below `limit` plus [`SLACK`] holds a valid value at all times: a collection marks
//! those in use and clears the rest. `limit` is soft. Passing it only takes initialising more of
//! the allocation, and a collection draws it back, so clearing costs what was used since the last.

mod calls;
mod frame;
mod growth;
mod hook;
mod lifecycle;
mod ranges;
mod upvalues;
mod view;

pub use frame::{Continuation, Frame, MULTI, TopFrame, flag};
pub(crate) use growth::EXTENSION;
pub use hook::{Hook, HookEvent, HookFn};
pub use view::FrameView;

use crate::{Gc, Sealed, Status, Upvalue, Value, Vm};
use perilune_gc::Header;
use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::ops::Range;

/// The most slots in a stack.
pub const MAX_STACK: usize = 1_000_000;
/// Free slots that every native function is given.
pub const MIN_STACK: usize = 20;
/// Valid slots past the limit, for calling metamethods and raising errors.
pub const SLACK: usize = 8;
/// In [`ThreadObject::unyieldable`]: some frame may have the flag [`flag::BARS_YIELDS`]. Such frames are not
/// counted, since compiled code makes and drops them for nothing.
pub const MAY_BAR_YIELDS: u32 = 1 << 31;

/// A thread.
#[repr(C)]
pub struct ThreadObject {
    header: Header,
    /// `Ok`, `Yield`, or the error that ended it.
    pub status: Cell<Status>,
    /// It is handling a stack overflow.
    pub(crate) overflowed: Cell<bool>,
    /// Hooks are off while one runs.
    pub(crate) in_hook: Cell<bool>,
    has_exact_hook: Cell<bool>,
    /// The C API's extra space. A `lua_State *` points just after it.
    pub extra_space: Cell<usize>,
    /// The state that it belongs to.
    pub vm: *mut Vm,
    /// The first free slot, at most [`SLACK`] past the limit. Within a Lua frame it is only set around calls.
    pub top: Sealed<*mut Value>,
    /// Slot zero.
    pub stack: Sealed<*mut Value>,
    /// No frame reaches past this.
    pub limit: Sealed<*mut Value>,
    /// The top frame.
    frame: Sealed<*mut Frame>,
    /// The bottom frame.
    frames: Cell<*mut Frame>,
    /// The last frame for which there is room.
    last_frame: Sealed<*mut Frame>,
    /// The slots in the stack's allocation.
    capacity: Cell<u32>,
    /// Calls in progress that a yield cannot cross, and perhaps the bit [`MAY_BAR_YIELDS`].
    pub unyieldable: Cell<u32>,
    /// Runs of compiled frames that are not in the frame stack; see [`crate::tier`].
    pub activations: Cell<u32>,
    /// Where the tier keeps the one of them that it has parked at a yield; zero for none.
    pub parked: Sealed<usize>,
    /// The frames below this one are unchanged since the collector scanned them.
    pub(crate) clean_frames: Cell<u32>,
    /// How many values it yielded.
    pub(crate) yielded: Cell<u32>,
    /// The innermost [`Vm::protected`] in progress.
    pub(crate) protection: Cell<Protection>,
    pub(crate) hook: Cell<Hook>,
    /// The instructions until the count hook is due. Compiled code may count past zero.
    pub hook_countdown: Cell<i64>,
    /// The instruction from which the line hook measures; see `exec::hook`.
    pub(crate) last_pc: Cell<u32>,
    /// The first local and the number of values that the running call or return hook transfers.
    pub transfer: Cell<(u16, u16)>,
    /// In order of their slots.
    open_upvalues: RefCell<Vec<Upvalue>>,
    to_close: RefCell<Vec<u32>>,
}

/// A handle to a thread.
pub type Thread = Gc<ThreadObject>;

impl Thread {
    /// The C API's `lua_State *`.
    #[inline(always)]
    pub fn as_state(self) -> *mut c_void {
        (self.address() as usize + std::mem::offset_of!(ThreadObject, vm)) as *mut c_void
    }

    /// # Safety
    /// `state` must come from [`Thread::as_state`] of a live thread.
    #[inline(always)]
    pub unsafe fn from_state(state: *mut c_void) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::from_address((state as usize - std::mem::offset_of!(ThreadObject, vm)) as u64) }
    }

    /// The top frame. The reference must not be kept across a safe point, which may move the frames.
    #[inline(always)]
    pub fn frame<'a>(self) -> &'a Frame {
        // SAFETY: there is always a bottom frame.
        unsafe { &*self.frame.get() }
    }

    /// All frames, from the bottom one, which belongs to no function. Valid as [`Thread::frame`] is.
    #[inline]
    pub fn frames<'a>(self) -> &'a [Frame] {
        let bottom = self.frames.get();
        // SAFETY: the frames up to the top one are initialised.
        unsafe { std::slice::from_raw_parts(bottom, self.frame.get().offset_from_unsigned(bottom) + 1) }
    }

    /// The index of the top frame. It reads no frame, so a signal handler may call it.
    #[inline]
    pub fn depth(self) -> usize {
        self.frame.get().addr().wrapping_sub(self.frames.get().addr()) / size_of::<Frame>()
    }

    /// The index of a slot.
    #[inline(always)]
    pub fn index_of(self, slot: *mut Value) -> usize {
        (slot.addr() - self.stack.get().addr()) / size_of::<Value>()
    }

    /// The address of a slot.
    #[inline(always)]
    pub fn slot(self, index: usize) -> *mut Value {
        self.stack.get().wrapping_add(index)
    }

    /// The index of the first free slot.
    #[inline(always)]
    pub fn height(self) -> usize {
        self.index_of(self.top.get())
    }

    #[inline(always)]
    pub(crate) fn valid_slots(self) -> usize {
        self.index_of(self.limit.get()) + SLACK
    }

    /// Moves the top, without filling.
    #[inline(always)]
    pub fn set_height(self, height: usize) {
        assert!(height <= self.valid_slots());
        self.top.set(self.slot(height));
    }

    /// The value in a slot.
    #[inline(always)]
    pub fn get(self, index: usize) -> Value {
        assert!(index < self.valid_slots());
        // SAFETY: in bounds.
        unsafe { Value::read(self.slot(index)) }
    }

    /// The value in a slot, if that is below the top.
    #[inline(always)]
    pub(crate) fn try_get(self, index: u32) -> Option<Value> {
        let slot = self.slot(index as usize);
        // SAFETY: a slot below the top is valid.
        (slot < self.top.get()).then(|| unsafe { Value::read(slot) })
    }

    /// The value in a slot; nil from the top up.
    #[inline(always)]
    pub fn get_or_nil(self, index: u32) -> Value {
        self.try_get(index).unwrap_or(Value::NIL)
    }

    /// A range of slots.
    ///
    /// # Safety
    /// While the slice is in use, nothing may write those slots or move the stack. A safe point may do both.
    #[inline]
    pub(crate) unsafe fn values<'a>(self, range: Range<usize>) -> &'a [Value] {
        assert!(range.start <= range.end && range.end <= self.valid_slots());
        // SAFETY: in bounds, and the caller's promise.
        unsafe { std::slice::from_raw_parts(self.slot(range.start), range.len()) }
    }

    /// Puts the top just above the registers of the top frame, a Lua one.
    #[inline(always)]
    pub(crate) fn set_top_to_frame_end(self) {
        self.top.set(self.slot(self.frame().end()));
    }

    /// Writes a slot. A thread that is not the current one also needs [`Vm::barrier`].
    #[inline(always)]
    pub fn put(self, index: usize, value: Value) {
        assert!(index < self.valid_slots());
        // SAFETY: in bounds.
        unsafe { value.write(self.slot(index)) }
    }

    /// Pushes a value, for which room must have been reserved.
    #[inline(always)]
    pub fn push(self, value: Value) {
        if self.top.get() >= self.limit.get() {
            self.push_past_limit();
        }
        // SAFETY: the slot is valid.
        unsafe { value.write(self.top.get()) };
        self.top.set(self.top.get().wrapping_add(1));
    }

    #[cold]
    fn push_past_limit(self) {
        self.extend_limit(self.height() + 1);
        assert!(self.height() < self.valid_slots(), "a push without room");
    }

    /// Removes the top value.
    #[inline(always)]
    pub fn pop(self) -> Value {
        assert!(self.top.get() > self.stack.get());
        self.top.set(self.top.get().wrapping_sub(1));
        // SAFETY: a slot below the top is valid.
        unsafe { Value::read(self.top.get()) }
    }

    /// Moves the slots from `slot` up by one, for which there must be room, and puts `value` there.
    #[inline]
    pub(crate) fn insert(self, slot: usize, value: Value) {
        self.push(value);
        for index in (slot..self.height() - 1).rev() {
            self.put(index + 1, self.get(index));
        }
        self.put(slot, value);
    }

    /// Pushes an error even where the stack is full, in which case the top value is a dead one.
    pub(crate) fn push_error(self, error: Value) {
        self.set_height(self.height().min(self.valid_slots() - 1));
        self.push(error);
    }

    /// Makes the top clear a Lua frame's registers, so that something can be called above them.
    #[inline]
    pub(crate) fn raise_top_over_frame(self) {
        if self.frame().is_lua() {
            self.set_height(self.height().max(self.frame().end()).min(self.valid_slots()));
        }
    }

    /// Moves the top `count` values to another thread, which must have room for them.
    #[inline]
    pub fn move_values(self, to: Thread, count: usize) {
        let first = self.height() - count;
        for slot in first..first + count {
            to.push(self.get(slot));
        }
        self.set_height(first);
    }
}

/// A protected call that Rust code is making.
#[derive(Clone, Copy, Default)]
pub(crate) struct Protection {
    /// The slot of the frame that makes it.
    pub own: u32,
    /// The slot of its message handler, or zero.
    pub handler: u32,
}

const _: () = assert!(size_of::<Frame>() == 64);
const _: () = assert!(std::mem::offset_of!(ThreadObject, vm) == 16);
