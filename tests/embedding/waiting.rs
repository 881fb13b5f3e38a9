//! Waiting where a coroutine could not yield, and what becomes of a task that is suspended there.

use crate::async_support::{create_hang, define_echo, poll_once, run};
use crate::{Drops, define_through, stressed};
use futures_executor::block_on;
use perilune::*;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Poll;

/// Expressions that wait in `wait(n)` and give `n`.
const PLACES: [&str; 11] = [
    "coroutine.wrap(wait)(n)",
    "select(2, coroutine.resume(coroutine.create(function() return coroutine.wrap(wait)(n) end)))",
    "(function() package.preload['m' .. n] = function() return wait(n) end return (require('m' .. n)) end)()",
    "#('x'):rep(n):gsub('^x', function(x) wait(n) return x end)",
    "#('x'):gsub('x', setmetatable({}, {__index = function() return ('y'):rep(wait(n)) end}))",
    "(function() local t = {n + 2, n, n + 1} table.sort(t, function(a, b) return wait(a) < b end) return t[1] end)()",
    "#tostring(setmetatable({}, {__tostring = function() return ('x'):rep(wait(n)) end}))",
    "#('%s'):format(setmetatable({}, {__tostring = function() return ('x'):rep(wait(n)) end}))",
    "select(2, pairs(setmetatable({}, {__pairs = function() return next, wait(n) end})))",
    "select(2, xpcall(error, function() return wait(n) end))",
    "load(coroutine.wrap(function() coroutine.yield('return ') coroutine.yield(tostring(wait(n))) end))()",
];

fn in_place(lua: &mut State, place: &str) -> Function {
    lua.load(format!("local wait, n = ... return 0 + {place}")).into_function().unwrap()
}

#[test]
fn tasks_wait_in_every_place_at_once_and_end_in_any_order() -> Result<()> {
    let mut lua = stressed();
    let pause = lua.create_async_function(|_, n: i64| async move { Ok(n) })?;
    let mut tasks = Vec::new();
    for (n, place) in (1..).zip(PLACES.iter().cycle().take(3 * PLACES.len())) {
        let mut task = in_place(&mut lua, place).start::<i64>(&mut lua, (&pause, n))?;
        assert!(poll_once(&mut task, &mut lua).is_pending(), "{place}");
        tasks.push((n, task));
    }
    while !tasks.is_empty() {
        lua.collect_garbage()?;
        let (n, mut task) = tasks.swap_remove(7 % tasks.len());
        assert_eq!(block_on(task.run(&mut lua))?, n);
    }
    Ok(())
}

#[test]
fn a_suspended_task_goes_on_in_compiled_code_on_another_thread() -> Result<()> {
    let mut lua = stressed();
    let pause = lua.create_async_function(|_, n: i64| async move { Ok(n) })?;
    let script = "local wait, sum = ..., 0
        local function inner(i) return #('ab'):gsub('.', function(c) return c:rep(wait(i % 3)) end) end
        for i = 1, 30 do sum = sum + inner(i) end
        return sum";
    let mut task = lua.load(script).into_function()?.start::<i64>(&mut lua, pause)?;
    let sum = loop {
        let lua = &mut lua;
        let task = &mut task;
        let small = std::thread::Builder::new().stack_size(64 << 10);
        let poll =
            std::thread::scope(|all| small.spawn_scoped(all, move || poll_once(task, lua)).unwrap().join());
        if let Poll::Ready(sum) = poll.unwrap() {
            break sum?;
        }
    };
    assert_eq!(sum, 60);
    Ok(())
}

#[test]
fn code_that_is_invalidated_while_a_task_is_suspended_in_it_is_left() -> Result<()> {
    let mut lua = Lua::builder().jit(JitMode::Eager).build()?;
    let pause = lua.create_async_function(|_, ()| async { Ok(()) })?;
    let script = "local wait, sum = ..., 0
        function rate() return 1 end
        for i = 1, 200 do
            if i % 50 == 0 then coroutine.wrap(wait)() end
            sum = sum + rate()
        end
        return sum";
    let mut task = lua.load(script).into_function()?.start::<i64>(&mut lua, pause)?;
    for _ in 0..3 {
        assert!(poll_once(&mut task, &mut lua).is_pending());
    }
    lua.load("function rate() return 1000 end").exec()?;
    assert_eq!(block_on(task.run(&mut lua))?, 149 + 51 * 1000);
    Ok(())
}

