//! Calls between Rust and Lua, and the coroutines and hooks that they meet.

use crate::{Drops, define_through, stressed};
use perilune::*;

#[test]
fn many_values_cross_in_both_directions() -> Result<()> {
    let mut lua = Lua::new()?;
    define_through(&mut lua);
    let words: Variadic<String> = (0..20_000).map(|n| n.to_string()).collect();
    let relay = lua.load("return through(function(...) return ... end, ...)").into_function()?;
    assert_eq!(relay.call::<Variadic<String>>(&mut lua, words.clone())?, words);
    let too_many: Variadic<i64> = (0..2_000_000).collect();
    assert_eq!(relay.call::<()>(&mut lua, too_many).unwrap_err().to_string(), "stack overflow");
    assert_eq!(relay.call::<(i64, Option<i64>, Option<i64>)>(&mut lua, 1)?, (1, None, None));
    Ok(())
}

#[test]
fn bad_arguments_are_named_as_lua_names_them() -> Result<()> {
    let mut lua = stressed();
    let scale = lua.create_function(|_, (_, _): (Table, f64)| Ok(()))?;
    lua.set_global("scale", scale)?;
    let error = lua.load("scale({}, 'big')").set_name("=test").exec().unwrap_err();
    assert_eq!(error.to_string(), "test:1: bad argument #2 to 'scale' (number expected, got string)");
    assert_eq!(error.kind(), ErrorKind::Conversion);
    Ok(())
}

#[test]
fn endless_recursion_through_rust_is_an_error_on_a_small_stack() {
    let run = || {
        let mut lua = Lua::new().unwrap();
        define_through(&mut lua);
        let error = lua.load("local function f() through(f) end f()").exec().unwrap_err();
        assert!(error.to_string().contains("stack overflow"), "{error}");
        assert_eq!(lua.load("through(math.abs, -1)").eval::<i64>().unwrap(), 1);
    };
    std::thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap().join().unwrap();
}

#[test]
fn a_mutable_closure_refuses_to_be_reentered() -> Result<()> {
    let mut lua = stressed();
    let apply = lua.create_function_mut(|lua, function: Function| function.call::<()>(lua, &function))?;
    assert_eq!(apply.call::<()>(&mut lua, &apply).unwrap_err().kind(), ErrorKind::Borrow);
    Ok(())
}

#[test]
fn a_running_closure_outlives_the_replacement_of_its_upvalue() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let token = drops.token();
    let host = lua.create_function(move |lua, tamper: Function| {
        tamper.call::<()>(lua, ())?;
        Ok(token.0.count())
    })?;
    let script = "local host = ...
        local drops = host(function() debug.setupvalue(host, 1, io.stdout) collectgarbage() end)
        return drops, select(2, pcall(host, print))";
    let (drops_while_running, message): (usize, String) = lua.load(script).call(host)?;
    assert_eq!(drops_while_running, 0);
    assert!(message.contains("has been replaced"), "{message}");
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 1);
    Ok(())
}

#[test]
fn a_coroutine_cannot_resume_or_close_the_thread_of_its_host() -> Result<()> {
    let mut lua = stressed();
    let body = "local main = coroutine.running()
        return coroutine.create(function()
            return coroutine.status(main), (coroutine.resume(main)), (pcall(coroutine.close, main))
        end)";
    let thread: Thread = lua.load(body).call(())?;
    assert_eq!(thread.resume::<(String, bool, bool)>(&mut lua, ())?, ("normal".into(), false, false));
    assert_eq!(thread.status(&lua)?, ThreadStatus::Dead);
    Ok(())
}

#[test]
fn closing_a_coroutine_closes_its_variables() -> Result<()> {
    let mut lua = stressed();
    let body =
        "local x <close> = setmetatable({}, {__close = function() error('closed', 0) end}) coroutine.yield()";
    let body = lua.load(body).into_function()?;
    let thread = lua.create_thread(&body)?;
    thread.resume::<()>(&mut lua, ())?;
    assert_eq!(thread.close(&mut lua).unwrap_err().to_string(), "closed");
    assert_eq!(thread.resume::<()>(&mut lua, ()).unwrap_err().to_string(), "cannot resume dead coroutine");
    Ok(())
}

#[test]
fn a_hook_sees_hot_loops_and_new_coroutines() -> Result<()> {
    let mut lua = stressed();
    let spin = lua.load("coroutine.wrap(function()\nfor i = 1, 300 do\nx = i\nend end)()").into_function()?;
    spin.call::<()>(&mut lua, ())?;
    lua.set_app_data(0usize);
    lua.set_hook(HookTriggers::default().every_line(), |lua, _| {
        let is_in_loop = lua.stack_frame(0).unwrap().line == Some(3);
        *lua.app_data::<usize>().unwrap() += usize::from(is_in_loop);
        lua.create_table().map(drop)
    });
    spin.call::<()>(&mut lua, ())?;
    lua.remove_hook();
    spin.call::<()>(&mut lua, ())?;
    assert_eq!(lua.take_app_data(), Some(300usize));
    Ok(())
}
