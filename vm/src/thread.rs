//! Threads: a value stack, a frame stack, and the open upvalues and to-be-closed slots.
//!
//! Every slot below `limit` plus [`SLACK`] holds a valid value at all times: a collection marks
//! those in use and clears the rest. `limit` is soft. Passing it only takes initialising more of
//! the allocation, and a collection draws it back, so clearing costs what was used since the last.

use crate::call::Continuation;
use crate::code::Insn;
use crate::hook::Hook;
use crate::interrupt::Signals;
use crate::{Closure, Gc, Kind, Result, Status, Throw, Upvalue, Value, Vm};
use perilune_gc::{Header, Heap, OutOfMemory, rounded};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};

/// The most slots in a stack.
pub const MAX_STACK: usize = 1_000_000;
/// Free slots that every native function is given.
pub const MIN_STACK: usize = 20;
/// Valid slots past the limit, for calling metamethods and raising errors.
pub const SLACK: usize = 8;
/// Further slots for the handler of a stack overflow.
const OVERFLOW_ROOM: usize = 4000;
/// How far the soft limit is raised past what is needed.
const EXTENSION: usize = 256;
/// The depth of protected calls is checked each time a stack has grown by this many slots.
const PROTECTED_CHECK_SLOTS: usize = 8192;
const FIRST_SLOTS: usize = 40;
const FIRST_FRAMES: usize = 6;

/// [`Frame::flags`].
pub mod flag {
    /// It runs a native function.
    pub const NATIVE: u32 = 1;
    /// Its caller is not a plain call instruction, so its return goes through the driver.
    pub const TO_DRIVER: u32 = 1 << 1;
    /// The collector has scanned everything below, so its return must say that this may change.
    pub const WATERMARK: u32 = 1 << 2;
    /// It runs `__lt` for `<=`, so its result is negated.
    pub const NEGATED: u32 = 1 << 3;
    /// It was entered by a tail call.
    pub const TAIL: u32 = 1 << 4;
    /// A native frame that catches the errors of the call it is making.
    pub const PROTECTED: u32 = 1 << 5;
    /// It has caught one, and is closing variables.
    pub const RECOVERING: u32 = 1 << 6;
    /// It is calling a hook.
    pub const IN_HOOK: u32 = 1 << 7;
    /// It is calling a finalizer.
    pub const IN_FINALIZER: u32 = 1 << 8;
    /// Its call hook has yet to run.
    pub const CALL_HOOK_DUE: u32 = 1 << 9;
    /// A hook yielded before its next instruction.
    pub const HOOK_YIELDED: u32 = 1 << 10;
    /// A native frame that has been promised more than the minimum of slots.
    pub const RESERVED: u32 = 1 << 11;
    /// A C function that has marked slots as to-be-closed.
    pub const CLOSES: u32 = 1 << 15;
    /// What makes a return more than a jump back.
    pub const SLOW_RETURN: u32 = TO_DRIVER | WATERMARK | NEGATED;
}

/// One call in progress. Slots are named by index, since the stack may move.
#[repr(C)]
pub struct Frame {
    /// A Lua frame's function.
    pub closure: Cell<Option<Closure>>,
    /// A Lua frame's next instruction.
    pub pc: Cell<*const Insn>,
    /// The slot in which the function was called, and where its results go. It rises strictly from
    /// frame to frame, so it identifies one.
    pub func: Cell<u32>,
    /// Register zero, or the first argument. Varargs lie between `func` and here.
    pub base: Cell<u32>,
    /// The number of results that the caller wants, or [`crate::MULTI`].
    pub wanted: Cell<i32>,
    /// See [`flag`].
    pub flags: Cell<u32>,
    /// What a native frame goes on with when its Rust code is no longer running.
    pub continuation: Cell<Option<Continuation>>,
    /// Two words for the continuation. A Lua frame keeps a count of results here while it closes.
    pub context: Cell<[usize; 2]>,
    /// A protected frame: the slot of the function it calls.
    pub callee: Cell<u32>,
    /// A protected frame: the slot of its message handler, or zero. While it recovers, the status
    /// is in the top byte.
    pub handler: Cell<u32>,
}

impl Frame {
    /// Whether any of `flags` is set.
    #[inline(always)]
    pub fn has(&self, flags: u32) -> bool {
        self.flags.get() & flags != 0
    }

    #[inline(always)]
    pub(crate) fn set(&self, flags: u32) {
        self.flags.set(self.flags.get() | flags);
    }

