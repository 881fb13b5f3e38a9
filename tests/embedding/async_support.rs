//! What the tests of tasks share.

use futures_executor::block_on;
use perilune::*;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// Sets the global `echo`, which gives back its argument after being pending once, or fails on nil.
pub fn define_echo(lua: &mut State) {
    let echo = lua.create_async_function(|_, value: Value| async move {
        futures_timer::Delay::new(Duration::from_micros(50)).await;
        if value.is_nil() { Err(Error::external(std::fmt::Error)) } else { Ok(value) }
    });
    lua.set_global("echo", echo.unwrap()).unwrap();
}

/// An async function that waits for ever.
pub fn create_hang(lua: &mut State) -> Result<Function> {
    lua.create_async_function(|_, ()| std::future::pending::<Result<()>>())
}

pub fn poll_once<R: FromLuaMulti>(task: &mut Task<R>, lua: &mut State) -> Poll<Result<R>> {
    task.poll(lua, &mut Context::from_waker(Waker::noop()))
}

/// Runs `code` as a task, to its end.
pub fn run<R: FromLuaMulti>(lua: &mut Lua, code: &str) -> Result<R> {
    block_on(lua.load(code).into_function()?.call_async(lua, ()))
}
