//! What can be done with a [`State`]: its indices, its stack, and running the VM on it.
//!
//! Reading and pushing work on any thread as it is. Whatever may call, fail or collect goes through
//! [`State::run`], which makes the thread the current one meanwhile.

use crate::abi::{REGISTRY, State, Text, pseudo_number};
use crate::{host, jump, system};
use perilune_vm::gc::{Header, OutOfMemory};
use perilune_vm::{Native, Result, Signals, Status, Str, Table, Throw, Value, Vm};
use std::ffi::c_int;

static ABSENT: Value = Value::NIL;

impl State {
    /// The slot of index 1.
    #[inline(always)]
    pub(crate) fn base(self) -> *mut Value {
        self.thread().slot(self.thread().frame().base.get() as usize)
    }

    /// The first free slot.
    #[inline(always)]
    pub(crate) fn top(self) -> *mut Value {
        self.thread().top.get()
    }

    /// The slot of an index that is not a pseudo-index.
    #[inline(always)]
    pub(crate) fn slot(self, index: c_int) -> *mut Value {
        if index > 0 {
            self.base().wrapping_add(index as usize - 1)
        } else {
            self.top().wrapping_offset(index as isize)
        }
    }

    /// The running function, if it has upvalues.
    #[inline(always)]
    fn closure(self) -> Option<Native> {
        // SAFETY: a frame's function is in a valid slot.
        unsafe { Value::read(self.thread().slot(self.thread().frame().func.get() as usize)) }.as_native()
    }

    /// Where the value at an acceptable index is; [`ABSENT`] if there is none.
    #[inline(always)]
    fn locate(self, index: c_int) -> *const Value {
        if index > 0 {
            let slot = self.base().wrapping_add(index as usize).wrapping_sub(1);
            if slot < self.top() {
                return slot;
            }
        } else if index > REGISTRY {
            return self.top().wrapping_offset(index as isize);
        } else if pseudo_number(index) == 0 {
            return &raw const self.vm().c_api.registry;
        } else if let Some(closure) = self.closure()
            && let Some(upvalue) = closure.upvalues().get(pseudo_number(index).wrapping_sub(1))
        {
            return upvalue.as_ptr();
        }
        std::hint::cold_path();
        &raw const ABSENT
    }

    /// The value at an acceptable index, if there is one.
    #[inline(always)]
    pub(crate) fn find(self, index: c_int) -> Option<Value> {
        let place = self.locate(index);
        // SAFETY: C promises that a negative index is in the frame; every other place holds a value.
        (place != &raw const ABSENT).then(|| unsafe { Value::read(place) })
    }

    /// The value at an acceptable index; nil if there is none.
    #[inline(always)]
    pub(crate) fn get(self, index: c_int) -> Value {
        // SAFETY: as in `find`.
        unsafe { Value::read(self.locate(index)) }
    }

    /// The table that a raw access names.
    #[inline(always)]
    pub(crate) fn table(self, index: c_int) -> Table {
        self.get(index).as_table().unwrap_or_else(|| self.misuse("table expected"))
    }

    /// Overwrites the value at a valid index.
    #[inline(always)]
    pub(crate) fn set(self, index: c_int, value: Value) {
        if index > REGISTRY {
            // SAFETY: C promises that the index is valid.
            unsafe { value.write(self.slot(index)) };
            if self.is_scanned() {
                self.report_write();
            }
        } else {
            self.set_upvalue(index, value);
        }
    }

    #[inline(never)]
    fn set_upvalue(self, index: c_int, value: Value) {
        if let Some(closure) = self.closure() {
            self.vm().set_native_upvalue(closure, pseudo_number(index).wrapping_sub(1), value);
        }
    }

    /// Whether the collector must be told of an object written to this stack.
    #[inline(always)]
    fn is_scanned(self) -> bool {
        self.thread().erase().has(Header::ARMED)
    }

    #[cold]
    #[inline(never)]
    fn report_write(self) {
        self.vm().barrier(self.thread());
    }

    /// Whether [`State::push_quickly`] will do for any value.
    #[inline(always)]
    pub(crate) fn is_ready(self) -> bool {
        self.top() < self.thread().limit.get() && !self.is_scanned()
    }

    /// # Safety
    /// The stack has a free slot. If `value` is an object, the collector need not be told of it.
    #[inline(always)]
    pub(crate) unsafe fn push_quickly(self, value: Value) {
        let top = self.top();
        // SAFETY: the caller's promise.
        unsafe {
            value.write(top);
            self.thread().top.set_unchecked(top.wrapping_add(1));
        }
    }

    /// Pushes any value. The stack grows if C has forgotten to ask for room.
    #[inline(always)]
    pub(crate) fn push(self, value: impl Into<Value>) {
        let value = value.into();
        if self.is_ready() {
            // SAFETY: just checked.
            unsafe { self.push_quickly(value) }
        } else {
            self.push_slowly(value)
        }
    }

