//! Handles: whose they are, what they keep alive, and when they are equal.

use crate::{Drops, stressed};
use perilune::*;

#[test]
fn a_handle_is_refused_by_any_other_state() -> Result<()> {
    let mut own = stressed();
    let mut other = stressed();
    let values = "{}, print, 'text', coroutine.create(print), io.stdout";
    let (table, function, text, thread, file): (Table, Function, LuaString, Thread, AnyUserData) =
        own.load(values).eval()?;
    for _ in 0..2 {
        let attempts = [
            table.get::<Value>(&mut other, 1).map(drop),
            function.call::<()>(&mut other, ()),
            text.as_bytes(&other).map(drop),
            thread.resume::<()>(&mut other, ()),
            file.get::<Value>(&mut other, "write").map(drop),
            other.set_global("x", &table),
            other.create_thread(&function).map(drop),
            other.load("x = 1").set_environment(&table).exec(),
        ];
        assert!(attempts.into_iter().all(|attempt| attempt.unwrap_err().kind() == ErrorKind::WrongState));
        // The second time round their state is gone, and another may have its address.
        drop(std::mem::replace(&mut own, stressed()));
        other = stressed();
    }
    Ok(())
}

#[test]
fn the_last_handle_releases_its_object_from_any_thread() -> Result<()> {
    let mut lua = Lua::new()?;
    let drops = Drops::default();
    let handles = (0..2000).map(|_| lua.create_userdata(drops.token())).collect::<Result<Vec<_>>>()?;
    let kept = handles[7].clone();
    let copies = [handles.clone(), handles.clone(), handles];
    std::thread::scope(|threads| {
        for copy in copies {
            threads.spawn(|| drop(copy));
        }
        (0..2000).try_for_each(|_| lua.create_table().map(drop))
    })?;
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 1999);
    drop(lua);
    assert_eq!(drops.count(), 2000);
    drop(kept);
    Ok(())
}

#[test]
fn a_handle_dropped_in_a_callback_is_free_for_the_script_to_collect() -> Result<()> {
    let mut lua = stressed();
    let ignore = lua.create_function(|_, _: Table| Ok(()))?;
    let script = "local weak = setmetatable({{}}, {__mode = 'v'}); (...)(weak[1] or {}) collectgarbage() return weak[1]";
    assert_eq!(lua.load(script).call::<Value>(ignore)?, Value::Nil);
    Ok(())
}

#[test]
fn garbage_made_only_from_rust_is_collected() -> Result<()> {
    let mut lua = Lua::builder().memory_limit(2 << 20).build()?;
    let table = lua.create_table()?;
    for n in 0..100_000 {
        lua.create_sequence_from([n; 8])?;
        table.set(&mut lua, 1, format!("{n:100}"))?;
    }
    Ok(())
}

#[test]
fn a_state_moves_between_threads_with_its_hot_code() -> Result<()> {
    let mut lua = Lua::builder().jit(JitMode::Eager).build()?;
    let sum =
        lua.load("local sum = 0 for i = 1, ... do sum = sum + #{i} * i end return sum").into_function()?;
    for _ in 0..4 {
        let call = |lua: &mut Lua| sum.call::<i64>(lua, 10_000);
        assert_eq!(
            std::thread::scope(|threads| threads.spawn(|| call(&mut lua)).join().unwrap())?,
            50_005_000
        );
    }
    Ok(())
}

#[test]
fn handles_and_errors_can_be_shared_between_threads() {
    fn shareable<T: Send + Sync + 'static>(_: Option<T>) -> usize {
        size_of::<T>()
    }
    assert_eq!(shareable::<Value>(None), 16);
    assert_eq!(shareable::<Error>(None), 8);
    assert_eq!(shareable::<InterruptHandle>(None), 8);
}

#[test]
fn strings_with_the_same_bytes_are_equal_at_any_length() -> Result<()> {
    let mut lua = stressed();
    for length in [0, 1, 40, 41, 100_000] {
        let own = lua.create_string("x".repeat(length))?;
        let script = "local n = ... return ('x'):rep(n), ('x'):rep(n), ('x'):rep(n - 1) .. 'y'";
        let (string, value, other): (LuaString, Value, LuaString) = lua.load(script).call(length)?;
        assert_eq!(own, string);
        assert_eq!(Value::String(own.clone()), value);
        assert_ne!(own, other);
        assert_eq!(std::collections::HashSet::from([own, string, other]).len(), 2);
    }
    Ok(())
}

#[test]
fn equal_long_strings_live_as_long_as_any_of_their_handles() -> Result<()> {
    let mut lua = stressed();
    let text = "x".repeat(1 << 20);
    let first = lua.create_string(&text)?;
    let second = lua.create_string(&text)?;
    drop(first);
    lua.collect_garbage()?;
    assert_eq!(second.to_str(&lua)?, text);
    assert_eq!(lua.create_string(&text)?, second);
    drop(second);
    lua.collect_garbage()?;
    assert!(lua.used_memory() < text.len());
    let pair = [lua.create_string(&text)?, lua.create_string(&text)?];
    drop(lua);
    assert_eq!(pair[0], pair[1]);
    Ok(())
}

#[test]
fn a_long_string_with_a_handle_finds_the_key_that_a_script_made() -> Result<()> {
    let mut lua = stressed();
    let table: Table = lua.load("{[('x'):rep(41)] = 7}").eval()?;
    let key = lua.create_string("x".repeat(41))?;
    assert_eq!(table.get::<i64>(&mut lua, key)?, 7);
    Ok(())
}