    #[inline(always)]
    pub(crate) fn clear(&self, flags: u32) {
        self.flags.set(self.flags.get() & !flags);
    }

    /// Whether it runs a Lua function.
    #[inline(always)]
    pub fn is_lua(&self) -> bool {
        !self.has(flag::NATIVE)
    }

    /// A Lua frame's function.
    #[inline(always)]
    pub fn closure(&self) -> Closure {
        self.closure.get().expect("a Lua frame")
    }

    /// The index of the instruction that a Lua frame is running.
    pub fn current_pc(&self) -> usize {
        self.closure().proto.index_of(self.pc.get()).saturating_sub(1)
    }

    /// One past a Lua frame's last register.
    #[inline]
    pub fn end(&self) -> usize {
        self.base.get() as usize + usize::from(self.closure().proto.max_stack)
    }

    /// The slots of a Lua frame's varargs.
    #[inline]
    pub fn varargs(&self) -> std::ops::Range<usize> {
        let end = self.base.get() as usize - 1;
        (self.func.get() as usize + 1 + usize::from(self.closure().proto.param_count)).min(end)..end
    }
}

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
    /// The C API's extra space. A `lua_State *` points just after it.
    pub extra_space: Cell<usize>,
    /// The state that it belongs to.
    pub vm: *mut Vm,
    /// The first free slot. Within a Lua frame it is only set around calls.
    pub top: Cell<*mut Value>,
    /// Slot zero.
    pub stack: Cell<*mut Value>,
    /// No frame reaches past this.
    pub limit: Cell<*mut Value>,
    pub(crate) frame: Cell<*mut Frame>,
    frames: Cell<*mut Frame>,
    pub(crate) last_frame: Cell<*mut Frame>,
    capacity: Cell<u32>,
    /// Calls in progress that a yield cannot cross.
    pub unyieldable: Cell<u32>,
    /// Runs of compiled frames that are not in the frame stack; see [`crate::tier`].
    pub activations: Cell<u32>,
    /// The frames below this one are unchanged since the collector scanned them.
    pub(crate) clean_frames: Cell<u32>,
    /// How many values it yielded.
    pub(crate) yielded: Cell<u32>,
    pub(crate) hook: Cell<Hook>,
    pub(crate) hook_countdown: Cell<u32>,
    /// The last instruction that the line hook saw.
    pub(crate) last_pc: Cell<u32>,
    /// The first local and the number of values that the running call or return hook transfers.
    pub transfer: Cell<(u16, u16)>,
    /// In order of their slots.
    pub(crate) open_upvalues: RefCell<Vec<Upvalue>>,
    pub(crate) to_close: RefCell<Vec<u32>>,
}

/// A handle to a thread.
pub type Thread = Gc<ThreadObject>;

impl Thread {
    pub(crate) const SIZE: usize = rounded(size_of::<ThreadObject>());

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

    /// The top frame. The reference must not be kept across a call, which may move the frames.
    #[inline(always)]
    pub fn frame<'a>(self) -> &'a Frame {
        // SAFETY: there is always a bottom frame.
        unsafe { &*self.frame.get() }
    }

    /// All frames, from the bottom one, which belongs to no function. Valid as [`Thread::frame`] is.
    #[inline]
    pub fn frames<'a>(self) -> &'a [Frame] {
        // SAFETY: the frames up to the top one are initialised.
        unsafe {
            std::slice::from_raw_parts(
                self.frames.get(),
                self.frame.get().offset_from_unsigned(self.frames.get()) + 1,
            )
        }
    }

    /// The index of the top frame. It reads no frame, so a signal handler may call it.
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

    /// The value in a slot; nil from the top up.
    #[inline(always)]
    pub fn get_or_nil(self, index: u32) -> Value {
        let slot = self.slot(index as usize);
        // SAFETY: a slot below the top is valid.
        if slot < self.top.get() { unsafe { Value::read(slot) } } else { Value::NIL }
    }

    /// Writes a slot. A thread that is not the current one also needs [`Vm::barrier`].
    #[inline(always)]
    pub fn put(self, index: usize, value: Value) {
        assert!(index < self.valid_slots());
        // SAFETY: in bounds.
        unsafe { value.write(self.slot(index)) }
    }