    /// As [`State::push`], but quicker for a value whose type shows that it is no object.
    #[inline(always)]
    pub(crate) fn push_plain(self, value: impl Into<Value>) {
        let value = value.into();
        if self.top() < self.thread().limit.get() && value.as_object().is_none() {
            // SAFETY: just checked.
            unsafe { self.push_quickly(value) };
        } else {
            self.push_slowly(value);
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn push_slowly(self, value: Value) {
        self.make_room(1);
        self.report_write();
        // SAFETY: both have just been seen to.
        unsafe { self.push_quickly(value) };
    }

    /// Makes room for `count` more values without collecting, or raises an error.
    #[inline(always)]
    pub(crate) fn make_room(self, count: usize) {
        if self.top().wrapping_add(count) > self.thread().limit.get() {
            self.grow(count);
        }
    }

    #[cold]
    #[inline(never)]
    fn grow(self, count: usize) {
        self.run(|vm| vm.ensure_slots(vm.thread.height() + count));
    }

    /// Drops values that are not to be closed.
    #[inline(always)]
    pub(crate) fn discard(self, count: usize) {
        // SAFETY: C promises that the frame has the values that a function of the API takes.
        unsafe { self.thread().top.set_unchecked(self.top().wrapping_sub(count)) };
    }

    #[inline(always)]
    pub(crate) fn pop(self) -> Value {
        let value = self.get(-1);
        self.discard(1);
        value
    }

    /// Runs `body` with this as the current thread, and raises its error in C.
    #[inline(always)]
    pub(crate) fn run<T>(self, body: impl FnOnce(&mut Vm) -> Result<T>) -> T {
        self.run_consuming(0, body)
    }

    /// As [`State::run`], for a `body` that takes over the top `count` slots.
    #[inline(always)]
    pub(crate) fn run_consuming<T>(self, count: usize, body: impl FnOnce(&mut Vm) -> Result<T>) -> T {
        let vm = self.vm();
        let result = if vm.thread == self.thread() { body(vm) } else { self.visit(count, body) };
        result.unwrap_or_else(|throw| self.raise(throw))
    }

    /// An error goes on in the thread that called C, so this one is unwound first.
    #[cold]
    #[inline(never)]
    fn visit<T>(self, count: usize, body: impl FnOnce(&mut Vm) -> Result<T>) -> Result<T> {
        let vm = self.vm();
        // The caller may be this thread's own C function, after others have run on other stacks.
        if vm.claim_context() && vm.thread == self.thread() {
            return body(vm);
        }
        let height = self.thread().height() - count;
        let result = vm.in_new_context(self.thread(), |vm| vm.protected(height, None, body));
        result.map_err(|status| vm.throw_with(status, self.pop()))
    }

    /// Leaves the running C function, or calls the panic function if there is none.
    #[cold]
    #[inline(never)]
    fn raise(self, throw: Throw) -> ! {
        // SAFETY: the body of `run` has returned, and with it all that it held. What is left is an API function, which
        // keeps the rule of `jump`.
        unsafe { jump::leave(self.vm(), self.thread(), throw) };
        host::panic(self, throw)
    }

    /// Raises the error that `make` gives.
    #[cold]
    #[inline(never)]
    pub(crate) fn fail(self, make: impl FnOnce(&mut Vm) -> Throw) -> ! {
        match self.run(|vm| Err::<std::convert::Infallible, _>(make(vm))) {}
    }

    /// Raises an error where the manual leaves the behaviour undefined.
    #[cold]
    #[inline(never)]
    pub(crate) fn misuse(self, message: &str) -> ! {
        self.fail(|vm| vm.throw_message(Status::Runtime, message.as_bytes()))
    }

    /// A safe point: runs `allocate`, again after a full collection if need be.
    #[inline(always)]
    pub(crate) fn allocate<T>(self, allocate: impl Fn(&mut Vm) -> Result<T, OutOfMemory> + Copy) -> T {
        allocate(self.vm()).unwrap_or_else(|_| self.allocate_again(allocate))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn allocate_again<T>(self, allocate: impl Fn(&mut Vm) -> Result<T, OutOfMemory>) -> T {
        self.run(|vm| {
            vm.collect_in_emergency();
            Ok(allocate(vm)?)
        })
    }

    /// A safe point: pushes the object that `allocate` makes, and lets the collector run.
    #[inline(always)]
    pub(crate) fn push_new<T: Copy + Into<Value>>(
        self,
        allocate: impl Fn(&mut Vm) -> Result<T, OutOfMemory> + Copy,
    ) -> T {
        let object = self.allocate(allocate);
        self.push(object);
        self.collect_if_due();
        object
    }

    /// A safe point.
    #[inline(always)]
    pub(crate) fn collect_if_due(self) {
        if self.vm().signals.pending() & Signals::COLLECT != 0 {
            self.collect();
        }
    }

    #[cold]
    #[inline(never)]
    fn collect(self) {
        self.run(|vm| {
            vm.collect_if_due();
            Ok(())
        });
    }

    /// A safe point: the bytes of a string that is on the stack, as C may keep them while the string lives.
    #[inline(always)]
    pub(crate) fn c_string(self, string: Str) -> *const std::ffi::c_char {
        #[inline(never)]
        fn slowly(l: State, string: Str) -> *const std::ffi::c_char {
            l.allocate(|vm| vm.c_string(string))
        }
        string.as_c_string().unwrap_or_else(|| slowly(self, string))
    }

    /// A safe point: the string of a name. C mostly passes the same few literals, so their addresses
    /// are remembered, which spares measuring and hashing them.
    #[inline(always)]
    pub(crate) fn name(self, text: Text) -> Str {
        let names = &self.vm().c_api.names;
        let place = ((text.as_ptr() as u32).wrapping_mul(0x9e37_79b9) >> (32 - names.len().ilog2())) as usize;
        match names[place] {
            // SAFETY: an interned string is terminated too, and this one has no earlier NUL.
            Some(name) if unsafe { system::are_equal(text.as_ptr(), name.bytes().as_ptr().cast()) } => name,
            _ => self.new_name(text, place),
        }
    }

    #[inline(never)]
    fn new_name(self, text: Text, place: usize) -> Str {
        let name = self.allocate(|vm| vm.new_string(text.bytes()));
        self.vm().c_api.names[place] = Some(name).filter(|name| name.is_short());
        name
    }
}
