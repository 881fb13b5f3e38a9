use crate::{Drops, define_through, stressed};
use perilune::*;
use std::collections::{BTreeMap, HashMap};

#[test]
fn integers_convert_exactly_or_not_at_all() -> Result<()> {
    let mut lua = stressed();
    assert_eq!(lua.load("2^53").eval::<i64>()?, 1 << 53);
    assert_eq!(lua.load("'0x10'").eval::<u8>()?, 16);
    let mut refusal = |code| lua.load(code).eval::<u8>().unwrap_err().to_string();
    assert_eq!(refusal("256"), "256 is out of range for u8");
    assert_eq!(refusal("-1"), "-1 is out of range for u8");
    assert_eq!(refusal("1.5"), "number has no integer representation");
    assert_eq!(refusal("nil"), "number expected, got nil");
    assert_eq!(lua.set_global("x", u64::MAX).unwrap_err().kind(), ErrorKind::Conversion);
    Ok(())
}

#[test]
fn collections_survive_a_round_trip() -> Result<()> {
    let mut lua = stressed();
    let identity = lua.load("collectgarbage() return ...").into_function()?;
    let nested: HashMap<String, Vec<String>> =
        (0..50).map(|n| (format!("key {n}"), (0..n).map(|m| "long".repeat(m)).collect())).collect();
    assert_eq!(identity.call::<HashMap<String, Vec<String>>>(&mut lua, nested.clone())?, nested);
    let sorted = BTreeMap::from([(-1, [1.5, 2.5]), (7, [0.0, f64::INFINITY])]);
    assert_eq!(identity.call::<BTreeMap<i64, [f64; 2]>>(&mut lua, sorted.clone())?, sorted);
    assert_eq!(
        identity.call::<[u8; 2]>(&mut lua, [1]).unwrap_err().to_string(),
        "2 elements expected, got 1"
    );
    Ok(())
}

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

/// Collects whenever it is converted.
struct Sweeper;

impl IntoLua for Sweeper {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.collect_garbage()?;
        lua.load("for i = 1, 100 do local _ = ('x'):rep(60) .. i, {} end").exec()?;
        Ok(Value::Boolean(true))
    }
}

impl FromLua for Sweeper {
    fn from_lua(_: Value, lua: &mut State) -> Result<Self> {
        Sweeper.into_lua(lua).map(|_| Sweeper)
    }
}

#[test]
fn a_conversion_that_collects_loses_no_neighbour() -> Result<()> {
    let (mut lua, text) = (stressed(), "y".repeat(62));
    let identity = lua.load("return ...").into_function()?;
    let (first, _, last): (String, Sweeper, Vec<i64>) = identity.call(&mut lua, (&text, Sweeper, vec![4]))?;
    assert_eq!((&first, last), (&text, vec![4]));
    let table = lua.create_table()?;
    table.set(&mut lua, &text, Sweeper)?;
    table.for_each(&mut lua, |lua, key: String, _: Sweeper| {
        assert_eq!(key, text);
        table.set(lua, key, Value::Nil)?;
        lua.collect_garbage()
    })?;
    assert_eq!(table.pairs::<Value, Value>(&mut lua).count(), 0);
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
    let (mut lua, drops) = (stressed(), Drops::default());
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

#[test]
fn files_load_as_people_save_them() -> Result<()> {
    let (mut lua, folder) = (stressed(), tempfile::tempdir()?);
    let path = folder.path().join("saved.lua");
    std::fs::write(&path, b"\xef\xbb\xbf#!/usr/bin/lua\r\nreturn debug.getinfo(1).currentline")?;
    assert_eq!(lua.load_file(&path).call::<i64>(())?, 2);
    assert_eq!(lua.load_file(folder.path()).exec().unwrap_err().kind(), ErrorKind::File);
    Ok(())
}

#[test]
fn a_file_larger_than_the_memory_limit_loads() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("data.lua");
    let rows = format!("7, --{}\r\n", "-".repeat(400)).repeat(30_000);
    let mut lua = Lua::builder().memory_limit(4 << 20).build()?;
    std::fs::write(&path, format!("#!/usr/bin/lua\nreturn #{{{rows}}}"))?;
    assert_eq!(lua.load_file(&path).call::<i64>(())?, 30_000);
    // This is read twice: as an expression, and then as statements.
    assert_eq!(lua.load_file(&path).eval::<i64>()?, 30_000);
    let dofile = lua.load("return dofile(...)").into_function()?;
    assert_eq!(dofile.call::<i64>(&mut lua, path.to_str())?, 30_000);
    std::fs::write(&path, format!("return {{{rows} 1 2}}"))?;
    let message = lua.load_file(&path).set_name("=data").exec().unwrap_err().to_string();
    assert_eq!(message, "data:30001: '}' expected (to close '{' at line 1) near '2'");
    Ok(())
}
