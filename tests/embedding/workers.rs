//! The workers module under a host: who has it, and how limits and stops reach the workers.

use perilune::{Builder, ErrorKind, Library, Limits, Lua, Stop};
use std::sync::mpsc;
use std::time::Duration;

fn with_module(builder: Builder) -> Lua {
    let mut lua = builder.build().unwrap();
    lua.load("workers = require 'perilune.workers'").exec().unwrap();
    lua
}

fn stop_of(lua: &mut Lua, script: &str) -> Stop {
    let error = lua.load(script).exec().unwrap_err();
    let ErrorKind::Stopped(stop) = error.kind() else { panic!("{error}") };
    stop
}

/// Sets the global `worker` to one that has started to run `body`.
fn start(lua: &mut Lua, body: &str) {
    let script = format!(
        "local workers, started = workers, workers.channel()
         worker = workers.spawn(function() local function ready() started:send(true) end {body} end)
         started:receive()"
    );
    lua.load(script).exec().unwrap();
}

#[test]
fn a_sandbox_or_a_list_of_libraries_leaves_the_module_out() {
    let has_module = |builder: Builder| {
        builder.build().unwrap().load("pcall(require, 'perilune.workers')").eval::<bool>().unwrap()
    };
    let few = [Library::Base, Library::Package];
    assert!(has_module(Lua::builder()));
    assert!(!has_module(Lua::builder().sandbox()));
    assert!(!has_module(Lua::builder().libraries(few)));
    assert!(!has_module(Lua::builder().sandbox().libraries(few.into_iter().chain([Library::Workers]))));
}

#[test]
fn a_worker_has_only_the_libraries_of_its_starter() {
    let mut lua = with_module(Lua::builder().libraries([Library::Base, Library::Package, Library::Workers]));
    assert!(
        lua.load("workers.spawn(function() return io == nil and print ~= nil end):join()")
            .eval::<bool>()
            .unwrap()
    );
}

#[test]
fn a_module_of_the_same_name_comes_first() {
    let mut lua = Lua::new().unwrap();
    lua.load("package.searchers[5] = function() return function() return 'mine' end end").exec().unwrap();
    assert_eq!(lua.load("require 'perilune.workers'").eval::<String>().unwrap(), "mine");
}

#[test]
fn the_memory_limit_bounds_the_sum_of_all_states_and_messages() {
    let limited = || with_module(Lua::builder().memory_limit(8 << 20));
    let holders = |count: usize| {
        format!(
            "local ready, never = workers.channel(), workers.channel()
             for _ = 1, {count} do
               workers.spawn(function() local held = ('x'):rep(3 << 20) ready:send(true) never:receive() end)
               pcall(ready.receive, ready)
             end"
        )
    };
    limited().load(holders(2)).exec().unwrap();
    assert_eq!(stop_of(&mut limited(), &holders(3)), Stop::Memory);
    let flood = "local channel, text = workers.channel(100), ('x'):rep(1 << 20)
                 for _ = 1, 10 do channel:send(text) end";
    assert_eq!(stop_of(&mut limited(), flood), Stop::Memory);
    let crowd =
        "local never = workers.channel() for _ = 1, 100 do workers.spawn(function() never:receive() end) end";
    assert_eq!(stop_of(&mut limited(), crowd), Stop::Memory);
}

