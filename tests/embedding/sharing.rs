//! Futures that use the state: async functions and methods, shared states, and streams.

use crate::async_support::{create_hang, define_echo, poll_once, run};
use crate::{Drops, stressed};
use futures_executor::block_on;
use futures_util::{StreamExt, future};
use perilune::*;
use std::time::Duration;

/// Sets the global `call`, an async function that calls its first argument with the rest, and `quietly`,
/// which does the same and ignores any error.
fn define_call(lua: &mut State) -> Result<()> {
    let call =
        lua.create_async_function_with(|lua, (function, rest): (Function, MultiValue)| async move {
            lua.call::<MultiValue>(&function, rest).await
        })?;
    lua.set_global("call", call)?;
    let quietly = lua.create_async_function_with(|lua, function: Function| async move {
        Ok(lua.call::<()>(&function, ()).await.is_ok())
    })?;
    lua.set_global("quietly", quietly)
}

#[test]
fn an_async_function_uses_the_state_after_waiting_and_calls_lua_that_waits() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    let gather = lua.create_async_function_with(|lua, jobs: Variadic<Function>| async move {
        let results = future::try_join_all(jobs.iter().map(|job| lua.call::<Value>(job, ()))).await?;
        lua.with(|lua| lua.create_sequence_from(results)).await
    })?;
    lua.set_global("gather", gather)?;
    let script = "order = ''
        local function job(name) return function() for i = 1, 2 do order = order .. name coroutine.yield() end return echo(name) end end
        local results = coroutine.wrap(gather)(job('a'), job('b'), function() return gather(job('c'))[1] end)
        return table.concat(results), order:sub(1, 3)";
    assert_eq!(run::<(String, String)>(&mut lua, script)?, ("abc".into(), "aba".into()));
    Ok(())
}

#[test]
fn the_handle_of_a_state_that_is_not_shared_works_only_in_its_own_task() -> Result<()> {
    let mut lua = stressed();
    let mut other = stressed();
    let handle = lua.async_handle();
    assert_eq!(block_on(handle.with(|_| Ok(()))).unwrap_err().kind(), ErrorKind::Borrow);
    let intrude = other.create_async_function(move |_, ()| {
        let handle = handle.clone();
        async move { handle.with(|_| Ok(())).await }
    })?;
    assert_eq!(block_on(intrude.call_async::<()>(&mut other, ())).unwrap_err().kind(), ErrorKind::Borrow);
    let twice = lua.create_async_function_with(|lua, ()| async move {
        lua.with(|_| futures_util::FutureExt::now_or_never(lua.with(|_| Ok(()))).unwrap()).await
    })?;
    assert_eq!(block_on(twice.call_async::<()>(&mut lua, ())).unwrap_err().kind(), ErrorKind::Borrow);
    Ok(())
}

#[test]
fn inner_calls_spend_the_budget_of_their_task_and_cannot_swallow_its_stop() -> Result<()> {
    let mut lua = Lua::builder().count_steps().build()?;
    define_call(&mut lua)?;
    let script = "for i = 1, 10 do quietly(function() for j = 1, 300 do end end) turns = i end";
    let mut task = lua.load(script).into_function()?.start::<()>(&mut lua, ())?;
    task.set_limits(Limits::default().steps(1000));
    assert_eq!(block_on(task.run(&mut lua)).unwrap_err().kind(), ErrorKind::Stopped(Stop::Steps));
    assert_eq!((lua.global::<i64>("turns")?, task.usage().steps), (3, Some(1001)));

    let handle = lua.interrupt_handle();
    let interrupt = lua.bind(move || handle.interrupt())?;
    lua.set_global("interrupt", interrupt)?;
    let error = run::<()>(&mut lua, "quietly(interrupt) turns = 0").unwrap_err();
    assert_eq!((error.kind(), lua.global::<i64>("turns")?), (ErrorKind::Stopped(Stop::Interrupt), 3));
    Ok(())
}

#[test]
fn an_inner_call_that_is_dropped_closes_first_and_within_the_budget_of_its_task() -> Result<()> {
    let mut lua = Lua::builder().count_steps().build()?;
    define_call(&mut lua)?;
    let (sender, warnings) = std::sync::mpsc::channel();
    lua.set_warning_handler(move |text, _| sender.send(text.to_vec()).unwrap());
    let script = "log = ''
        local _ <close> = setmetatable({}, {__close = function() log = log .. 'outer' end})
        call(function()
            local _ <close> = setmetatable({}, {__close = function() log = log .. 'inner ' while true do end end})
            while true do coroutine.yield() end
        end)";
    let mut task = lua.load(script).into_function()?.start::<()>(&mut lua, ())?;
    task.set_limits(Limits::default().steps(1000));
    assert!(poll_once(&mut task, &mut lua).is_pending() && poll_once(&mut task, &mut lua).is_pending());
    task.close(&mut lua)?;
    assert_eq!(lua.global::<String>("log")?, "inner outer");
    assert_eq!(warnings.try_recv().unwrap(), b"error in __close (step limit exceeded)");
    Ok(())
}

#[test]
fn recursion_through_async_calls_ends_in_an_error_on_a_small_stack() {
    let work = || {
        let mut lua = Lua::new()?;
        define_call(&mut lua)?;
        run::<()>(&mut lua, "local function f() call(f) end f()")
    };
    let error = std::thread::Builder::new().stack_size(64 << 10).spawn(work).unwrap().join().unwrap();
    assert!(error.unwrap_err().to_string().ends_with("async calls nest more than 64 deep"));
}

