//! Every way that a script might outlast a limit. One that succeeds hangs its test.

use crate::define_through;
use perilune::*;
use std::time::Duration;

const MODES: [JitMode; 2] = [JitMode::Off, JitMode::Eager];

/// `spin` never returns.
const ENDLESS: [&str; 28] = [
    "while true do end",
    "::again:: goto again",
    "for i = 1, math.huge do end",
    "for _ in math.abs, 1 do end",
    "local function f() return f() end f()",
    "local function f(n) if n > 0 then f(n - 1) f(n - 1) end end f(100)",
    "while true do pcall(spin) end",
    "local function f() pcall(f) pcall(f) end f()",
    "return pcall(spin)",
    "while true do xpcall(error, spin) end",
    "while true do xpcall(spin, spin) end",
    "error(setmetatable({}, {__tostring = spin}))",
    "while true do coroutine.resume(coroutine.create(spin)) end",
    "return coroutine.resume(coroutine.create(spin))",
    "local x <close> = setmetatable({}, {__close = spin}) spin()",
    "local c = coroutine.create(function() local x <close> = setmetatable({}, {__close = spin}) coroutine.yield() end)
     coroutine.resume(c) return coroutine.close(c)",
    "setmetatable({}, {__gc = spin}) collectgarbage()",
    "local meta = {} function meta.__gc() setmetatable({}, meta) end meta.__gc() while true do collectgarbage() end",
    "('a'):rep(60):find(('a*'):rep(30) .. '%d')",
    "('a'):rep(1e5):gsub('.-.-.-%d', '')",
    "table.sort({3, 2, 1}, spin)",
    "table.sort(setmetatable({}, {__len = function() return 2e9 // 1 end, __index = rawlen, __newindex = rawequal}))",
    "table.move({}, 1, math.maxinteger - 1, 2)",
    "table.insert(setmetatable({}, {__len = function() return math.maxinteger - 1 end}), 1, 0)",
    "while true do load(spin) end",
    "load(os.time)",
    "while true do pcall(through, spin) end",
    "while true do swallow(spin) end",
];

const GREEDY: [&str; 12] = [
    "local t = {} while true do t = {t} end",
    "local t = {} for i = 1, math.huge do t[i] = i end",
    "local t = {} for i = 1, math.huge do t['k' .. i] = i end",
    "local s = 'x' while true do s = s .. s end",
    "while true do pcall(string.rep, 'x', 1e9) end",
    "local function f() return 1 + f() end while true do pcall(f) end",
    "local t = {} while true do t[#t + 1] = coroutine.create(print) end",
    "local t = {} while true do t[#t + 1] = load('return ' .. #t) end",
    "while true do load(('x = x + 1 '):rep(2e5)) end",
    "while true do pcall(string.gsub, ('x'):rep(1e4), '.', ('y'):rep(1e4)) end",
    "collectgarbage('stop') local t while true do t = {t} end",
    "setmetatable({}, {__gc = function() local t while true do t = {t} end end}) collectgarbage()",
];

fn prepared(builder: Builder) -> Lua {
    let mut lua = builder.sandbox().build().unwrap();
    define_through(&mut lua);
    let swallow = lua.create_function(|lua, body: Function| Ok(body.call::<()>(lua, ()).is_ok()));
    lua.set_global("swallow", swallow.unwrap()).unwrap();
    lua.load("function spin() while true do end end").exec().unwrap();
    lua
}

/// `arm` sets a limit just before the script runs, and lifts it afterwards.
fn assert_all_stopped(scripts: &[&str], stop: Stop, builder: Builder, arm: impl Fn(&mut Lua, bool)) {
    for mode in MODES {
        for script in scripts {
            eprintln!("{mode:?}: {script}");
            let mut lua = prepared(builder.clone().jit(mode));
            let function = lua.load(script).into_function().unwrap();
            arm(&mut lua, true);
            assert_eq!(
                function.call::<()>(&mut lua, ()).map_err(|error| error.kind()),
                Err(ErrorKind::Stopped(stop))
            );
            arm(&mut lua, false);
            assert_eq!(
                lua.load("local t = {} for i = 1, 100 do t[i] = {} end return #t").eval::<i64>().unwrap(),
                100
            );
        }
    }
}

