//! Time slices.

use crate::async_support::poll_once;
use crate::define_through;
use perilune::*;
use std::task::Poll;
use std::time::Duration;

const MODES: [JitMode; 3] = [JitMode::Off, JitMode::Sync, JitMode::Eager];

/// The result, the number of polls, and the steps.
fn finish<R: FromLuaMulti>(lua: &mut State, script: &str) -> (Result<R>, u64, Option<u64>) {
    let mut task = lua.load(script).into_function().unwrap().start(lua, ()).unwrap();
    let mut polls = 0;
    loop {
        polls += 1;
        if let Poll::Ready(result) = poll_once(&mut task, lua) {
            return (result, polls, task.usage().steps);
        }
    }
}

const WORK: &str = "local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end
    local list, sum = {}, 0
    for i = 1, 300 do list[i] = (i * 7919) % 1009 end
    table.sort(list, function(a, b) return a > b end)
    for value in coroutine.wrap(function() for _, value in ipairs(list) do coroutine.yield(value) end end) do
        sum = (sum * 31 + value + #('abc'):gsub('.', function(c) return c:rep(fib(4)) end)) % 1000003
    end
    for i = 1, 20000 do sum = sum + i % 7 end
    return sum + fib(15), coroutine.isyieldable(), (debug.gethook())";

#[test]
fn slices_in_steps_change_nothing_that_a_script_sees_in_any_tier() -> Result<()> {
    for mode in MODES {
        let mut lua = Lua::builder().jit(mode).count_steps().build()?;
        let (expected, polls, steps) = finish::<(i64, bool, bool)>(&mut lua, WORK);
        assert_eq!(polls, 1);
        for length in [1, 7, 1000] {
            let mut lua = Lua::builder().jit(mode).time_slice(TimeSlice::Steps(length)).build()?;
            let (result, polls, own_steps) = finish::<(i64, bool, bool)>(&mut lua, WORK);
            assert_eq!((result?, own_steps), (expected.clone()?, steps), "{mode:?}, {length}");
            let slices = steps.unwrap() / length;
            assert!(
                (slices * 9 / 10..=slices + 1).contains(&polls),
                "{mode:?}: {polls} polls for {slices} slices"
            );
        }
    }
    Ok(())
}

#[test]
fn an_endless_loop_gives_way_until_another_task_ends_it() -> Result<()> {
    let loops = [
        "while not done do end",
        "local function spin() if not done then return spin() end end spin()",
        "coroutine.wrap(function() table.sort({1, 2}, function() while not done do end end) end)()",
        "while not done do through(function() for i = 1, 1000 do end end) end",
    ];
    for mode in MODES {
        for slice in [TimeSlice::Time(Duration::ZERO), TimeSlice::Steps(1003)] {
            let mut lua = Lua::builder().jit(mode).time_slice(slice).build()?;
            define_through(&mut lua);
            let start = |script| lua.load(script).into_function()?.start::<()>(&mut lua, ());
            let mut tasks = loops.map(start).into_iter().collect::<Result<Vec<_>>>()?;
            for _ in 0..20 {
                assert!(tasks.iter_mut().all(|task| poll_once(task, &mut lua).is_pending()));
            }
            lua.load("done = true").exec()?;
            tasks.iter_mut().try_for_each(|task| futures_executor::block_on(task.run(&mut lua)))?;
        }
    }
    Ok(())
}

#[test]
fn a_slice_that_ends_beneath_a_callback_is_over_when_that_returns() -> Result<()> {
    let mut lua = Lua::builder().time_slice(TimeSlice::Steps(100)).build()?;
    define_through(&mut lua);
    let script =
        "through(function() for i = 1, 1050 do reached = i end end) for i = 1, 10 do reached = -i end";
    let mut task = lua.load(script).into_function()?.start::<()>(&mut lua, ())?;
    assert!(poll_once(&mut task, &mut lua).is_pending());
    assert_eq!(lua.global::<i64>("reached")?, 1050);
    Ok(())
}

#[test]
fn slices_neither_renew_nor_shorten_the_limits() -> Result<()> {
    for mode in MODES {
        let builder = Lua::builder().jit(mode).time_slice(TimeSlice::Steps(64));
        let mut lua = builder.clone().step_limit(1000).build()?;
        assert!(finish::<()>(&mut lua, "for i = 1, 1000 do end").0.is_ok());
        let error = finish::<()>(&mut lua, "for i = 1, 1001 do end").0.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Steps));
        let mut lua = builder.time_limit(Duration::from_millis(20)).build()?;
        let error = finish::<()>(&mut lua, "while true do end").0.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Time));
    }
    Ok(())
}

#[test]
fn a_plain_call_has_no_slice_and_an_inner_task_has_that_of_its_parent() -> Result<()> {
    let mut lua = Lua::builder().time_slice(TimeSlice::Steps(10)).build()?;
    lua.load("for i = 1, 1000 do end").exec()?;
    lua.set_time_slice(None)?;
    let call =
        lua.create_async_function_with(|lua, f: Function| async move { lua.call::<()>(&f, ()).await })?;
    let spin = lua.load("while true do end").into_function()?;
    let mut task = call.start::<()>(&mut lua, spin)?;
    task.set_time_slice(Some(TimeSlice::Steps(500)));
    for _ in 0..5 {
        assert!(poll_once(&mut task, &mut lua).is_pending());
    }
    assert_eq!(task.usage().steps, Some(2000));
    task.close(&mut lua)
}

#[test]
fn a_slice_in_steps_needs_a_state_that_counts_them() -> Result<()> {
    let mut lua = Lua::new()?;
    let mut task = lua.load("").into_function()?.start::<()>(&mut lua, ())?;
    task.set_time_slice(Some(TimeSlice::Steps(10)));
    let error = futures_executor::block_on(task.run(&mut lua)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Configuration);
    Ok(())
}
