//! The sets of functions that [`export_symbols!`](crate::export_symbols) can give symbols to.
//!
//! Nearly every function has a state, which says what version of Lua it is to follow. Only the few that have none are
//! defined for each set.

use perilune_vm::bytecode::Dialect;

macro_rules! interface {
    ($dialect:expr) => {
        use super::*;
        use crate::abi::{Allocator, State, version_number};
        use std::ffi::{c_uint, c_void};

        pub use crate::{
            auxiliary::*, buffer::*, calls::*, checks::*, chunks::*, code_cache::*, collector::*, debug::*,
            external::*, format::*, functions::*, hooks::*, jit::*, libraries::*, operators::*, sharing::*,
            stack::*, state::*, tables::*, values::*,
        };

        /// Lua 5.4 passes no seed.
        ///
        /// # Safety
        /// The caller uses the state only as the manual allows, which its other functions take on trust.
        /// `function` is a `lua_Alloc` that accepts `data`.
        pub unsafe extern "C-unwind" fn lua_newstate(
            function: Allocator,
            data: *mut c_void,
            seed: c_uint,
        ) -> Option<State> {
            let dialect = $dialect;
            let seed = (dialect != Dialect::Lua54).then(|| seed.into());
            // SAFETY: the caller's promise.
            unsafe { new_hosted_state(dialect, function, data, seed) }
        }

        /// # Safety
        /// The caller uses the state only as the manual allows, which its other functions take on trust.
        pub unsafe extern "C-unwind" fn luaL_newstate() -> Option<State> {
            new_standard_state($dialect)
        }

        /// That of the state, if there is one.
        pub extern "C-unwind" fn lua_version(l: Option<State>) -> f64 {
            version_number(l.map_or($dialect, |l| l.vm().dialect))
        }
    };
}

/// Those of `liblua5.4`.
pub mod lua54 {
    interface!(Dialect::Lua54);
}

/// Those of `liblua5.5`.
pub mod lua55 {
    interface!(Dialect::Lua55);
}

/// Those of a program that loads C modules. A state that a module makes is of the version that loaded it.
pub mod either {
    interface!(crate::loader::latest_dialect());
}
