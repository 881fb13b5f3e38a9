//! The to-be-closed variables of a task that fails or is dropped.

use crate::async_support::{create_hang, poll_once};
use crate::stressed;
use futures_executor::block_on;
use perilune::*;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, Receiver};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

const PRELUDE: &str = "
    function guard(name, after)
        return setmetatable({}, {__close = function(_, error)
            if after then after() end
            log(name .. ':' .. tostring(error))
        end})
    end
    function spin() while true do end end";

/// Defines `guard`, `log`, and the async functions `pause` and `hang`. Warnings are logged too.
fn prepare(lua: &mut Lua) -> Result<Receiver<String>> {
    let (sender, lines) = mpsc::channel();
    let warnings = sender.clone();
    lua.set_warning_handler(move |text, _| _ = warnings.send(String::from_utf8_lossy(text).into()));
    let log = lua.create_function(move |_, line: String| sender.send(line).map_err(Error::external))?;
    lua.set_global("log", log)?;
    let pause = lua.create_async_function(|_, ()| async { Ok(()) })?;
    lua.set_global("pause", pause)?;
    let hang = create_hang(lua)?;
    lua.set_global("hang", hang)?;
    lua.load(PRELUDE).set_name("=prelude").exec()?;
    Ok(lines)
}

fn logged(lines: &Receiver<String>) -> Vec<String> {
    lines.try_iter().collect()
}

fn compile(lua: &mut Lua, script: &str) -> Function {
    lua.load(script).set_name("=script").into_function().unwrap()
}

fn run(lua: &mut Lua, script: &str) -> Result<()> {
    block_on(compile(lua, script).call_async(lua, ()))
}

/// A task that has run up to its first wait.
fn waiting(lua: &mut Lua, script: &str) -> Task<()> {
    let mut task = compile(lua, script).start(lua, ()).unwrap();
    assert!(poll_once(&mut task, lua).is_pending());
    task
}

/// Drops the future of `call_async` at the script's first wait.
fn cancel(lua: &mut Lua, script: &str) {
    let function = compile(lua, script);
    let future = std::pin::pin!(function.call_async::<()>(lua, ()));
    assert!(future.poll(&mut Context::from_waker(Waker::noop())).is_pending());
}

const HANGS: &str = "local a <close> = guard('a') local b <close> = guard('b') hang()";

#[test]
fn an_error_closes_the_variables_and_keeps_its_traceback() -> Result<()> {
    let mut lua = stressed();
    let lines = prepare(&mut lua)?;
    let script = "function origin() error('boom', 0) end
        local a <close> = guard('a') local b <close> = guard('b', pause) pause() origin()";
    let error = run(&mut lua, script).unwrap_err();
    assert_eq!(logged(&lines), ["b:boom", "a:boom"]);
    assert_eq!(error.to_string(), "boom");
    assert!(error.traceback().unwrap().contains("'origin'"), "{error:#}");
    Ok(())
}

#[test]
fn the_error_of_a_handler_replaces_the_first() -> Result<()> {
    let mut lua = stressed();
    let lines = prepare(&mut lua)?;
    let script = "local a <close> = guard('a')
        local b <close> = guard('b', function() error('second', 0) end) error('first')";
    assert_eq!(run(&mut lua, script).unwrap_err().to_string(), "second");
    assert_eq!(logged(&lines), ["a:second"]);
    Ok(())
}

#[test]
fn tasks_that_fail_alike_keep_their_own_tracebacks_while_their_handlers_wait() -> Result<()> {
    let mut lua = stressed();
    let _lines = prepare(&mut lua)?;
    let script = "function NAME() error('boom', 0) end local _ <close> = guard('', pause) NAME()";
    let tasks = ["north", "south"].map(|name| (name, waiting(&mut lua, &script.replace("NAME", name))));
    for (name, mut task) in tasks {
        let Poll::Ready(Err(error)) = poll_once(&mut task, &mut lua) else { panic!("{name} has not failed") };
        assert!(error.traceback().unwrap().contains(name), "{error:#}");
    }
    Ok(())
}

#[test]
fn dropping_the_future_closes_the_variables_at_once() -> Result<()> {
    let mut lua = stressed();
    let lines = prepare(&mut lua)?;
    cancel(&mut lua, HANGS);
    assert_eq!(logged(&lines), ["b:nil", "a:nil"]);
    cancel(&mut lua, "local a <close> = guard('a', function() error('oops', 0) end) coroutine.yield()");
    assert_eq!(logged(&lines), ["error in __close (oops)"]);
    Ok(())
}

