//! States of both versions of Lua in one process.

use perilune::*;

fn newer() -> Builder {
    Lua::builder().lua_version(LuaVersion::Lua55)
}

#[test]
fn one_text_means_what_each_states_version_says() -> Result<()> {
    let text = "local t = {} for i = 1, 3 do t[i] = i / 3 end return t[1] .. ''";
    let assigning = "for i = 1, 2 do i = 3 end";
    for _ in 0..2 {
        let mut old = Lua::new()?;
        let mut new = newer().build()?;
        assert_eq!(old.load(text).call::<String>(())?, "0.33333333333333");
        assert_eq!(new.load(text).call::<String>(())?, "0.33333333333333331");
        old.load(assigning).exec()?;
        assert_eq!(new.load(assigning).exec().unwrap_err().kind(), ErrorKind::Syntax);
    }
    Ok(())
}

#[test]
fn a_sandbox_holds_in_the_newer_version() -> Result<()> {
    let mut lua = newer().sandbox().memory_limit(4 << 20).step_limit(1_000_000).build()?;
    assert!(lua.load("table.create and not (io or debug)").eval::<bool>()?);
    let mut kind_of = |script: &str| lua.load(script).exec().unwrap_err().kind();
    assert_eq!(kind_of("local t = table.create(1 << 24)"), ErrorKind::Stopped(Stop::Memory));
    assert_eq!(kind_of("local t = table.create(0, 1 << 24)"), ErrorKind::Stopped(Stop::Memory));
    assert_eq!(kind_of("local function f(...t) t.n = 1 << 29 return ... end f()"), ErrorKind::Runtime);
    let quitting = "while true do coroutine.wrap(function() pcall(coroutine.close) end)() end";
    assert_eq!(kind_of(quitting), ErrorKind::Stopped(Stop::Steps));
    Ok(())
}

#[test]
fn a_coroutine_cannot_close_itself_across_a_rust_function() -> Result<()> {
    let mut lua = newer().build()?;
    crate::define_through(&mut lua);
    let script = "return coroutine.resume(coroutine.create(function() through(coroutine.close) end))";
    let (succeeded, _): (bool, Value) = lua.load(script).call(())?;
    assert!(!succeeded);
    assert_eq!(lua.load("1 + 1").eval::<i64>()?, 2);
    Ok(())
}

#[test]
fn a_worker_runs_the_version_of_its_parent() -> Result<()> {
    let script = "require 'perilune.workers'.spawn(function(...t) return _VERSION .. t[1] end, '!'):join()";
    assert_eq!(newer().build()?.load(script).eval::<String>()?, "Lua 5.5!");
    Ok(())
}