    /// A range of slots. The slice must not be kept across anything that changes the stack.
    #[inline]
    pub fn slots<'a>(self, range: std::ops::Range<usize>) -> &'a [Value] {
        assert!(range.start <= range.end && range.end <= self.valid_slots());
        // SAFETY: in bounds.
        unsafe { std::slice::from_raw_parts(self.slot(range.start), range.len()) }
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

    /// Raises the limit to `slots` or somewhat more, as far as the allocation goes; true if enough.
    pub fn extend_limit(self, slots: usize) -> bool {
        let most = if self.overflowed.get() { MAX_STACK + OVERFLOW_ROOM } else { MAX_STACK };
        let limit = (slots + EXTENSION).min(self.capacity.get() as usize - SLACK).min(most);
        for index in self.valid_slots()..limit + SLACK {
            // SAFETY: within the allocation.
            unsafe { Value::NIL.write(self.slot(index)) };
        }
        self.limit.set(self.limit.get().max(self.slot(limit)));
        self.index_of(self.limit.get()) >= slots
    }

    /// The lowest limit that the frames allow.
    pub(crate) fn needed_slots(self) -> usize {
        let captured =
            self.open_upvalues.borrow().last().map_or(0, |upvalue| self.index_of(upvalue.place.get()));
        let closing = self.to_close.borrow().last().map_or(0, |&slot| slot as usize);
        self.height().max(self.frame().base.get() as usize).max(captured).max(closing)
            + usize::from(u8::MAX)
            + MIN_STACK
    }

    /// Lowers the limit as far as the frames allow.
    pub(crate) fn retract_limit(self) {
        self.limit.set(self.limit.get().min(self.slot(self.needed_slots())));
    }

    fn move_stack(self, heap: &mut Heap, capacity: usize) -> Result<(), OutOfMemory> {
        let new = heap.allocate_external(capacity * size_of::<Value>())?.cast::<Value>().as_ptr();
        let old = self.stack.get();
        let moved = |slot: *mut Value| new.wrapping_add(self.index_of(slot));
        // SAFETY: both allocations hold the valid slots.
        unsafe { new.copy_from_nonoverlapping(old, self.valid_slots()) };
        self.open_upvalues.borrow().iter().for_each(|upvalue| upvalue.place.set(moved(upvalue.place.get())));
        self.top.set(moved(self.top.get()));
        self.limit.set(moved(self.limit.get()));
        self.stack.set(new);
        // SAFETY: nothing points to the old stack any more.
        unsafe { free(heap, old, self.capacity.replace(capacity as u32) as usize) };
        Ok(())
    }

    fn frame_capacity(self) -> usize {
        (self.last_frame.get().addr() - self.frames.get().addr()) / size_of::<Frame>() + 1
    }

    fn move_frames(self, heap: &mut Heap, capacity: usize) -> Result<(), OutOfMemory> {
        let new = heap.allocate_external(capacity * size_of::<Frame>())?.cast::<Frame>().as_ptr();
        let count = self.frames().len();
        // SAFETY: both allocations hold the frames in use, and zeros are a valid frame.
        unsafe {
            new.copy_from_nonoverlapping(self.frames.get(), count);
            new.add(count).write_bytes(0, capacity - count);
        }
        let (old, old_capacity) = (self.frames.get(), self.frame_capacity());
        self.frames.set(new);
        self.frame.set(new.wrapping_add(count - 1));
        self.last_frame.set(new.wrapping_add(capacity - 1));
        // A profiler's signal handler may write to the top frame at any moment.
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        // SAFETY: nothing points to the old frames any more.
        unsafe { free(heap, old, old_capacity) };
        Ok(())
    }

    /// Gives back memory after a deep recursion.
    pub(crate) fn shrink(self, heap: &mut Heap) {
        let (slots, frames) = (self.valid_slots().max(self.needed_slots()), self.frames().len() + 64);
        // Without memory for smaller stacks, the large ones serve.
        if self.capacity.get() as usize > slots * 3
            && !self.frames().iter().any(|frame| frame.has(flag::RESERVED))
        {
            let _ = self.move_stack(heap, slots * 3 / 2);
        }
        if self.frame_capacity() > frames * 3 {
            let _ = self.move_frames(heap, frames * 3 / 2);
        }
    }

    /// Frees what a dead thread owns. Its upvalues may live on.
    ///
    /// # Safety
    /// The thread is not used again.
    pub(crate) unsafe fn destroy(self, heap: &mut Heap) {
        self.open_upvalues.take().into_iter().for_each(Upvalue::close);
        self.to_close.take();
        // SAFETY: the caller's promise.
        unsafe {
            free(heap, self.stack.get(), self.capacity.get() as usize);
            free(heap, self.frames.get(), self.frame_capacity());
        }
    }

    /// Discards the frames from index `count` on.
    pub fn truncate_frames(self, count: usize) {
        assert!((1..=self.frames().len()).contains(&count));
        self.frame.set(self.frames.get().wrapping_add(count - 1));
        if self.clean_frames.get() as usize >= count {
            self.lower_watermark(count - 1);
        }
    }

    /// Puts the watermark on a Lua frame well below frame `index`, so that it is seldom reached.
    pub(crate) fn lower_watermark(self, index: usize) {
        let below = &self.frames()[..index.saturating_sub(32)];
        let clean = below.iter().rposition(Frame::is_lua).unwrap_or(0);
        if clean > 0 {
            below[clean].set(flag::WATERMARK);
        }
        self.clean_frames.set(clean as u32);
    }
}

/// # Safety
/// `memory` must be an external allocation of `count` items, which is not used again.
unsafe fn free<T>(heap: &mut Heap, memory: *mut T, count: usize) {
    if let Some(memory) = NonNull::new(memory) {
        // SAFETY: the caller's promise.
        unsafe { heap.free_external(memory.cast(), count * size_of::<T>()) };
    }
}

impl Vm {
    /// A thread with an empty stack and no hook.
    pub(crate) fn new_bare_thread(&mut self) -> Result<Thread, OutOfMemory> {
        self.collector.owners.reserve()?;
        let fixed = ThreadObject {
            header: Kind::Thread.header(),
            status: Cell::new(Status::Ok),
            overflowed: Cell::new(false),
            in_hook: Cell::new(false),
            extra_space: Cell::new(0),
            vm: self,
            top: Cell::new(null_mut()),
            stack: Cell::new(null_mut()),
            limit: Cell::new(null_mut()),
            frame: Cell::new(null_mut()),
            frames: Cell::new(null_mut()),
            last_frame: Cell::new(null_mut()),
            capacity: Cell::new(FIRST_SLOTS as u32),
            unyieldable: Cell::new(0),
            activations: Cell::new(0),
            clean_frames: Cell::new(0),
            yielded: Cell::new(0),
            hook: Cell::default(),
            hook_countdown: Cell::new(0),
            last_pc: Cell::new(0),
            transfer: Cell::new((0, 0)),
            open_upvalues: RefCell::default(),
            to_close: RefCell::default(),
        };
        let thread = self.new_object(Thread::SIZE, fixed)?;
        let stack = self.heap.allocate_external(FIRST_SLOTS * size_of::<Value>())?.cast::<Value>().as_ptr();
        // SAFETY: the allocations are fresh and of these sizes, and zeros are a valid frame.
        let frames = unsafe {
            let frames = self.heap.allocate_external(FIRST_FRAMES * size_of::<Frame>());
            let frames =
                frames.inspect_err(|_| free(&mut self.heap, stack, FIRST_SLOTS))?.cast::<Frame>().as_ptr();
            frames.write_bytes(0, FIRST_FRAMES);
            (0..FIRST_SLOTS).for_each(|index| Value::NIL.write(stack.add(index)));
            frames
        };
        thread.stack.set(stack);
        thread.top.set(thread.slot(1));
        thread.limit.set(thread.slot(FIRST_SLOTS - SLACK));
        thread.frames.set(frames);
        thread.frame.set(frames);
        thread.last_frame.set(frames.wrapping_add(FIRST_FRAMES - 1));
        thread.frame().base.set(1);
        thread.frame().flags.set(flag::NATIVE);
        self.collector.owners.add(thread.erase())?;
        self.note_growth();
        Ok(thread)
    }