#[test]
fn the_step_limit_stops_every_escape() {
    assert_all_stopped(&ENDLESS, Stop::Steps, Lua::builder().step_limit(5000), |_, _| ());
}

#[test]
fn the_time_limit_stops_every_escape() {
    assert_all_stopped(&ENDLESS, Stop::Time, Lua::builder(), |lua, is_on| {
        lua.set_time_limit(is_on.then_some(Duration::from_millis(15)));
    });
}

#[test]
fn an_interrupt_stops_every_escape() {
    assert_all_stopped(&ENDLESS, Stop::Interrupt, Lua::builder(), |lua, is_on| {
        if is_on {
            let handle = lua.interrupt_handle();
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_millis(10));
                handle.interrupt();
            });
        }
    });
}

#[test]
fn the_memory_limit_stops_every_escape() {
    assert_all_stopped(&GREEDY, Stop::Memory, Lua::builder().memory_limit(3 << 20), |_, _| ());
}

#[test]
fn a_stack_that_has_filled_the_limit_is_given_back() {
    // Some of these limits leave less room than a smaller stack takes.
    for kilobytes in (200..900).step_by(3) {
        let mut lua = prepared(Lua::builder().jit(JitMode::Off).memory_limit(kilobytes << 10));
        lua.load("local function f() return 1 + f() end f()").exec().unwrap_err();
        assert!(lua.used_memory() < 100 << 10, "{} bytes under {kilobytes} KB", lua.used_memory());
    }
}

#[test]
fn garbage_does_not_count_against_the_memory_limit() -> Result<()> {
    // Around these limits an allocation is refused often enough to change how it is compiled.
    for (mode, kilobytes) in
        MODES.into_iter().flat_map(|mode| [800, 816, 1024, 1040].map(|limit| (mode, limit)))
    {
        let mut lua = prepared(Lua::builder().jit(mode).memory_limit(kilobytes << 10));
        lua.load("for i = 1, 300 do local s = ('x'):rep(2e5) .. i for j = 1, 500 do local t = {s} end end")
            .exec()?;
    }
    Ok(())
}

#[test]
fn memory_that_survivors_pin_counts_through_every_collection() -> Result<()> {
    let mut lua = Lua::builder().memory_limit(64 << 20).build()?;
    // 20 MB of strings stay, and the holes between them keep 20 MB more resident. That leaves 30 MB of the footprint.
    let script = "local text, all, kept = ('x'):rep(4200), {}, {}
                  for i = 1, 14000 do all[i] = text .. i end
                  for i = 1, #all, 3 do kept[#kept + 1] = all[i] end
                  all = nil
                  collectgarbage()
                  text = ('x'):rep(200000)
                  for i = 1, math.huge do kept[#kept + 1] = text .. i added = i * #text end";
    assert_eq!(lua.load(script).exec().unwrap_err().kind(), ErrorKind::Stopped(Stop::Memory));
    let megabytes = lua.global::<usize>("added")? >> 20;
    assert!((5..36).contains(&megabytes), "{megabytes} MB");
    Ok(())
}

#[test]
fn long_library_calls_and_compiles_are_cut_short() -> Result<()> {
    let mut lua = prepared(Lua::builder());
    let interrupt = lua.interrupt_handle();
    lua.set_global("source", "x = x + 1 ".repeat(500_000))?;
    for script in ["load(source) finished = true", "local s = ('ab'):rep(5e8, ',') finished = true"] {
        let function = lua.load(script).into_function()?;
        lua.set_time_limit(Some(Duration::from_millis(5)));
        assert_eq!(function.call::<()>(&mut lua, ()).unwrap_err().kind(), ErrorKind::Stopped(Stop::Time));
        lua.set_time_limit(None);
        assert!(!lua.global::<bool>("finished")?);
    }
    interrupt.interrupt();
    assert_eq!(lua.load("x = 1").into_function().unwrap_err().kind(), ErrorKind::Stopped(Stop::Interrupt));
    Ok(())
}

#[test]
fn one_call_with_many_huge_arguments_is_cut_short() -> Result<()> {
    let mut lua = prepared(Lua::builder());
    let crowd = "local blank = (' '):rep(1e7) local a, b = blank .. 65, blank .. 66
        crowd = {} for i = 1, 2e5, 2 do crowd[i], crowd[i + 1] = a, b end";
    lua.load(crowd).exec()?;
    lua.set_time_limit(Some(Duration::from_millis(50)));
    for call in ["string.char(", "math.max(", "utf8.char(", "('%d'):rep(2e5):format(", "('i'):rep(2e5):pack("]
    {
        let error = lua.load(format!("{call}table.unpack(crowd))")).exec().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Time), "{call}");
    }
    Ok(())
}

