//! Creating a thread, and freeing what it owns.

use super::{Frame, SLACK, Thread, ThreadObject, flag};
use crate::{Kind, Sealed, Status, Value, Vm};
use perilune_gc::{Heap, OutOfMemory, rounded};
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::ptr::{NonNull, null_mut};

/// The first stacks lie in the object itself, so a short-lived coroutine costs one allocation and no free.
const FIRST_SLOTS: usize = 37;
pub(super) const FIRST_FRAMES: usize = 4;

/// What follows a thread's object.
#[repr(C)]
struct FirstStacks {
    frames: [Frame; FIRST_FRAMES],
    slots: [Value; FIRST_SLOTS],
}

impl FirstStacks {
    const WORDS: usize = size_of::<Self>() / size_of::<u64>();
}

/// Frames of zeros, and slots of nil. Copying them takes far fewer stores than writing each.
static FIRST_IMAGE: [u64; FirstStacks::WORDS] = {
    let mut words = [0; _];
    let mut offset = std::mem::offset_of!(FirstStacks, slots) + Value::TAG_OFFSET;
    while offset < size_of::<FirstStacks>() {
        words[offset / size_of::<u64>()] = crate::value::tag::NIL as u64;
        offset += size_of::<Value>();
    }
    words
};

impl Vm {
    /// A thread with an empty stack and no hook.
    pub(crate) fn new_bare_thread(&mut self) -> Result<Thread, OutOfMemory> {
        self.objects.owners.reserve()?;
        let fixed = ThreadObject {
            header: Kind::Thread.header(),
            status: Cell::new(Status::Ok),
            overflowed: Cell::new(false),
            in_hook: Cell::new(false),
            has_exact_hook: Cell::new(false),
            extra_space: Cell::new(0),
            vm: self,
            top: Sealed::new(null_mut()),
            stack: Sealed::new(null_mut()),
            limit: Sealed::new(null_mut()),
            frame: Sealed::new(null_mut()),
            frames: Cell::new(null_mut()),
            last_frame: Sealed::new(null_mut()),
            capacity: Cell::new(FIRST_SLOTS as u32),
            unyieldable: Cell::new(0),
            activations: Cell::new(0),
            parked: Sealed::new(0),
            clean_frames: Cell::new(0),
            yielded: Cell::new(0),
            protection: Cell::default(),
            hook: Cell::default(),
            hook_countdown: Cell::new(0),
            last_pc: Cell::new(0),
            transfer: Cell::new((0, 0)),
            open_upvalues: RefCell::default(),
            to_close: RefCell::default(),
        };
        // SAFETY: the size has room for the first stacks, and the thread is new.
        let thread = unsafe {
            let thread = self.new_object(Thread::SIZE, fixed)?;
            thread.set_up_first_stacks();
            thread
        };
        self.objects.owners.add(thread)?;
        self.request_collection_if_due();
        Ok(thread)
    }

    /// A thread with an empty stack, the current thread's hook and the main thread's extra space.
    pub fn new_thread(&mut self) -> Result<Thread, OutOfMemory> {
        let thread = self.new_bare_thread()?;
        thread.store_hook(self.thread.hook.get());
        thread.extra_space.set(self.main_thread.extra_space.get());
        Ok(thread)
    }
}

impl Thread {
    pub(crate) const SIZE: usize = rounded(size_of::<ThreadObject>() + size_of::<FirstStacks>());

    /// Gives it stacks that hold only the bottom frame and its slot.
    ///
    /// # Safety
    /// The thread must be new, and of [`Thread::SIZE`] bytes.
    #[inline(always)]
    unsafe fn set_up_first_stacks(self) {
        // SAFETY: the caller's promise, and the image is valid as both stacks.
        let (stack, frames) = unsafe {
            let first = self.tail::<FirstStacks>();
            first.cast::<[u64; FirstStacks::WORDS]>().copy_from_nonoverlapping(&FIRST_IMAGE, 1);
            ((&raw mut (*first).slots).cast::<Value>(), (&raw mut (*first).frames).cast::<Frame>())
        };
        self.stack.set(stack);
        self.top.set(self.slot(1));
        self.limit.set(self.slot(FIRST_SLOTS - SLACK));
        self.frames.set(frames);
        self.frame.set(frames);
        self.last_frame.set(frames.wrapping_add(FIRST_FRAMES - 1));
        self.frame().base.set(1);
        self.frame().flags.set(flag::NATIVE);
    }

    /// The addresses of those of its two stacks that lie outside the object.
    pub(crate) fn spans(self) -> [Option<Range<usize>>; 2] {
        let slots = self.stack.get();
        let frames = self.frames.get();
        [
            slots.addr()..slots.wrapping_add(self.capacity.get() as usize).addr(),
            frames.addr()..frames.wrapping_add(self.frame_capacity()).addr(),
        ]
        .map(|span| Some(span).filter(|span| !self.contains(span.start)))
    }

    fn contains(self, address: usize) -> bool {
        address.wrapping_sub(self.address() as usize) < Self::SIZE
    }

    /// # Safety
    /// `memory` must be one of its stacks, of `count` items, which is not used again.
    pub(super) unsafe fn free<T>(self, heap: &mut Heap, memory: *mut T, count: usize) {
        if let Some(memory) = NonNull::new(memory).filter(|_| !self.contains(memory.addr())) {
            // SAFETY: the caller's promise, and any stack but the first is an external allocation.
            unsafe { heap.free_external(memory.cast(), count * size_of::<T>()) };
        }
    }

    /// Frees what a dead thread owns. Its upvalues may live on.
    ///
    /// # Safety
    /// The thread is not used again.
    pub(crate) unsafe fn destroy(self, heap: &mut Heap) {
        for upvalue in self.open_upvalues.take() {
            upvalue.close();
        }
        self.to_close.take();
        // SAFETY: the caller's promise.
        unsafe {
            self.free(heap, self.stack.get(), self.capacity.get() as usize);
            self.free(heap, self.frames.get(), self.frame_capacity());
        }
    }
}
