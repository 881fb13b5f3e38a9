//! Opening the standard libraries.

use crate::abi::{CFunction, State};
use perilune_stdlib::Library;
use perilune_vm::Value;
use std::ffi::c_int;

/// The slots that opening a library may use.
const ROOM: usize = perilune_vm::thread::MIN_STACK;

pub extern "C-unwind" fn luaL_openlibs(l: State) {
    l.make_room(ROOM);
    l.run(perilune_stdlib::open_all);
}

/// The libraries in the order of their bits in a mask, with their `luaopen_` functions.
const BY_BIT: [(Library, CFunction); 10] = [
    (Library::Base, luaopen_base),
    (Library::Package, luaopen_package),
    (Library::Coroutine, luaopen_coroutine),
    (Library::Debug, luaopen_debug),
    (Library::Io, luaopen_io),
    (Library::Math, luaopen_math),
    (Library::Os, luaopen_os),
    (Library::String, luaopen_string),
    (Library::Table, luaopen_table),
    (Library::Utf8, luaopen_utf8),
];

pub extern "C-unwind" fn luaL_openselectedlibs(l: State, load: c_int, preload: c_int) {
    l.make_room(ROOM);
    l.run(|vm| {
        let preloaded = perilune_stdlib::registry_table(vm, perilune_stdlib::PRELOAD)?;
        for (bit, (library, opener)) in BY_BIT.into_iter().enumerate() {
            if load >> bit & 1 != 0 {
                perilune_stdlib::open(vm, library)?;
            } else if preload >> bit & 1 != 0 {
                vm.set_field(preloaded, library.name(), Value::c_function(opener as usize))?;
            }
        }
        Ok(())
    });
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