    /// A thread with an empty stack, the current thread's hook and the main thread's extra space.
    pub fn new_thread(&mut self) -> Result<Thread, OutOfMemory> {
        let thread = self.new_bare_thread()?;
        thread.hook.set(self.thread.hook.get());
        thread.hook_countdown.set(self.thread.hook.get().count);
        thread.extra_space.set(self.main_thread.extra_space.get());
        Ok(thread)
    }

    /// Makes `thread` the one that the stack methods and calls use, and returns the previous one.
    #[inline]
    pub fn switch_to(&mut self, thread: Thread) -> Thread {
        let previous = std::mem::replace(&mut self.thread, thread);
        self.thread_was_written(previous);
        if thread.hook.get().mask != 0 {
            self.signals.raise(Signals::HOOKS);
        }
        previous
    }

    /// Makes slots up to index `slots` usable in `thread`, whose stack may move.
    #[cold]
    pub fn grow_stack(&mut self, thread: Thread, slots: usize) -> Result<(), Status> {
        if thread.extend_limit(slots) {
            return Ok(());
        }
        let most = if thread.overflowed.get() { MAX_STACK + OVERFLOW_ROOM } else { MAX_STACK };
        if slots > most {
            return Err(Status::Runtime);
        }
        // Compiled frames point into the stack.
        self.sync_frames(thread);
        let capacity = (thread.capacity.get() as usize * 2).clamp(slots, most) + SLACK;
        thread.move_stack(&mut self.heap, capacity).map_err(|_| Status::Memory)?;
        self.note_growth();
        thread.extend_limit(slots);
        Ok(())
    }

