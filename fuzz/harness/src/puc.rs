//! PUC Lua, which says what a program should print.

use libloading::Library;
use mlua::{Lua, LuaOptions, StdLib};
use perilune_vm::bytecode::Dialect;
use std::ffi::{c_char, c_int, c_void};
use std::ptr::null;
use std::sync::LazyLock;

/// The first result of `driver` for `source`, in a fresh state whose libraries reach nothing outside it.
pub fn drive(dialect: Dialect, driver: &str, source: &[u8]) -> Vec<u8> {
    match dialect {
        Dialect::Lua54 => on_lua54(driver, source),
        Dialect::Lua55 => on_lua55(driver, source).expect("PUC Lua has its functions"),
    }
}

fn on_lua54(driver: &str, source: &[u8]) -> Vec<u8> {
    let libraries =
        StdLib::COROUTINE | StdLib::DEBUG | StdLib::MATH | StdLib::STRING | StdLib::TABLE | StdLib::UTF8;
    // SAFETY: mlua counts `debug` as unsafe since it can tamper with C functions and Rust values.
    // The state holds no Rust values, and the checks' programs use it on Lua functions alone.
    let lua = unsafe { Lua::unsafe_new_with(libraries, LuaOptions::new()) };
    let source = lua.create_string(source).expect("memory for the program");
    let result: mlua::String =
        lua.load(driver).set_name("=driver").call(source).expect("the driver catches errors");
    result.as_bytes().to_vec()
}

fn on_lua55(driver: &str, source: &[u8]) -> Result<Vec<u8>, libloading::Error> {
    type State = *mut c_void;
    /// The bits of every library but `package`, `io` and `os`.
    const LIBRARIES: c_int = !(2 | 16 | 64);
    // SAFETY: it is what `build.rs` has made, and has no initialisers.
    static LUA: LazyLock<Library> =
        LazyLock::new(|| unsafe { Library::new(env!("PUC_LUA_55")) }.expect("it is built"));
    macro_rules! call {
        ($name:ident($($argument:expr => $type:ty),*) $(-> $result:ty)?) => {
            LUA.get::<unsafe extern "C" fn($($type),*) $(-> $result)?>(stringify!($name).as_bytes())?($($argument),*)
        };
    }
    // SAFETY: these are the functions' types, and they are used as the manual says.
    unsafe {
        let l = call!(luaL_newstate() -> State);
        call!(luaL_openselectedlibs(l => State, LIBRARIES => c_int, 0 => c_int));
        call!(luaL_loadbufferx(
            l => State, driver.as_ptr() => *const u8, driver.len() => usize,
            c"=driver".as_ptr() => *const c_char, null() => *const c_char
        ) -> c_int);
        call!(lua_pushlstring(l => State, source.as_ptr() => *const u8, source.len() => usize) -> *const u8);
        let status = call!(lua_pcallk(l => State, 1 => c_int, 1 => c_int, 0 => c_int, 0 => isize, 0 => usize) -> c_int);
        assert_eq!(status, 0, "the driver catches errors");
        let mut length = 0;
        let text = call!(lua_tolstring(l => State, -1 => c_int, &raw mut length => *mut usize) -> *const u8);
        let result = std::slice::from_raw_parts(text, length).to_vec();
        call!(lua_close(l => State));
        Ok(result)
    }
}