#[test]
fn many_threads_have_calls_in_flight_on_one_state() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    let spawn = lua.create_async_function_with(|lua, job: Function| async move {
        let spawned = tokio::spawn(async move { lua.call::<i64>(&job, ()).await });
        spawned.await.map_err(Error::external)?
    })?;
    lua.set_global("spawn", spawn)?;
    let script = "local n = ... served = (served or 0) + 1 return spawn(function() return coroutine.wrap(echo)(n) end)";
    let handler = lua.load(script).into_function()?;
    let lua = lua.into_async();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(3).build()?;
    let calls = (0..60).map(|n| {
        let lua = lua.clone();
        let handler = handler.clone();
        runtime.spawn(async move { lua.call::<i64>(&handler, n).await })
    });
    let results = block_on(future::try_join_all(calls)).unwrap();
    assert_eq!(results.into_iter().collect::<Result<Vec<_>>>()?, Vec::from_iter(0..60));
    drop(runtime);
    assert_eq!(lua.into_inner().unwrap().global::<i64>("served")?, 60);
    Ok(())
}

#[test]
fn a_stream_has_what_is_yielded_and_returned_and_ends_at_an_error() -> Result<()> {
    let mut lua = stressed();
    define_echo(&mut lua);
    let lua = lua.into_async();
    let items = |body: &str| {
        let source = format!("coroutine.create(function() {body} end)");
        let coroutine = block_on(lua.with(|lua| lua.load(source).eval())).unwrap();
        block_on(
            lua.stream::<i64>(coroutine).map(|item| item.map_err(|error| error.kind())).collect::<Vec<_>>(),
        )
    };
    assert_eq!(items("coroutine.yield(echo(1)) echo(0) coroutine.yield(2)"), [Ok(1), Ok(2)]);
    assert_eq!(items("coroutine.yield(1) return echo(2)"), [Ok(1), Ok(2)]);
    assert_eq!(items("coroutine.yield(1) error('no')"), [Ok(1), Err(ErrorKind::Runtime)]);
    assert_eq!(items("coroutine.yield({}) coroutine.yield(2)"), [Err(ErrorKind::Conversion)]);
    assert_eq!(items(""), []);
    Ok(())
}

#[test]
fn dropping_a_resume_that_waits_closes_the_coroutine() -> Result<()> {
    let mut lua = stressed();
    let hang = create_hang(&mut lua)?;
    let body = "local _ <close> = setmetatable({}, {__close = function() closed = true end}); (...)()";
    let body = lua.load(body).into_function()?;
    let coroutine = lua.create_thread(&body)?;
    let mut task = coroutine.start::<()>(&mut lua, hang)?;
    assert!(poll_once(&mut task, &mut lua).is_pending());
    task.close(&mut lua)?;
    assert!(lua.global::<bool>("closed")?);
    assert_eq!(coroutine.status(&lua)?, ThreadStatus::Dead);
    Ok(())
}

struct Counter(i64, #[allow(dead_code)] crate::Token);

impl UserData for Counter {
    fn register(members: &mut UserDataMembers<Self>) {
        let pause = || futures_timer::Delay::new(Duration::from_micros(50));
        members.add_field_getter("count", |_, this| Ok(this.0));
        members.add_method_mut("reset", |_, this, ()| Ok(std::mem::take(&mut this.0)));
        members.add_async_method("read", move |_, this, ()| async move {
            pause().await;
            Ok(this.0)
        });
        members.add_async_method_mut("add", move |_, mut this, n: i64| async move {
            pause().await;
            this.0 += n;
            Ok(this.0)
        });
    }
}

#[test]
fn an_async_method_holds_its_borrow_while_it_waits() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    lua.set_global("counter", Counter(1, drops.token()))?;
    let works = |lua: &mut Lua| {
        ["counter.count", "counter:read()", "counter:add(0)", "counter:add(counter:reset())"]
            .map(|code| run::<()>(lua, &format!("return {code}")).map_err(|error| error.kind()))
    };
    let start = |lua: &mut Lua, code: &str| {
        let mut task = lua.load(code).into_expression().unwrap().start::<i64>(lua, ()).unwrap();
        assert!(poll_once(&mut task, lua).is_pending());
        task
    };
    let refused = Err(ErrorKind::Borrow);

    let mut reading = start(&mut lua, "counter:read()");
    assert_eq!(works(&mut lua), [Ok(()), Ok(()), refused, refused]);
    assert_eq!(block_on(reading.run(&mut lua))?, 1);
    let mut adding = start(&mut lua, "counter:add(2)");
    assert_eq!(works(&mut lua), [refused; 4]);
    assert_eq!(block_on(adding.run(&mut lua))?, 3);
    drop(start(&mut lua, "counter:add(2)"));
    assert_eq!(works(&mut lua), [Ok(()); 4]);

    let outliving = start(&mut lua, "counter:add(2)");
    drop(lua);
    assert_eq!(drops.count(), 0);
    drop(outliving);
    assert_eq!(drops.count(), 1);
    Ok(())
}

#[test]
fn an_async_method_refuses_the_userdata_of_a_scope() -> Result<()> {
    let mut lua = stressed();
    let counter = Counter(1, Drops::default().token());
    let script = lua.load("return (...):read()").into_function()?;
    let poll = lua.scope(|lua, scope| {
        let lent = scope.create_userdata_ref(lua, &counter)?;
        Ok(poll_once(&mut script.start::<i64>(lua, lent)?, lua))
    })?;
    assert!(
        matches!(poll, std::task::Poll::Ready(Err(error)) if error.to_string().ends_with("belongs to a scope"))
    );
    Ok(())
}