#[test]
fn a_coroutine_still_yields_to_its_own_resumer_and_cannot_be_taken_over() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    let script = "inner = coroutine.create(function() for i = 1, 2 do coroutine.yield(echo(i)) end end)
        return select(2, coroutine.resume(inner)), select(2, coroutine.resume(inner))";
    let mut task = lua.load(script).into_function()?.start::<(i64, i64)>(&mut lua, ())?;
    assert!(poll_once(&mut task, &mut lua).is_pending());
    let seen = "return coroutine.status(inner), coroutine.resume(inner), (pcall(coroutine.close, inner))";
    assert_eq!(lua.load(seen).eval::<(String, bool, bool)>()?, ("normal".into(), false, false));
    assert!(lua.load("debug.traceback(inner)").eval::<String>()?.contains("echo"));
    assert_eq!(block_on(task.run(&mut lua))?, (1, 2));
    Ok(())
}

#[test]
fn nothing_waits_beneath_the_hosts_code_or_in_a_finalizer() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    define_through(&mut lua);
    let script = "local refusals = {select(2, pcall(through, coroutine.wrap(echo), 1))}
        setmetatable({}, {__gc = function() refusals[2] = select(2, pcall(echo, 1)) end})
        collectgarbage()
        return refusals, coroutine.wrap(echo)(3)";
    let (refusals, later): ([String; 2], i64) = run(&mut lua, script)?;
    assert!(refusals.iter().all(|refusal| refusal.contains("only where its task can yield")), "{refusals:?}");
    assert_eq!(later, 3);
    Ok(())
}

const GUARDED: &str = "local hang, token = ...
    local function guard(name)
        return setmetatable({token}, {__close = function(_, error) log = log .. name .. ':' .. tostring(error) .. ' ' end})
    end
    log = ''
    local outer <close> = guard('outer')
    pcall(string.gsub, 'x', 'x', coroutine.wrap(function()
        local inner <close> = guard('inner')
        load(function() local reader <close> = guard('reader') pcall(hang) log = 'caught' end)
    end))
    log = 'went on'";

fn suspended(lua: &mut State, drops: &Drops) -> Result<Task<()>> {
    let hang = create_hang(lua)?;
    let mut task = lua.load(GUARDED).into_function()?.start(lua, (hang, drops.token()))?;
    assert!(poll_once(&mut task, lua).is_pending());
    Ok(task)
}

#[test]
fn cancelling_a_suspended_task_closes_its_variables_and_runs_nothing_else() -> Result<()> {
    type Ending = fn(Task<()>, &mut State) -> Result<()>;
    let endings: [Ending; 2] = [Task::close, |task, _| {
        std::thread::spawn(|| drop(task)).join().map_err(|_| Error::runtime("panic"))
    }];
    for end in endings {
        let mut lua = stressed();
        let drops = Drops::default();
        end(suspended(&mut lua, &drops)?, &mut lua)?;
        lua.collect_garbage()?;
        assert_eq!(lua.global::<String>("log")?, "reader:nil inner:nil outer:nil ");
        assert_eq!(drops.count(), 1);
    }
    Ok(())
}

#[test]
fn a_state_can_go_before_its_suspended_tasks() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let kept = suspended(&mut lua, &drops)?;
    std::mem::forget(suspended(&mut lua, &drops)?);
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 0);
    std::thread::spawn(|| drop(lua)).join().unwrap();
    assert_eq!(drops.count(), 2);
    assert_eq!(kept.close(&mut stressed()).unwrap_err().kind(), ErrorKind::WrongState);
    Ok(())
}

