//! Lua 5.4 with an optimising JIT compiler and a generational collector, safe to embed.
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
//! | offer Rust functions and types | [`State::create_function`], [`UserData`], [`State::register_module`] |
//! | lend local data | [`State::scope`] |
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
//! | `serde` | no | `State::to_value` and `State::from_value` |
//! | `async` | no | `State::create_async_function`, `Function::call_async` and `Task` |

// Each module imports only those before it in this order: `handle`, `value`, `error`, `jit`, `state`,
// `convert`, the operations on each kind of value, and last `libraries` and `builder`.
mod access;
mod builder;
mod chunk;
mod convert;
mod engine;
mod error;
mod function;
mod globals;
mod handle;
mod hook;
mod jit;
mod libraries;
#[cfg(doctest)]
mod misuse;
mod operators;
mod scope;
#[cfg(feature = "serde")]
mod serde;
mod state;
mod table;
#[cfg(feature = "async")]
mod task;
mod thread;
mod userdata;
mod value;
mod wrapped_error;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
mod manual {}

pub use builder::Builder;
pub use chunk::Chunk;
pub use convert::{FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, MultiValue, Variadic};
pub use engine::Engine;
pub use error::{Error, ErrorKind, Result, Stop};
pub use hook::{HookEvent, HookTriggers, StackFrame};
pub use jit::JitMode;
pub use libraries::Library;
#[doc(hidden)]
pub use perilune_capi::export_symbols;
pub use scope::Scope;
pub use state::{InterruptHandle, Lua, State};
#[cfg(feature = "async")]
pub use task::Task;
pub use thread::ThreadStatus;
pub use userdata::{UserData, UserDataMembers};
pub use value::{AnyUserData, Function, LightUserData, LuaString, Table, Thread, Value};