#[test]
fn a_dropped_task_is_closed_when_the_state_next_can() -> Result<()> {
    let occasions: [fn(Lua) -> Option<Lua>; 4] = [
        |mut lua| run(&mut lua, "").ok().map(|()| lua),
        |mut lua| lua.collect_garbage().ok().map(|()| lua),
        |lua| lua.close().err().and(None),
        |_| None,
    ];
    for occasion in occasions {
        let mut lua = stressed();
        let lines = prepare(&mut lua)?;
        let task = waiting(&mut lua, HANGS);
        std::thread::spawn(move || drop(task)).join().unwrap();
        let lua = occasion(lua);
        assert_eq!(logged(&lines), ["b:nil", "a:nil"]);
        drop(lua);
        assert!(logged(&lines).is_empty());
    }
    Ok(())
}

#[test]
fn closing_a_task_gives_the_error_of_a_handler_which_cannot_wait() -> Result<()> {
    let mut lua = stressed();
    let lines = prepare(&mut lua)?;
    waiting(&mut lua, HANGS).close(&mut lua)?;
    assert_eq!(logged(&lines), ["b:nil", "a:nil"]);
    let error = waiting(&mut lua, "local a <close> = guard('a', pause) hang()").close(&mut lua).unwrap_err();
    assert!(error.to_string().ends_with("only where its task can yield"));
    assert_eq!(waiting(&mut lua, HANGS).close(&mut stressed()).unwrap_err().kind(), ErrorKind::WrongState);
    lua.collect_garbage()?;
    assert_eq!(logged(&lines), ["b:nil", "a:nil"]);
    Ok(())
}

#[test]
fn handlers_have_only_what_is_left_of_the_budget() -> Result<()> {
    let mut lua = Lua::builder().step_limit(1000).build()?;
    let lines = prepare(&mut lua)?;
    let begin = "local function work() for i = 1, 600 do end end local a <close> = guard('a', work) work()";
    let error = run(&mut lua, &format!("{begin} error()")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Steps));
    cancel(&mut lua, &format!("{begin} hang()"));
    assert_eq!(logged(&lines), ["error in __close (step limit exceeded)"]);

    lua.set_step_limit(None)?;
    lua.set_time_limit(Some(Duration::from_millis(200)));
    drop(waiting(&mut lua, "local a <close> = guard('a', spin) hang()"));
    lua.set_time_limit(None);
    run(&mut lua, "log('another task')")?;
    assert_eq!(logged(&lines), ["error in __close (time limit exceeded)", "another task"]);
    Ok(())
}

#[test]
fn a_stopped_task_closes_nothing_afterwards() -> Result<()> {
    let mut lua = Lua::builder().memory_limit(1 << 20).build()?;
    let lines = prepare(&mut lua)?;
    let error = run(&mut lua, "local a <close> = guard('a') pause() local _ = ('x'):rep(1e7)").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Memory));
    drop(lua);
    assert!(logged(&lines).is_empty());
    Ok(())
}

#[test]
fn a_dropped_task_does_not_swallow_an_interrupt() -> Result<()> {
    let mut lua = stressed();
    let lines = prepare(&mut lua)?;
    let handle = lua.interrupt_handle();
    let interrupt = lua.create_function(move |_, ()| {
        handle.interrupt();
        Ok(())
    })?;
    lua.set_global("interrupt", interrupt)?;
    drop(waiting(&mut lua, "local a <close> = guard('a', function() interrupt() spin() end) hang()"));
    assert_eq!(lua.collect_garbage().unwrap_err().kind(), ErrorKind::Stopped(Stop::Interrupt));
    run(&mut lua, "")?;
    assert!(logged(&lines).is_empty());
    Ok(())
}

#[test]
fn a_future_that_panics_leaves_the_variables_closed_even_if_a_handler_panics_too() -> Result<()> {
    let mut lua = stressed();
    let lines = prepare(&mut lua)?;
    let explode = lua.create_async_function::<(), (), _>(|_, ()| async { resume_unwind(Box::new(1)) })?;
    lua.set_global("explode", explode)?;
    let fail = lua.create_function(|_, ()| -> Result<()> { resume_unwind(Box::new(2)) })?;
    lua.set_global("fail", fail)?;
    let script = "local a <close> = guard('a', fail) local b <close> = guard('b') explode()";
    let payload = catch_unwind(AssertUnwindSafe(|| run(&mut lua, script))).unwrap_err();
    assert_eq!(payload.downcast_ref(), Some(&1));
    assert_eq!(logged(&lines), ["b:nil"]);
    run(&mut lua, "pause()")
}
