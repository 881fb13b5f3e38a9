//! Conversions of small values that stand for huge or endless ones.

use perilune::*;
use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

const PRELUDE: &str = "
    big = ('x'):rep(1 << 20)
    function many(value, count) local t = {} for i = 1, count or 1000 do t[i] = value end return t end
    function doubled(levels) local t = {} for i = 1, levels do t = {t, t} end return t end";

fn prepared(builder: Builder) -> Lua {
    let mut lua = builder.build().unwrap();
    lua.load(PRELUDE).exec().unwrap();
    lua
}

fn with_four_megabytes() -> Lua {
    prepared(Lua::builder().memory_limit(4 << 20))
}

#[track_caller]
fn assert_stopped<T>(result: Result<T>, stop: Stop) {
    assert_eq!(result.map(drop).map_err(|error| error.kind()), Err(ErrorKind::Stopped(stop)));
}

/// The values are refused both as results and as arguments, where `pcall` does not help.
#[track_caller]
fn assert_too_large<T: FromLuaMulti>(values: &str) {
    let mut lua = with_four_megabytes();
    assert_stopped(lua.load(values).eval::<T>(), Stop::Memory);
    let take = lua.create_function(|_, _: T| Ok(())).unwrap();
    assert_stopped(lua.load(format!("pcall(..., {values})")).call::<()>(take), Stop::Memory);
    assert_eq!(lua.load("many(big, 3)").eval::<Vec<String>>().unwrap().len(), 3);
}

struct Tree(Vec<Tree>);

impl FromLua for Tree {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Vec::from_lua(value, lua).map(Tree)
    }
}

/// A tree that no built-in collection takes part in.
struct Boxed(#[allow(dead_code)] [Option<Box<Boxed>>; 2]);

impl FromLua for Boxed {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        let table = Table::from_lua(value, lua)?;
        let mut child = |index| table.get::<Option<Boxed>>(lua, index).map(|child| child.map(Box::new));
        Ok(Boxed([child(1)?, child(2)?]))
    }
}

/// Keeps nothing, so that only steps and time can stop it.
struct Walk;

impl FromLua for Walk {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Table::from_lua(value, lua)?.for_each(lua, |_, _: i64, _: Walk| Ok(())).map(|()| Walk)
    }
}

#[test]
fn copies_of_a_shared_string_count_against_the_memory_limit() {
    assert_too_large::<Vec<String>>("many(big)");
    assert_too_large::<Option<Vec<Option<Box<str>>>>>("many(big)");
    assert_too_large::<[String; 5]>("many(big, 5)");
    assert_too_large::<HashMap<i64, String>>("many(big)");
    assert_too_large::<BTreeMap<i64, String>>("many(big)");
    assert_too_large::<Vec<HashMap<String, bool>>>("many({[big] = true})");
    assert_too_large::<Variadic<String>>("table.unpack(many(big))");
    assert_too_large::<(String, String, String, String, String)>("big, big, big, big, big");
    assert_too_large::<(Vec<String>, Vec<String>)>("many(big, 3), many(big, 3)");
}

#[test]
fn copies_of_a_shared_table_count_against_the_memory_limit() {
    assert_too_large::<Vec<Vec<f64>>>("many(many(0))");
    assert_too_large::<Vec<Vec<Table>>>("many(many({}, 300), 300)");
    assert_too_large::<Vec<BTreeMap<i64, i64>>>("many({0}, 30000)");
    assert_too_large::<Tree>("doubled(22)");
    assert_too_large::<Boxed>("doubled(22)");
}

#[test]
fn collecting_pairs_is_one_conversion_and_visiting_them_is_not() -> Result<()> {
    let mut lua = with_four_megabytes();
    let table: Table = lua.load("many(big, 20)").eval()?;
    let entries: Vec<Result<(i64, String)>> = table.pairs(&mut lua).collect();
    assert_eq!(entries.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, true, true, false]);
    let mut total = 0;
    table.for_each(&mut lua, |_, _: i64, text: String| {
        total += text.len();
        Ok(())
    })?;
    assert_eq!(total, 20 << 20);
    Ok(())
}

