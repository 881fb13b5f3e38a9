//! The room on the native stack.
//!
//! Whatever recurses in Rust or in compiled code does so on a stack whose bounds are known, and looks
//! at the room that is left. That stack is the thread's own while it is large enough. On a small one,
//! or on one that the host has made for a fiber and whose size nobody can tell, the work moves to a
//! *segment*: a stack that we map ourselves.

mod segment;

use crate::{Result, Vm};
use perilune_gc::OutOfMemory;
use segment::Lease;
use std::cell::Cell;

pub use crate::arch::stack_pointer;
pub(crate) use segment::Segments;

/// The most nested calls from Rust into Lua.
pub const MAX_NESTING: u32 = 200;
/// The levels beyond that for message handlers.
const HANDLER_NESTING: u32 = MAX_NESTING / 10;

/// What is kept for work that does not look at the room: a library function with a pattern match or
/// a C function, a compiled frame that has yet to be refused, and a signal handler on top.
const RESERVE: usize = 112 << 10;
/// Compiled code is entered only with this much room above its limit.
pub const ENTRY_HEADROOM: usize = 4 << 10;
/// The stack that compiled recursion may take below the outermost call. Deeper frames become the
/// interpreter's, which take none.
const COMPILED_STACK: usize = 1 << 20;
/// The same below a call that is nested deeper than that, or where a host's fibers may lie inside the
/// thread's own stack.
const LEAST_COMPILED_STACK: usize = 12 << 10;
/// Room for walking a chunk, whose functions and syntax may nest 200 deep. The worst source takes
/// under 400 KB when the compiler is optimised, and 1.3 MB when it is not.
pub const CHUNK_ROOM: usize = if cfg!(debug_assertions) { 1536 << 10 } else { 512 << 10 };

/// The addresses of a stack, which grows down. The default holds none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bounds {
    low: usize,
    high: usize,
}

impl Bounds {
    #[inline(always)]
    pub fn contains(self, address: usize) -> bool {
        (self.low..self.high).contains(&address)
    }

    /// Whether `address` is on this stack, with `room` below it and the reserve below that.
    #[inline(always)]
    fn has_room(self, address: usize, room: usize) -> bool {
        (self.low + RESERVE + room..self.high).contains(&address)
    }

    /// The stack of the running thread, which the caller need not be on.
    #[inline(always)]
    fn of_thread() -> Self {
        thread_local! {
            static BOUNDS: Cell<Option<Bounds>> = const { Cell::new(None) };
        }
        if crate::system::REPORTS_CURRENT_STACK {
            return Self::ask_system();
        }
        BOUNDS.get().unwrap_or_else(|| {
            let bounds = Self::ask_system();
            BOUNDS.set(Some(bounds));
            bounds
        })
    }

    #[cold]
    fn ask_system() -> Self {
        // Where the work cannot move to a segment, a thread is taken to have room for all of it.
        let range =
            if crate::arch::CAN_SWITCH_STACKS { crate::system::thread_stack() } else { 0..usize::MAX };
        Self { low: range.start, high: range.end }
    }
}

/// The stack that a state is running on.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct NativeStack {
    /// Compiled code does not run once the stack has grown down to here.
    pub limit: usize,
    pub(crate) bounds: Bounds,
    is_segment: bool,
}

impl NativeStack {
    #[inline(always)]
    fn of_thread() -> Self {
        Self { limit: 0, bounds: Bounds::of_thread(), is_segment: false }
    }

    /// An unused stack that was mapped for this state's calls: a segment, or a fiber's.
    pub(crate) fn of_own(addresses: std::ops::Range<usize>) -> Self {
        let bounds = Bounds { low: addresses.start, high: addresses.end };
        Self { limit: 0, bounds, is_segment: true }.allowing(COMPILED_STACK, bounds.high)
    }

    /// The bytes of this stack from `address` up; none if that is on another.
    pub fn bytes_above(self, address: usize) -> usize {
        if self.bounds.contains(address) { self.bounds.high - address } else { 0 }
    }

    /// Lets compiled code go up to `allowance` below `address`.
    #[inline(always)]
    fn allowing(self, allowance: usize, address: usize) -> Self {
        Self { limit: address.saturating_sub(allowance).max(self.bounds.low + RESERVE), ..self }
    }

    /// Whether the caller is on this stack, with room to enter compiled code.
    #[inline(always)]
    fn has_headroom(self) -> bool {
        (self.limit + ENTRY_HEADROOM..self.bounds.high).contains(&stack_pointer())
    }
}

