//! File handles: userdata laid out as the C API's `luaL_Stream`, so that C modules can use ours and
//! make their own.

use std::cell::Cell;
use std::ffi::{c_int, c_void};

use perilune_vm::{MULTI, Result, Thread, Userdata, Value, Vm};

use crate::libs::{ret_ending, ret_failure, ret_status};
use crate::system::{OwnedStream, Stream};

/// The registry's name for the metatable of files.
pub const FILE_METATABLE: &str = "FILE*";

type Closer = unsafe extern "C" fn(*mut c_void) -> c_int;

#[repr(C)]
struct Block {
    file: Cell<*mut c_void>,
    /// The address of the C function that closes the file; zero once it is closed.
    closer: Cell<usize>,
}

/// How one of the library's own streams was opened.
#[derive(Clone, Copy)]
enum Origin {
    File,
    Pipe,
    Standard,
}

/// What the library's own handles hold as their closing function, by [`Origin`]. `close` knows these
/// by address.
static MARKERS: [Closer; 3] = [close_from_c::<0>, close_from_c::<1>, close_from_c::<2>];

/// C marks the handle, its first argument, as closed before it calls this.
///
/// # Safety
/// `state` is the `lua_State` of a C function that is running.
unsafe extern "C" fn close_from_c<const ORIGIN: usize>(state: *mut c_void) -> c_int {
    // SAFETY: the caller's promise; a C function has been lent its state.
    let vm = unsafe { &mut *Thread::from_state(state).vm };
    let results = Handle::check(vm).and_then(|handle| {
        handle.block().closer.set(MARKERS[ORIGIN] as usize);
        handle.close(vm)
    });
    // Without memory for a message there are no results.
    results.unwrap_or(0) as c_int
}

/// A userdata known to be a file, open or closed.
#[derive(Clone, Copy)]
pub struct Handle(Userdata);

impl From<Handle> for Value {
    fn from(handle: Handle) -> Self {
        handle.0.into()
    }
}

impl Handle {
    /// A closed handle. It is made before the file is opened, so that no failure leaks the file.
    pub fn new(vm: &mut Vm) -> Result<Self> {
        let userdata = vm.new_userdata(size_of::<Block>(), 0)?;
        // SAFETY: the block has that size, and zeros make a closed handle.
        unsafe { userdata.data().write_bytes(0, size_of::<Block>()) };
        let metatable = vm.get_named(vm.registry, FILE_METATABLE)?.as_table();
        vm.set_metatable(userdata.into(), metatable)?;
        Ok(Self(userdata))
    }

    #[inline]
    pub fn of(vm: &mut Vm, value: Value) -> Result<Option<Self>> {
        let metatable = vm.get_named(vm.registry, FILE_METATABLE)?.as_table();
        let is_file = |userdata: &Userdata| {
            metatable.is_some()
                && userdata.metatable() == metatable
                && !userdata.is_host_value()
                && userdata.data_len() >= size_of::<Block>()
        };
        Ok(value.as_userdata().filter(is_file).map(Self))
    }

    /// Argument 1.
    #[inline]
    pub fn check(vm: &mut Vm) -> Result<Self> {
        Self::of(vm, vm.arg(1))?.ok_or_else(|| vm.type_error(1, FILE_METATABLE))
    }

    fn block(&self) -> &Block {
        // SAFETY: `new` or a C module laid the block out, as the metatable says.
        unsafe { &*self.0.data().cast() }
    }

    /// Gives it a file or a pipe, which it will close.
    pub fn attach(self, stream: OwnedStream) {
        let origin = if stream.is_pipe() { Origin::Pipe } else { Origin::File };
        self.fill(stream.leak(), origin);
    }

    /// Gives it a standard stream, which it will never close.
    pub fn attach_standard(self, stream: Stream) {
        self.fill(stream, Origin::Standard);
    }

    fn fill(self, stream: Stream, origin: Origin) {
        self.block().file.set(stream.as_raw());
        self.block().closer.set(MARKERS[origin as usize] as usize);
    }

    /// The stream, if it is open. It must not be used after Lua code has run, which may close it.
    #[inline]
    pub fn stream(self) -> Option<Stream> {
        let block = self.block();
        // SAFETY: a handle with a closing function holds an open file, or null.
        (block.closer.get() != 0).then(|| unsafe { Stream::from_raw(block.file.get()) }.ok())?
    }

    /// Closes the file if it is open, and returns what `file:close` does.
    pub fn close(self, vm: &mut Vm) -> Result<usize> {
        let Some(stream) = self.stream() else { return Ok(0) };
        let closer = self.block().closer.get();
        let is = |origin: Origin| closer == MARKERS[origin as usize] as usize;
        if is(Origin::Standard) {
            return ret_failure(vm, "cannot close standard file");
        }
        self.block().closer.set(0);
        if is(Origin::File) {
            // SAFETY: the handle owned this file, and is marked as closed.
            return ret_status(vm, unsafe { stream.close() }, None);
        } else if is(Origin::Pipe) {
            // SAFETY: the handle owned this pipe, and is marked as closed.
            return ret_ending(vm, unsafe { stream.close_pipe() });
        }
        let before = vm.arg_count();
        vm.push(Value::c_function(closer));
        vm.push(self);
        vm.call(1, MULTI)?;
        Ok(vm.arg_count() - before)
    }
}
