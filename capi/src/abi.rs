//! The types and constants that compiled C code has built in, and wrappers for its pointers.
//!
//! Only C makes the wrappers, by calling the API, and the manual says what it must pass. That
//! promise is what makes their methods safe.

use perilune_vm::bytecode::Dialect;
use perilune_vm::{Status, Thread, Value, Vm};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::NonNull;

/// `LUA_REGISTRYINDEX` in Lua 5.4. Every index from here down is a pseudo-index.
pub const REGISTRY: c_int = -1_001_000;
/// The same in Lua 5.5.
const LOWER_REGISTRY: c_int = -(c_int::MAX / 2 + 1000);
/// `LUA_TNONE`.
pub const NO_TYPE: c_int = -1;

/// A `void *` that is only handed back to C.
pub type Opaque = usize;
pub type CFunction = unsafe extern "C-unwind" fn(State) -> c_int;
pub type Allocator = unsafe extern "C-unwind" fn(*mut c_void, *mut c_void, usize, usize) -> *mut c_void;
pub type Reader = unsafe extern "C-unwind" fn(State, Opaque, *mut usize) -> *const u8;
pub type Writer = unsafe extern "C-unwind" fn(State, *const u8, usize, Opaque) -> c_int;
pub type Warner = unsafe extern "C-unwind" fn(Opaque, *const u8, c_int);

/// Zero for the registry, or the number of the upvalue that a pseudo-index means. Those of the two versions lie far
/// apart, so either is understood.
#[inline(always)]
pub fn pseudo_number(index: c_int) -> usize {
    (if index > LOWER_REGISTRY { REGISTRY } else { LOWER_REGISTRY }).abs_diff(index) as usize
}

/// `LUA_VERSION_NUM`.
pub fn version_number(dialect: Dialect) -> f64 {
    f64::from(dialect.number >> 4) * 100.0 + f64::from(dialect.number & 0xf)
}

/// C has no status for a stop, and sees a run-time error.
pub fn status_code(status: Status) -> c_int {
    (if matches!(status, Status::Stopped | Status::Closing) { Status::Runtime } else { status }) as c_int
}

#[inline(always)]
pub fn type_code(value: Value) -> c_int {
    value.type_of() as c_int
}

/// A `lua_State *`: a live thread, whose indices its holder uses as the manual allows. `access` has
/// its stack.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct State(NonNull<c_void>);

impl State {
    #[inline(always)]
    pub(crate) fn of(thread: Thread) -> Self {
        // SAFETY: it points into an object.
        Self(unsafe { NonNull::new_unchecked(thread.as_state()) })
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    #[inline(always)]
    pub(crate) fn thread(self) -> Thread {
        // SAFETY: the type's invariant.
        unsafe { Thread::from_state(self.0.as_ptr()) }
    }

    /// The state. An API function does not keep this across its use of another.
    #[inline(always)]
    pub(crate) fn vm<'a>(self) -> &'a mut Vm {
        // SAFETY: a state outlives its threads, and whoever called C has lent it.
        unsafe { &mut *self.thread().vm }
    }
}

macro_rules! function_addresses {
    ($($(#[$about:meta])* $name:ident)*) => {$(
        $(#[$about])*
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub struct $name(usize);

        impl $name {
            /// The address; zero for null.
            #[inline(always)]
            pub fn get(self) -> usize {
                self.0
            }
        }
    )*};
}

function_addresses! {
    /// A `lua_CFunction`. It is null only where the manual allows that.
    FunctionAddress
    /// A `lua_KFunction`, or null.
    ContinuationAddress
    /// A `lua_Hook`, or null.
    HookAddress
}

impl ContinuationAddress {
    pub const NULL: Self = Self(0);
}

/// A `const char *`: null, or a string that lasts for the call.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Text(*const c_char);

impl From<&'static CStr> for Text {
    fn from(text: &'static CStr) -> Self {
        Self(text.as_ptr())
    }
}

impl Text {
    pub const NULL: Self = Self(std::ptr::null());

    #[inline(always)]
    pub fn as_ptr(self) -> *const c_char {
        self.0
    }

    /// The bytes before the terminator, unless it is null. They borrow from the argument, so they cannot outlast
    /// the call.
    #[inline(always)]
    pub fn get(&self) -> Option<&[u8]> {
        // SAFETY: C's promise.
        (!self.0.is_null()).then(|| unsafe { CStr::from_ptr(self.0) }.to_bytes())
    }

    /// As [`Text::get`], taking null for the empty string.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.get().unwrap_or_default()
    }

    /// The bytes of a string that came with this length.
    ///
    /// # Safety
    /// It has at least that many, which last for `'a`.
    #[inline(always)]
    pub unsafe fn sized<'a>(self, length: usize) -> &'a [u8] {
        // SAFETY: the caller's promise; an empty string may be null.
        if length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.0.cast(), length) } }
    }
}

/// A place for a result, or null.
#[repr(transparent)]
pub struct Out<T>(*mut T);

impl<T> Out<T> {
    #[inline(always)]
    pub fn set(self, value: T) {
        if !self.0.is_null() {
            // SAFETY: C's promise.
            unsafe { self.0.write(value) }
        }
    }
}

/// An array whose last item has a null name.
#[repr(transparent)]
pub struct List<T>(*const T);

impl<T: Copy> List<T> {
    /// The items before the last.
    pub fn items(self, name: fn(T) -> Text) -> impl Iterator<Item = T> {
        // SAFETY: C's promise; reading stops at the last item.
        let read = move |index| unsafe { self.0.add(index).read() };
        (0..).map(read).take_while(move |&item| !name(item).0.is_null())
    }
}

/// `luaL_Reg`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Registration {
    pub name: Text,
    /// It may be null.
    pub function: FunctionAddress,
}