#[test]
fn the_arguments_of_running_callbacks_count_together() -> Result<()> {
    struct Sink;
    impl UserData for Sink {
        fn register(members: &mut UserDataMembers<Self>) {
            members.add_field_setter("text", |lua, _, _: String| lua.load("assign()").exec());
        }
    }
    let mut lua = with_four_megabytes();
    let hold = lua.create_function(|lua, (_text, body): (String, Function)| body.call::<()>(lua, ()))?;
    let new_sink = lua.create_function(|_, ()| Ok(Sink))?;
    let script = "local hold, new_sink = ...
        function nest(depth) if depth > 0 then hold(big, function() nest(depth - 1) end) end end
        function assign() new_sink().text = big end";
    lua.load(script).call::<()>((hold, new_sink))?;
    assert_stopped(lua.load("nest(50)").exec(), Stop::Memory);
    assert_stopped(lua.load("assign()").exec(), Stop::Memory);
    lua.load("for i = 1, 50 do nest(3) end").exec()
}

#[test]
fn copies_stop_counting_once_the_host_has_them() -> Result<()> {
    let mut lua = with_four_megabytes();
    let read = lua.create_function(|lua, (_name, list): (String, Table)| {
        (0..20).try_for_each(|_| list.get::<Vec<String>>(lua, 1).map(drop))
    })?;
    lua.load("(...)('name', {many(big, 2)})").call::<()>(read)?;
    // Nor do those of a callback count for a conversion that happens to be beneath it.
    let read = lua.create_function(|lua, ()| lua.global::<String>("big").map(drop))?;
    let script =
        "local read = ... return setmetatable({}, {__index = function() for i = 1, 20 do read() end end})";
    lua.load(script).call::<Boxed>(read).map(drop)
}

#[test]
fn an_endless_conversion_is_stopped_by_steps_by_time_and_by_an_interrupt() -> Result<()> {
    let mut lua = prepared(Lua::builder().step_limit(100_000));
    lua.load("endless = doubled(60)").exec()?;
    assert_stopped(lua.global::<Walk>("endless"), Stop::Steps);
    lua.set_step_limit(None)?;
    lua.set_time_limit(Some(Duration::from_millis(20)));
    assert_stopped(lua.global::<Walk>("endless"), Stop::Time);
    let mut lua = prepared(Lua::builder());
    let endless: Function = lua.load("function() return doubled(60) end").eval()?;
    let interrupt = lua.interrupt_handle();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(20));
        interrupt.interrupt();
    });
    assert_stopped(endless.call::<Walk>(&mut lua, ()), Stop::Interrupt);
    lua.load("").exec()
}

#[test]
fn long_conversions_cost_steps_in_both_directions() -> Result<()> {
    let mut lua = prepared(Lua::builder().step_limit(10_000));
    assert_stopped(lua.load("many(many(0))").eval::<Vec<Vec<u8>>>(), Stop::Steps);
    let range = lua.create_function(|lua, last: i64| lua.create_sequence_from(1..=last))?;
    assert_stopped(range.call::<()>(&mut lua, 1_000_000), Stop::Steps);
    let ones = lua.create_function(|lua, count: i64| lua.create_table_from((0..count).map(|_| (1, 1))))?;
    assert_stopped(ones.call::<()>(&mut lua, 1_000_000), Stop::Steps);
    let sum = lua.create_function(|_, terms: Vec<i64>| Ok(terms.len()))?;
    let script = "local sum, calls, terms = ... terms = many(1) for i = 1, calls do sum(terms) end";
    lua.load(script).call::<()>((&sum, 100))?;
    assert_stopped(lua.load(script).call::<()>((&sum, 1000)), Stop::Steps);
    Ok(())
}

#[test]
fn the_hosts_own_data_costs_nothing() -> Result<()> {
    let mut lua = Lua::builder().step_limit(10).build()?;
    assert_eq!(lua.load("return #...").call::<i64>(vec![vec![0; 100]; 1000])?, 1000);
    lua.set_time_limit(Some(Duration::from_micros(1)));
    lua.interrupt_handle().interrupt();
    let list = lua.create_sequence_from(1..=1_000_000)?;
    assert_eq!(list.raw_get::<i64>(&mut lua, 1_000_000)?, 1_000_000);
    Ok(())
}

#[test]
fn the_time_limit_holds_between_the_elements_of_a_vector() -> Result<()> {
    let mut lua = prepared(Lua::builder());
    // Each element is a numeral that takes a megabyte of reading.
    lua.load("slow = many((' '):rep(1 << 20) .. 1, 1e6)").exec()?;
    lua.set_time_limit(Some(Duration::from_millis(20)));
    assert_stopped(lua.global::<Vec<i64>>("slow"), Stop::Time);
    Ok(())
}