#[test]
fn finished_workers_and_received_messages_give_their_memory_back() {
    let script = "local channel = workers.channel()
                  for _ = 1, 50 do
                    workers.spawn(function() channel:send(('x'):rep(1 << 20)) end):join()
                    assert(#channel:receive() == 1 << 20)
                    collectgarbage()
                  end";
    with_module(Lua::builder().memory_limit(8 << 20)).load(script).exec().unwrap();
}

#[test]
fn the_memory_of_one_call_bounds_its_workers() {
    let mut lua = with_module(Lua::builder());
    start(&mut lua, "ready() workers.channel():receive()");
    let greedy = "workers.spawn(function() return #('x'):rep(8 << 20) end):join()";
    let (result, _) = lua.with_limits(Limits::new().memory(4 << 20), |lua| lua.load(greedy).exec());
    assert_eq!(result.unwrap_err().kind(), ErrorKind::Stopped(Stop::Memory));
    lua.load("worker:wait()").exec().unwrap();
    lua.load(greedy).exec().unwrap();
}

#[test]
fn workers_share_the_steps_of_the_call_that_starts_them() {
    let mut lua = with_module(Lua::builder().step_limit(1_000_000));
    let spend =
        |each: u32| format!("pcall(workers.map, function() for _ = 1, {each} do end end, {{1, 2, 3, 4}}, 4)");
    lua.load(spend(100_000)).exec().unwrap();
    assert_eq!(stop_of(&mut lua, &spend(300_000)), Stop::Steps);
    assert_eq!(
        stop_of(&mut lua, "workers.spawn(function() while true do end end) workers.channel():receive()"),
        Stop::Steps
    );
    lua.load("workers.channel():receive(0.01)").exec().unwrap();
}

/// Code for a worker that runs out of memory, calls `ready` while its state closes, and then waits to be cancelled.
const FAILS_AND_CLOSES_SLOWLY: &str = "
    local never = workers.channel()
    slow = setmetatable({}, {__gc = function() ready() never:receive() end})
    local _ = ('x'):rep(64 << 20)";

#[test]
fn a_limit_that_a_cancelled_worker_reached_stops_no_later_call() {
    let nested = format!("workers.spawn(function() {FAILS_AND_CLOSES_SLOWLY} end):wait()");
    for body in [FAILS_AND_CLOSES_SLOWLY, &nested] {
        let mut lua = with_module(Lua::builder().memory_limit(8 << 20));
        start(&mut lua, body);
        assert_eq!(stop_of(&mut lua, "local _ = ('x'):rep(64 << 20)"), Stop::Memory);
        lua.load("worker:wait() workers.channel():receive(0.01)").exec().unwrap();
    }
}

#[test]
fn a_limit_that_the_worker_of_a_worker_reaches_stops_the_host() {
    let mut lua = with_module(Lua::builder().memory_limit(8 << 20));
    let script = "local workers = workers
                  workers.spawn(function()
                    workers.spawn(function() return ('x'):rep(64 << 20) end)
                    workers.channel():receive()
                  end)
                  workers.channel():receive()";
    // The first stop must not keep the second from being heard.
    for _ in 0..2 {
        assert_eq!(stop_of(&mut lua, script), Stop::Memory);
    }
}

#[test]
fn counting_steps_without_a_limit_gives_none_away() {
    let mut lua = with_module(Lua::builder().count_steps());
    let script = "workers.spawn(function() for _ = 1, 1e6 do end end):join()";
    let (result, usage) = lua.with_limits(Limits::new(), |lua| lua.load(script).exec());
    result.unwrap();
    assert!(usage.steps.unwrap() < 1000);
}

#[test]
fn a_worker_stops_at_the_deadline_of_a_call_that_has_returned() {
    let mut lua = with_module(Lua::builder());
    lua.set_time_limit(Some(Duration::from_secs(1)));
    // On a busy machine the call itself may run out of time, which cancels the worker.
    let has_returned = lua.load("worker = workers.spawn(function() while true do end end)").exec().is_ok();
    lua.set_time_limit(None);
    if has_returned {
        assert_eq!(stop_of(&mut lua, "worker:join()"), Stop::Time);
    }
    lua.set_time_limit(Some(Duration::from_millis(20)));
    assert_eq!(stop_of(&mut lua, "workers.channel():receive()"), Stop::Time);
}

#[test]
fn an_interrupt_cancels_the_workers() {
    let mut lua = with_module(Lua::builder());
    start(&mut lua, "ready() while true do end");
    lua.interrupt_handle().interrupt();
    assert_eq!(stop_of(&mut lua, "worker:join()"), Stop::Interrupt);
    assert!(lua.load("worker:join()").exec().unwrap_err().to_string().ends_with("the worker was cancelled"));
}

#[test]
fn ctrl_c_reaches_a_waiting_state_and_the_workers_of_its_workers() {
    let mut lua = with_module(Lua::builder());
    let body = "local workers = require 'perilune.workers'
                local spinning = workers.channel()
                local inner = workers.spawn(pcall, function() spinning:send(true) while true do end end)
                spinning:receive()
                pcall(function() ready() inner:wait() end)
                return select(2, inner:join())";
    start(&mut lua, body);
    let handle = lua.interrupt_handle();
    let press = lua
        .create_function(move |_, ()| {
            handle.keyboard_interrupt();
            Ok(())
        })
        .unwrap();
    let wait = lua.load("local press = ... press() worker:wait()").call::<()>(press);
    assert_eq!(wait.unwrap_err().to_string(), "interrupted!");
    assert_eq!(lua.load("worker:join()").eval::<String>().unwrap(), "interrupted!");
}

#[test]
fn closing_ends_the_workers_and_warns_of_errors_that_nobody_heard() {
    let mut lua = with_module(Lua::builder());
    let (sender, pieces) = mpsc::channel();
    lua.set_warning_handler(move |piece, _| sender.send(piece.to_vec()).unwrap());
    let script = "workers.spawn(error, 'unheard', 0):wait()
                  local heard = workers.spawn(error, 'heard', 0)
                  pcall(heard.join, heard)";
    lua.load(script).exec().unwrap();
    start(
        &mut lua,
        "Kept = setmetatable({}, {__gc = function() while true do end end}) ready() while true do end",
    );
    drop(lua);
    let text = String::from_utf8(pieces.iter().flatten().collect()).unwrap();
    let first_lines: Vec<_> = text.lines().filter(|line| line.contains("not joined")).collect();
    assert_eq!(first_lines, ["error in a worker that was not joined: unheard"]);
}