    /// Makes slots up to index `slots` usable in the current thread, or raises an error.
    #[inline(always)]
    pub fn ensure_slots(&mut self, slots: usize) -> Result<()> {
        if self.thread.slot(slots) <= self.thread.limit.get() {
            return Ok(());
        }
        self.deepen_stack(slots)
    }

    /// Nested protected calls use no native stack, but a runaway chain that adds to its message at
    /// each level would take quadratic time. It is caught here, where neither tier pays for a count.
    #[cold]
    fn deepen_stack(&mut self, slots: usize) -> Result<()> {
        let thread = self.thread;
        let band = |slots: usize| slots / PROTECTED_CHECK_SLOTS;
        if band(slots + EXTENSION) > band(thread.index_of(thread.limit.get())) && !thread.overflowed.get() {
            self.sync_frames(thread);
            let recent = thread.frames().iter().rev().take(PROTECTED_CHECK_SLOTS / 2);
            if recent.filter(|frame| frame.has(flag::PROTECTED)).count() > crate::MAX_NESTING as usize {
                thread.overflowed.set(true);
                return Err(self.runtime_error("C stack overflow"));
            }
        }
        self.grow_stack(thread, slots).map_err(|status| self.stack_error(status))
    }

    #[cold]
    fn stack_error(&mut self, status: Status) -> Throw {
        if status == Status::Memory {
            OutOfMemory.into()
        } else if self.thread.overflowed.replace(true) {
            self.handler_error()
        } else {
            self.runtime_error("stack overflow")
        }
    }

    /// Makes room for `more` frames.
    #[cold]
    pub fn grow_frames(&mut self, thread: Thread, more: usize) -> Result<(), OutOfMemory> {
        let needed = thread.frames().len() + more;
        if needed > thread.frame_capacity() {
            thread.move_frames(&mut self.heap, needed.max(thread.frame_capacity() * 2))?;
        }
        Ok(())
    }

    /// Pushes a frame, whose other fields are stale.
    #[inline(always)]
    pub(crate) fn push_frame<'a>(
        &mut self,
        func: usize,
        wanted: i32,
        flags: u32,
    ) -> Result<&'a Frame, OutOfMemory> {
        let thread = self.thread;
        if thread.frame.get() == thread.last_frame.get() {
            self.grow_frames(thread, 1)?;
        }
        thread.frame.set(thread.frame.get().wrapping_add(1));
        let frame = thread.frame();
        frame.func.set(func as u32);
        frame.base.set(func as u32 + 1);
        frame.wanted.set(wanted);
        frame.flags.set(flags);
        Ok(frame)
    }

    /// Opens a gap of `count` frames at index `at`, for the caller to fill.
    pub fn insert_frames<'a>(
        &mut self,
        thread: Thread,
        at: usize,
        count: usize,
    ) -> Result<&'a [Frame], OutOfMemory> {
        let above = thread.frames()[at..].len();
        if thread.frame.get().wrapping_add(count) > thread.last_frame.get() {
            self.grow_frames(thread, count)?;
        }
        if above > 0 {
            // SAFETY: there is room for `count` more frames.
            unsafe { thread.frames.get().add(at + count).copy_from(thread.frames.get().add(at), above) };
        }
        thread.frame.set(thread.frame.get().wrapping_add(count));
        Ok(&thread.frames()[at..at + count])
    }
}

const _: () = assert!(size_of::<Frame>() == 64 && std::mem::offset_of!(ThreadObject, vm) == 16);