#[test]
fn a_crowd_of_modules_does_not_stall_a_traceback() {
    let script = "local module = {}
        for i = 1, 2e5 do module['f' .. i], package.loaded['m' .. i] = i, module end
        error('reported', 0)";
    assert_eq!(prepared(Lua::builder()).load(script).exec().unwrap_err().to_string(), "reported");
}

#[test]
fn both_tiers_stop_at_the_same_step() -> Result<()> {
    let script = "n = 0 local function bump() n = n + 1 end while true do for i = 1, 7 do bump() end end";
    let counts = MODES.map(|mode| {
        let mut lua = Lua::builder().jit(mode).step_limit(100_000).build().unwrap();
        lua.load(script).exec().unwrap_err();
        lua.global::<i64>("n").unwrap()
    });
    assert_eq!(counts[0], counts[1]);
    assert!((45_000..=50_000).contains(&counts[0]), "{counts:?}");
    Ok(())
}

#[test]
fn code_that_the_host_runs_by_accident_is_limited_too() -> Result<()> {
    let stopped = ErrorKind::Stopped(Stop::Steps);
    for mode in MODES {
        let mut lua = prepared(Lua::builder().jit(mode).step_limit(5000));
        let trap: Table =
            lua.load("setmetatable({}, {__index = spin, __newindex = spin, __len = spin})").eval()?;
        assert_eq!(trap.get::<Value>(&mut lua, 1).unwrap_err().kind(), stopped);
        assert_eq!(trap.set(&mut lua, 1, 1).unwrap_err().kind(), stopped);
        assert_eq!(trap.len(&mut lua).unwrap_err().kind(), stopped);
        lua.load("setmetatable({}, {__gc = spin})").exec()?;
        let failure = (0..10_000_000).find_map(|_| lua.create_table().err());
        assert_eq!(failure.unwrap().kind(), stopped);
        lua.load("kept = setmetatable({}, {__gc = spin})").exec()?;
        drop(lua);
    }
    Ok(())
}

#[test]
fn each_call_gets_the_whole_budget_and_nested_calls_share_it() -> Result<()> {
    let mut lua = prepared(Lua::builder().step_limit(1000));
    lua.load("function work() for i = 1, 600 do end end").exec()?;
    lua.load("work()").exec()?;
    lua.load("work()").exec()?;
    assert!(lua.load("through(work) through(work)").exec().is_err());
    Ok(())
}

#[test]
fn a_deadline_does_not_outlive_its_call() -> Result<()> {
    let mut lua = Lua::new()?;
    let nap = lua.create_function(|_, micros| {
        std::thread::sleep(Duration::from_micros(micros));
        Ok(())
    })?;
    for micros in (0..100).map(|n| 20 * n) {
        lua.set_time_limit(Some(Duration::from_millis(1)));
        // Either outcome is right, so close to the deadline.
        let _ = nap.call::<()>(&mut lua, micros);
        lua.set_time_limit(None);
        nap.call::<()>(&mut lua, 200)?;
    }
    Ok(())
}

#[test]
fn the_time_limit_holds_after_its_thread_has_retired() -> Result<()> {
    let mut lua = Lua::builder().time_limit(Duration::from_millis(10)).build()?;
    for pause in [Duration::from_millis(1200), Duration::ZERO] {
        assert_eq!(lua.load("while true do end").exec().unwrap_err().kind(), ErrorKind::Stopped(Stop::Time));
        std::thread::sleep(pause);
    }
    Ok(())
}
