//! Lua 5.4 and 5.5 with an optimising JIT compiler and a generational collector, safe to embed.
//!
//! ```
//! use perilune::{Function, Lua};
//!
//! let mut lua = Lua::new()?;
//! let greet = lua.create_function(|_, name: String| Ok(format!("hello, {name}")))?;
//! lua.set_global("greet", greet)?;
//! let shout: Function = lua.load("function(name) return greet(name):upper() end").eval()?;
//! assert_eq!(shout.call::<String>(&mut lua, "moon")?, "HELLO, MOON");
//! # Ok::<(), perilune::Error>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | make a state, or a sandbox | [`Lua`], [`Builder`] |
//! | run code | [`State::load`], [`Function::call`], [`Thread::resume`] |
//! | pass values | [`IntoLua`], [`FromLua`], [`Value`], [`Table`] |
//! | offer Rust functions and types | [`State::create_function`], [`State::bind`], [`UserData`], [`State::register_module`] |
//! | lend local data | [`State::scope`], [`State::lend_app_data`] |
//! | keep tenants apart | [`State::with_limits`], [`State::create_environment`] |
//! | tell editors about the API | [`State::definitions`] |
//! | find what holds memory | [`State::heap_profile`] |
//! | handle failure | [`Error`] |
//!
//! # Handles
//!
//! A [`Table`], [`Function`], [`LuaString`], [`Thread`] or [`AnyUserData`] keeps its object alive
//! and does nothing by itself: each method takes the state, and fails if that is not the handle's
//! own. Handles can be stored anywhere, and cloned and dropped on any thread.
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `jit` | yes | the compiler; without it everything is interpreted |
//! | `cli` | yes | the `perilune` command and its dependencies, which an embedder can leave out |
//! | `serde` | no | `State::to_value`, `State::from_value` and `State::serializable` |
//! | `async` | no | `State::create_async_function`, `Function::call_async`, `Task`, `AsyncLua` and time slices |
//! | `derive` | no | the macros `FromLua`, `IntoLua`, `UserData` and `methods` |
//! | `anyhow` | no | `From<anyhow::Error>` for `Error` |

// Each module imports only those before it in this order: `handle`, `value`, `error`, `jit`, `version`, `state`,
// `typing`, `convert`, `bind`, the operations on each kind of value, and last `workers`, `libraries` and `builder`.
mod access;
mod bind;
mod builder;
mod chunk;
mod convert;
mod definitions;
#[cfg(feature = "derive")]
mod derived;
mod engine;
mod environment;
mod error;
mod function;
mod globals;
mod handle;
mod heap_profile;
mod hook;
mod jit;
mod libraries;
#[cfg(feature = "derive")]
mod macros;
#[cfg(doctest)]
mod misuse;
mod operators;
mod scope;
#[cfg(feature = "serde")]
mod serde;
mod state;
mod system;
mod table;
#[cfg(feature = "async")]
mod task;
mod thread;
#[cfg(any(feature = "async", feature = "serde"))]
mod thread_slot;
mod typing;
mod userdata;
mod value;
mod version;
mod workers;
mod wrapped_error;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
mod manual {
    #[cfg(feature = "async")]
    #[doc = include_str!("../docs/async.md")]
    mod tasks {}

    #[cfg(feature = "derive")]
    #[doc = include_str!("../docs/bindings.md")]
    mod bindings {}

    #[doc = include_str!("../docs/coming-from-mlua.md")]
    mod coming_from_mlua {}

    #[cfg(feature = "serde")]
    #[doc = include_str!("../docs/serde.md")]
    mod serde {}

    #[doc = include_str!("../docs/tenants.md")]
    mod tenants {}
}

pub use bind::Callback;
pub use builder::Builder;
pub use chunk::Chunk;
pub use convert::{ByteString, FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, MultiValue, Variadic};
pub use engine::Engine;
pub use error::{Error, ErrorKind, Result, Stop};
pub use heap_profile::{HeapLine, HeapPath, HeapProfile};
pub use hook::{HookEvent, HookTriggers, StackFrame};
pub use jit::JitMode;
pub use libraries::Library;
#[cfg(feature = "derive")]
pub use macros::{FromLua, IntoLua, UserData, methods};
#[doc(hidden)]
pub use perilune_capi::export_symbols;
pub use scope::Scope;
#[cfg(feature = "serde")]
pub use serde::{Fallback, SerdeOptions};
#[cfg(feature = "async")]
pub use state::TimeSlice;
pub use state::{InterruptHandle, Limits, Lua, State, Usage};
#[cfg(feature = "async")]
pub use task::{AsyncLua, Task};
pub use thread::ThreadStatus;
pub use typing::LuaType;
pub use userdata::{Foreign, UserData, UserDataMembers, UserDataMut, UserDataRef};
pub use value::{AnyUserData, Function, LightUserData, LuaString, Table, Thread, Value};
pub use version::LuaVersion;

#[cfg(feature = "derive")]
#[doc(hidden)]
pub mod __derived {
    pub use crate::derived::*;
}