impl Vm {
    /// Runs `body` one level deeper in the native stack.
    #[inline(always)]
    pub fn nested<T>(&mut self, body: impl FnOnce(&mut Vm) -> Result<T>) -> Result<T> {
        if self.exec.nesting == 0 {
            let allowance = if self.may_run_on_fibers { LEAST_COMPILED_STACK } else { COMPILED_STACK };
            self.stack = NativeStack::of_thread().allowing(allowance, stack_pointer());
        }
        if self.exec.nesting >= MAX_NESTING || !self.stack.has_headroom() {
            return self.nested_slowly(body);
        }
        self.one_level_deeper(body)
    }

    #[inline(always)]
    fn one_level_deeper<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> T {
        self.exec.nesting += 1;
        let result = body(self);
        self.exec.nesting -= 1;
        result
    }

    /// Only a message handler gets past [`MAX_NESTING`], by [`Vm::as_handler`].
    #[cold]
    #[inline(never)]
    fn nested_slowly<T>(&mut self, body: impl FnOnce(&mut Vm) -> Result<T>) -> Result<T> {
        if self.exec.nesting == MAX_NESTING {
            return Err(self.runtime_error("C stack overflow"));
        } else if self.exec.nesting >= MAX_NESTING + HANDLER_NESTING {
            return Err(self.handler_error());
        }
        let body = |vm: &mut Vm| vm.one_level_deeper(body);
        let here = stack_pointer();
        let stack = self.known_stack();
        if stack.bounds.has_room(here, LEAST_COMPILED_STACK) {
            self.with_stack(stack.allowing(LEAST_COMPILED_STACK, here), body)
        } else if crate::arch::CAN_SWITCH_STACKS {
            self.on_segment(body)?
        } else {
            Err(self.runtime_error("C stack overflow"))
        }
    }

    /// Runs `body`, which calls a message handler that has failed `failures` times for this error.
    /// Each failure counts as a level, and the level that has overflowed is stepped over.
    pub(crate) fn as_handler<T>(
        &mut self,
        failures: u32,
        body: impl FnOnce(&mut Vm) -> Result<T>,
    ) -> Result<T> {
        let levels = failures + u32::from(self.exec.nesting == MAX_NESTING);
        self.exec.nesting += levels;
        let result = body(self);
        self.exec.nesting -= levels;
        result
    }

    /// The depth of nested calls from Rust, out of [`MAX_NESTING`].
    pub fn nesting(&self) -> u32 {
        self.exec.nesting
    }

    /// The segment that the caller is on, or else the thread's stack.
    fn known_stack(&self) -> NativeStack {
        let is_on_segment = self.stack.is_segment && self.stack.bounds.contains(stack_pointer());
        if is_on_segment { self.stack } else { NativeStack::of_thread() }
    }

    #[inline(always)]
    fn with_stack<T>(&mut self, stack: NativeStack, body: impl FnOnce(&mut Vm) -> T) -> T {
        let outer = std::mem::replace(&mut self.stack, stack);
        let result = body(self);
        self.stack = outer;
        result
    }

    /// Runs `body`, which may take up to `room` bytes of native stack.
    pub fn with_room<T>(&mut self, room: usize, body: impl FnOnce(&mut Vm) -> T) -> Result<T, OutOfMemory> {
        if self.known_stack().bounds.has_room(stack_pointer(), room) {
            Ok(body(self))
        } else {
            self.on_segment(body)
        }
    }

    /// As [`Vm::with_room`], for work that runs no Lua code and so need not know where it is.
    pub fn with_room_to_read<T>(&self, room: usize, body: impl FnOnce() -> T) -> Result<T, OutOfMemory> {
        if self.known_stack().bounds.has_room(stack_pointer(), room) {
            return Ok(body());
        }
        Lease::take(self)?.run(|_| body())
    }

    /// As [`Vm::with_room`], for work that PUC Lua does not have, and for which the maker of a fiber
    /// inside the thread's stack cannot have allowed.
    pub fn with_extra_room<T>(
        &mut self,
        room: usize,
        body: impl FnOnce(&mut Vm) -> T,
    ) -> Result<T, OutOfMemory> {
        if self.may_run_on_fibers { self.on_segment(body) } else { self.with_room(room, body) }
    }

    /// As [`Vm::with_room`], for work that needs no more than the reserve, and cannot be left undone.
    pub(crate) fn with_reserve(&mut self, mut body: impl FnMut(&mut Vm)) {
        if self.with_room(0, &mut body).is_err() {
            body(self);
        }
    }

    #[inline(never)]
    fn on_segment<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> Result<T, OutOfMemory> {
        let mut lease = Lease::take(self)?;
        let bounds = lease.bounds();
        let stack = NativeStack::of_own(bounds.low..bounds.high);
        lease.run(|vm| vm.with_stack(stack, body))
    }
}
