//! Lua functions as futures.

use crate::async_support::{define_echo, poll_once, run};
use crate::{Drops, define_through, stressed};
use futures_executor::block_on;
use perilune::*;
use std::time::Duration;

#[test]
fn awaits_work_in_loops_pcalls_and_metamethods() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    let script = "local sum, lazy = 0, setmetatable({}, {__index = function(_, k) return echo(k) end})
        for i = 1, 50 do sum = sum + echo({i})[1] + lazy[i] + select(2, pcall(echo, i)) end
        return sum, pcall(echo)";
    assert_eq!(run::<(i64, bool)>(&mut lua, script)?, (3 * 1275, false));
    assert!(run::<()>(&mut lua, "echo()").unwrap_err().downcast_ref::<std::fmt::Error>().is_some());
    Ok(())
}

#[test]
fn an_await_outside_a_task_or_beneath_a_callback_is_an_error() {
    let mut lua = stressed();
    define_echo(&mut lua);
    define_through(&mut lua);
    let outside = lua.load("echo(1)").exec();
    for result in [outside, run(&mut lua, "through(echo, 1)")] {
        assert!(result.unwrap_err().to_string().contains("only where its task can yield"));
    }
}

#[test]
fn tasks_share_a_state_and_their_future_moves_between_threads() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    let body = lua.load("started = (started or 0) + 1 return echo(...) + started").into_function()?;
    let mut tasks = (0..10).map(|n| body.start::<i64>(&mut lua, n)).collect::<Result<Vec<_>>>()?;
    for task in &mut tasks {
        assert!(poll_once(task, &mut lua).is_pending());
    }
    for (mut task, n) in tasks.into_iter().zip(0..) {
        assert_eq!(block_on(std::future::poll_fn(|context| task.poll(&mut lua, context)))?, n + 10);
    }
    let future = async move { body.call_async::<i64>(&mut lua, 100).await };
    assert_eq!(std::thread::spawn(|| block_on(future)).join().unwrap()?, 111);
    Ok(())
}

#[test]
fn a_waiting_task_can_be_dropped_but_not_resumed_by_a_script() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let factory = drops.clone();
    let hang = lua.create_async_function(move |_, ()| {
        let token = factory.token();
        async move { std::future::pending::<Result<()>>().await.inspect(|()| drop(token)) }
    })?;
    let mut task =
        lua.load("waiting = coroutine.running(); (...)()").into_function()?.start::<()>(&mut lua, hang)?;
    assert!(poll_once(&mut task, &mut lua).is_pending());
    assert!(!lua.load("coroutine.resume(waiting)").eval::<bool>()?);
    assert_eq!(drops.count(), 0);
    drop(task);
    assert_eq!(drops.count(), 1);
    Ok(())
}

#[test]
fn yielding_does_not_renew_the_budget() -> Result<()> {
    let limits = [
        (Lua::builder().step_limit(500), Stop::Steps),
        (Lua::builder().time_limit(Duration::from_millis(30)), Stop::Time),
    ];
    for (builder, stop) in limits {
        let error = run::<()>(&mut builder.build()?, "while true do coroutine.yield() end").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Stopped(stop));
    }
    Ok(())
}
