//! The Rust API.

#[cfg(feature = "async")]
mod async_support;
mod bindings;
mod budgets;
mod call_limits;
mod calls;
mod conversion_limits;
mod conversions;
#[cfg(feature = "derive")]
mod definitions;
#[cfg(feature = "derive")]
mod derive;
mod environments;
mod errors;
mod external_memory;
mod files;
mod handles;
mod heap_profile;
mod library_tables;
mod limits;
#[cfg(feature = "serde")]
mod lossless;
mod native_stacks;
mod panics;
mod sandbox;
#[cfg(feature = "serde")]
mod serde;
#[cfg(feature = "async")]
mod sharing;
#[cfg(feature = "async")]
mod slices;
#[cfg(feature = "async")]
mod task_closing;
#[cfg(feature = "async")]
mod tasks;
mod userdata;
mod versions;
#[cfg(feature = "async")]
mod waiting;
mod workers;

use perilune::{Function, JitMode, Lua, State};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// A state that compiles early, collects every few allocations and verifies its heap.
fn stressed() -> Lua {
    Lua::builder().jit(JitMode::Eager).gc_stress().build().unwrap()
}

/// Sets the global `through`, a Rust function that calls its first argument with the rest.
fn define_through(lua: &mut State) {
    let through = lua.create_function(|lua, (function, rest): (Function, perilune::MultiValue)| {
        function.call::<perilune::MultiValue>(lua, rest)
    });
    lua.set_global("through", through.unwrap()).unwrap();
}

/// The error of a script that must fail, which is called `test`.
fn message(lua: &mut State, script: &str) -> String {
    lua.load(script).set_name("=test").exec().unwrap_err().to_string()
}

/// Counts the drops of its tokens.
#[derive(Clone, Default)]
struct Drops(Arc<AtomicUsize>);

struct Token(Drops);

impl Drops {
    fn token(&self) -> Token {
        Token(self.clone())
    }

    fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, SeqCst);
    }
}

impl perilune::UserData for Token {}