/// Runs `test` on threads with large and small stacks.
fn on_any_stack(test: fn() -> Result<()>) {
    for size in [64 << 10, 256 << 10, 2 << 20] {
        let thread = std::thread::Builder::new().stack_size(size).spawn(move || test().unwrap());
        thread.unwrap().join().unwrap();
    }
}

#[test]
fn a_cycle_or_a_very_deep_table_is_an_error() {
    on_any_stack(convert_deep_tables);
}

fn convert_deep_tables() -> Result<()> {
    let mut lua = prepared(Lua::builder());
    let chain = "local t = {} for i = 1, ... do t = {t} end return t";
    for script in ["local t = {} t[1] = t return t", chain] {
        let errors = [
            lua.load(script).call::<Tree>(1_000_000).err(),
            lua.load(script).call::<Boxed>(1_000_000).err(),
            lua.load(script).call::<Walk>(1_000_000).err(),
        ];
        assert!(errors.into_iter().all(|error| error.unwrap().to_string().ends_with("or in a cycle")));
    }
    let mut tree: Tree = lua.load(chain).call(300)?;
    let mut depth = 0;
    while let Some(child) = tree.0.pop() {
        (tree, depth) = (child, depth + 1);
    }
    assert_eq!(depth, 300);
    Ok(())
}

#[cfg(feature = "serde")]
mod through_serde {
    use super::*;
    use serde::Deserialize;
    use serde::de::DeserializeOwned;

    fn read<T: DeserializeOwned>(lua: &mut State, code: &str) -> Result<T> {
        let value = lua.load(code).eval()?;
        lua.from_value(value)
    }

    #[test]
    fn copies_count_against_the_memory_limit() -> Result<()> {
        let mut lua = with_four_megabytes();
        assert_stopped(read::<Vec<String>>(&mut lua, "many(big, 10)"), Stop::Memory);
        assert_stopped(read::<Vec<Option<[u128; 32]>>>(&mut lua, "{[1e5] = many(0, 32)}"), Stop::Memory);
        let take = lua.create_function(|lua, value| Ok(lua.from_value::<Vec<String>>(value).is_ok()))?;
        assert_stopped(lua.load("pcall(..., many(big, 10))").call::<()>(take), Stop::Memory);
        assert_eq!(read::<Vec<String>>(&mut lua, "many(big, 3)")?.len(), 3);
        Ok(())
    }

    #[test]
    fn reading_and_writing_cost_steps_and_time() -> Result<()> {
        let mut lua = prepared(Lua::builder().step_limit(10_000));
        assert_stopped(read::<Vec<Vec<u8>>>(&mut lua, "many(many(0), 500)"), Stop::Steps);
        let zeros = lua.create_function(|lua, count| lua.to_value(&vec![0; count]))?;
        assert_stopped(zeros.call::<()>(&mut lua, 1_000_000), Stop::Steps);
        lua.to_value(&vec![0; 1_000_000])?;
        let take = lua.create_function(|lua, value| lua.from_value::<Vec<u8>>(value).map(drop))?;
        let script = "local take, calls, list = ... list = many(0) for i = 1, calls do take(list) end";
        lua.load(script).call::<()>((&take, 100))?;
        assert_stopped(lua.load(script).call::<()>((&take, 1000)), Stop::Steps);

        let mut lua = prepared(Lua::builder());
        let value = lua.load("many(many(0), 500)").eval()?;
        lua.set_time_limit(Some(Duration::from_micros(1)));
        assert_stopped(lua.from_value::<Vec<Vec<u8>>>(value), Stop::Time);
        Ok(())
    }

    #[test]
    fn a_type_that_nests_without_tables_is_an_error() {
        #[derive(Deserialize, Debug)]
        struct Chain(#[allow(dead_code)] Option<Box<Chain>>);
        on_any_stack(|| {
            let error = read::<Chain>(&mut prepared(Lua::builder()), "1").unwrap_err();
            assert!(error.to_string().ends_with("or in a cycle"));
            Ok(())
        });
    }

    #[test]
    fn a_long_key_is_cut_in_the_path_of_an_error() {
        #[derive(Deserialize, Debug)]
        struct Folder(#[allow(dead_code)] HashMap<String, Folder>);
        let script = "local t = {} t[big:sub(1, 1e5)] = t return t";
        let error = read::<Folder>(&mut prepared(Lua::builder()), script).unwrap_err();
        assert!(error.message().len() < 200_000 && error.message().ends_with(b"or in a cycle"));
    }
}
