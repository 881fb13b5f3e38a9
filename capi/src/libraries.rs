//! Opening the standard libraries.

use crate::abi::State;
use perilune_stdlib::Library;
use std::ffi::c_int;

/// The slots that opening a library may use.
const ROOM: usize = perilune_vm::thread::MIN_STACK;

pub extern "C-unwind" fn luaL_openlibs(l: State) {
    l.make_room(ROOM);
    l.run(perilune_stdlib::open_all);
}

fn open(l: State, library: Library) -> c_int {
    l.make_room(ROOM);
    l.run(library.opener()) as c_int
}

macro_rules! openers {
    ($($name:ident $library:ident,)*) => {$(
        pub extern "C-unwind" fn $name(l: State) -> c_int {
            open(l, Library::$library)
        }
    )*};
}

openers! {
    luaopen_base Base,
    luaopen_coroutine Coroutine,
    luaopen_debug Debug,
    luaopen_io Io,
    luaopen_math Math,
    luaopen_os Os,
    luaopen_package Package,
    luaopen_string String,
    luaopen_table Table,
    luaopen_utf8 Utf8,
}
