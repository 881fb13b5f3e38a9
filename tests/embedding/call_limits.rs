//! Limits of a call's own, and the usage that it reports.

use perilune::*;
use std::time::Duration;

const HOARD: &str = "local t = {} while true do t[#t + 1] = {#t} end";

pub fn limited(lua: &mut State, limits: Limits, script: &str) -> (Result<(), ErrorKind>, Usage) {
    let (result, usage) = lua.with_limits(limits, |lua| lua.load(script).exec());
    (result.map_err(|error| error.kind()), usage)
}

/// Sets the global `limited`, which calls a function under `limits` and tells whether that has succeeded.
fn define_limited(lua: &mut State, limits: Limits) -> Result<()> {
    let function = lua.bind(move |lua: &mut State, function: Function| {
        lua.with_limits(limits, |lua| function.call::<()>(lua, ())).0.is_ok()
    })?;
    lua.set_global("limited", function)
}

#[test]
fn a_calls_own_limits_replace_the_states_for_that_call_alone() -> Result<()> {
    for mode in [JitMode::Off, JitMode::Eager] {
        let mut lua = Lua::builder().jit(mode).step_limit(100).build()?;
        let steps = |steps| Limits::default().steps(steps);
        let (result, usage) = limited(&mut lua, steps(500), "for i = 1, 500 do end");
        assert_eq!((result, usage.steps), (Ok(()), Some(500)));
        assert_eq!(
            limited(&mut lua, steps(499), "for i = 1, 500 do end").0,
            Err(ErrorKind::Stopped(Stop::Steps))
        );
        assert_eq!(
            limited(&mut lua, Limits::default(), "for i = 1, 101 do end").0,
            Err(ErrorKind::Stopped(Stop::Steps))
        );
        assert!(
            lua.load("for i = 1, 100 do end").exec().is_ok()
                && lua.load("for i = 1, 101 do end").exec().is_err()
        );
    }
    let (result, usage) = limited(&mut Lua::new()?, Limits::default().steps(1), "");
    assert_eq!((result, usage.steps), (Err(ErrorKind::Configuration), None));
    Ok(())
}

#[test]
fn an_inner_stop_ends_only_the_inner_call_and_the_outer_one_pays() -> Result<()> {
    let mut lua = Lua::builder().count_steps().build()?;
    let script =
        "local function spin() while true do end end for i = 1, 5 do assert(not limited(spin)) turns = i end";
    define_limited(&mut lua, Limits::default().steps(100))?;
    let (result, usage) = limited(&mut lua, Limits::default(), script);
    assert_eq!((result, usage.steps), (Ok(()), Some(5 * 101 + 5)));
    assert_eq!(
        limited(&mut lua, Limits::default().steps(250), script).0,
        Err(ErrorKind::Stopped(Stop::Steps))
    );
    assert_eq!(lua.global::<i64>("turns")?, 2);

    let brief = Duration::from_millis(2);
    define_limited(&mut lua, Limits::default().time(brief))?;
    let (result, usage) = limited(&mut lua, Limits::default().time(Duration::from_secs(600)), script);
    assert!(result.is_ok() && usage.time >= 5 * brief);
    define_limited(&mut lua, Limits::default().time(Duration::from_secs(600)))?;
    assert_eq!(
        limited(&mut lua, Limits::default().time(brief), script).0,
        Err(ErrorKind::Stopped(Stop::Time))
    );
    lua.load("limited(function() end)").exec()
}

#[test]
fn an_outer_time_limit_is_in_force_again_after_an_inner_one() -> Result<()> {
    let mut lua = Lua::builder().time_limit(Duration::from_millis(50)).build()?;
    define_limited(&mut lua, Limits::default().time(Duration::from_millis(1)))?;
    let error = lua.load("limited(function() end) while true do end").exec().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Time));
    Ok(())
}

#[test]
fn a_calls_memory_is_its_growth_of_the_state_and_its_garbage_is_collected() -> Result<()> {
    let mut lua = Lua::new()?;
    lua.load("others = {} for i = 1, 1e5 do others[i] = {i} end").exec()?;
    lua.collect_garbage()?;
    let limits = Limits::default().memory(1 << 20);
    let (result, usage) = limited(&mut lua, limits, "for i = 1, 1e5 do last = ('x'):rep(100) .. i end");
    assert!(result.is_ok() && usage.peak_memory <= 1 << 20, "{usage:?}");
    for script in [HOARD, &format!("while true do pcall(function() {HOARD} end) end")] {
        let (result, usage) = limited(&mut lua, limits, script);
        assert_eq!(result, Err(ErrorKind::Stopped(Stop::Memory)));
        assert!((500 << 10..1200 << 10).contains(&usage.peak_memory), "{usage:?}");
    }
    define_limited(&mut lua, limits)?;
    lua.load(format!("assert(not limited(function() {HOARD} end)) big = ('x'):rep(1 << 22)")).exec()?;
    let copy = |lua: &mut State| lua.load("{big}").eval::<Vec<String>>();
    assert_eq!(lua.with_limits(limits, copy).0.unwrap_err().kind(), ErrorKind::Stopped(Stop::Memory));
    copy(&mut lua).map(drop)
}

#[test]
fn the_peak_includes_what_has_been_collected_and_a_panic_lifts_the_limits() -> Result<()> {
    let mut lua = Lua::new()?;
    let script = "local s = ('x'):rep(3e6) s = nil collectgarbage()";
    let (_, usage) = limited(&mut lua, Limits::default(), script);
    assert!((3_000_000..3_200_000).contains(&usage.peak_memory), "{usage:?}");
    let tight = Limits::default().memory(1000).time(Duration::ZERO);
    let panics = || lua.with_limits::<()>(tight, |_| std::panic::resume_unwind(Box::new(())));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(panics)).is_err());
    lua.load(script).exec()
}

#[cfg(feature = "async")]
#[test]
fn a_task_is_charged_for_its_own_turns_only() -> Result<()> {
    use crate::async_support::poll_once;
    let mut lua = Lua::builder().count_steps().build()?;
    let mut start = |script: &str| {
        let mut task = lua.load(script).into_function()?.start::<()>(&mut lua, ())?;
        task.set_limits(Limits::default().memory(2 << 20));
        Ok::<_, Error>(task)
    };
    let mut modest = start("while true do local s = ('x'):rep(20000) coroutine.yield() end")?;
    let mut greedy = start("local t = {} while true do t[#t + 1] = ('x'):rep(1e5) coroutine.yield() end")?;
    let mut turns = 0;
    let error = loop {
        turns += 1;
        assert!(poll_once(&mut modest, &mut lua).is_pending());
        if let std::task::Poll::Ready(result) = poll_once(&mut greedy, &mut lua) {
            break result.unwrap_err();
        }
    };
    assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Memory));
    assert!((20..30).contains(&turns), "{turns}");
    assert!((0..1000).all(|_| poll_once(&mut modest, &mut lua).is_pending()));
    Ok(())
}