#[test]
fn a_stop_or_a_panic_ends_a_suspended_task_and_frees_its_stack() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let pause = lua.create_async_function(|_, ()| async { Ok(()) })?;
    let explode = lua.create_function(|_, ()| -> Result<()> { resume_unwind(Box::new(7)) })?;
    let script = lua
        .load("local pause, next = ...; ('x'):gsub('x', function() pause() next() end)")
        .into_function()?;
    let mut interrupted = script.start::<()>(&mut lua, (&pause, &explode, drops.token()))?;
    let mut panicking = script.start::<()>(&mut lua, (&pause, &explode, drops.token()))?;
    assert!(
        poll_once(&mut interrupted, &mut lua).is_pending()
            && poll_once(&mut panicking, &mut lua).is_pending()
    );

    lua.interrupt_handle().interrupt();
    let error = block_on(interrupted.run(&mut lua)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Interrupt));
    let payload = catch_unwind(AssertUnwindSafe(|| poll_once(&mut panicking, &mut lua))).unwrap_err();
    assert_eq!(payload.downcast_ref(), Some(&7));

    drop((interrupted, panicking));
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 2);
    Ok(())
}

#[test]
fn a_task_can_be_polled_from_a_callback_of_another() -> Result<()> {
    let mut lua = stressed();
    let pause = lua.create_async_function(|_, n: i64| async move { Ok(n) })?;
    let mut inner = in_place(&mut lua, PLACES[5]).start::<i64>(&mut lua, (&pause, 5))?;
    assert!(poll_once(&mut inner, &mut lua).is_pending());
    let step = lua.create_function_mut(move |lua, ()| match poll_once(&mut inner, lua) {
        Poll::Ready(result) => result.map(Some),
        Poll::Pending => Ok(None),
    })?;
    let outer = "local wait, step = ...
        return coroutine.wrap(function() while true do local n = step() if n then return wait(n) end wait(0) end end)()";
    let outer = lua.load(outer).into_function()?;
    assert_eq!(block_on(outer.call_async::<i64>(&mut lua, (pause, step)))?, 5);
    Ok(())
}

#[test]
fn only_a_task_that_could_not_yield_keeps_a_stack_and_that_counts() -> Result<()> {
    let admitted = |script: &str| -> Result<usize> {
        let mut lua = Lua::builder().memory_limit(4 << 20).build()?;
        let hang = create_hang(&mut lua)?;
        let body = lua.load(script).into_function()?;
        let mut tasks = Vec::new();
        while let Ok(mut task) = body.start::<()>(&mut lua, &hang)
            && poll_once(&mut task, &mut lua).is_pending()
        {
            tasks.push(task);
        }
        Ok(tasks.len())
    };
    assert!(admitted("(...)()")? > 1000);
    assert!((100..256).contains(&admitted("coroutine.wrap(...)()")?));
    Ok(())
}

#[test]
fn runaway_recursion_in_a_task_is_an_error() {
    let mut lua = Lua::new().unwrap();
    for script in [
        "local function f() return ('x'):gsub('x', f) end f()",
        "local function f() return 1 + f() end f()",
        "local function f() assert(load('return ' .. ('('):rep(190) .. 1 .. (')'):rep(190))) coroutine.wrap(f)() end f()",
    ] {
        assert!(run::<()>(&mut lua, script).unwrap_err().to_string().contains("overflow"), "{script}");
    }
}

#[test]
fn a_hook_that_calls_the_hosts_resume_cannot_disturb_a_suspended_task() -> Result<()> {
    let mut lua = stressed();
    let pause = lua.create_async_function(|_, n: i64| async move { Ok(n) })?;
    let mut task = in_place(&mut lua, PLACES[3]).start::<i64>(&mut lua, (pause, 3))?;
    assert!(poll_once(&mut task, &mut lua).is_pending());
    lua.load("debug.sethook(function() debug.sethook() resume = debug.getinfo(2, 'f').func resume(1, 2, 3) end, 'c')").exec()?;
    assert!(
        matches!(poll_once(&mut task, &mut lua), Poll::Ready(Err(error)) if error.to_string() == "no task is due")
    );
    assert!(lua.load("resume()").exec().unwrap_err().to_string().ends_with("no task is due"));
    Ok(())
}
