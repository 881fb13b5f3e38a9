//! One call from the host has one budget, however much Lua code its conversions set off.

use perilune::*;
use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

/// Converting one, in either direction, calls the global `work`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
struct Point;

impl FromLua for Point {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Table::from_lua(value, lua)?.get::<Value>(lua, "x").map(|_| Point)
    }
}

impl IntoLua for Point {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.global::<Table>("proxy")?.get(lua, "x")
    }
}

/// Registering it calls `work` twice.
struct Costly;

impl UserData for Costly {
    fn register(members: &mut UserDataMembers<Self>) {
        members.add_value("first", |_| Ok(Point));
        members.add_value("second", |_| Ok(Point));
    }
}

const PRELUDE: &str = "
    local function slow(result) return function() work() return result end end
    proxy = setmetatable({}, {__index = slow(1), __newindex = slow(), __len = slow(0)})
    proxies = {proxy, proxy}
    lazy = setmetatable({}, {__index = slow(proxy)})
    methods = setmetatable({}, {__index = slow(slow())})
    function give() work() return proxy end
    setmetatable(_G, {__index = slow(proxy), __newindex = slow()})";

fn table(lua: &mut State, name: &str) -> Table {
    lua.global(name).unwrap()
}

fn function(lua: &mut State, name: &str) -> Function {
    lua.global(name).unwrap()
}

type Entry = fn(&mut Lua) -> Result<()>;

/// Each makes one call, which runs `work` exactly twice.
const ENTRIES: &[(&str, Entry)] = &[
    ("eval", |lua| lua.load("give()").eval::<Point>().map(drop)),
    ("a vector", |lua| lua.load("proxies").eval::<Vec<Point>>().map(drop)),
    ("an array", |lua| lua.global::<[Point; 2]>("proxies").map(drop)),
    ("a hash map", |lua| lua.global::<HashMap<i64, Point>>("proxies").map(drop)),
    ("a tree map", |lua| lua.global::<Option<BTreeMap<i64, Point>>>("proxies").map(drop)),
    ("from_lua", |lua| Vec::<Point>::from_lua(lua.global("proxies")?, lua).map(drop)),
    ("into_lua", |lua| vec![Point, Point].into_lua(lua).map(drop)),
    ("a tuple", |lua| lua.load("proxy, proxy").eval::<(Point, Point)>().map(drop)),
    ("variadic results", |lua| lua.load("proxy, proxy").eval::<Variadic<Point>>().map(drop)),
    ("a chunk's arguments", |lua| lua.load("").call((Point, Point))),
    ("a function's argument", |lua| function(lua, "give").call(lua, Point)),
    ("a function's result", |lua| function(lua, "give").call::<Point>(lua, ()).map(drop)),
    ("resume", |lua| {
        let body = function(lua, "give");
        lua.create_thread(&body)?.resume::<Point>(lua, ()).map(drop)
    }),
    ("global", |lua| lua.global::<Point>("absent").map(drop)),
    ("set_global", |lua| lua.set_global("absent", Point)),
    ("get", |lua| table(lua, "lazy").get::<Point>(lua, 1).map(drop)),
    ("set", |lua| table(lua, "proxy").set(lua, 1, Point)),
    ("raw_get", |lua| table(lua, "proxies").raw_get::<Point>(lua, Point).map(drop)),
    ("raw_set", |lua| lua.create_table()?.raw_set(lua, Point, Point)),
    ("push", |lua| table(lua, "proxy").push(lua, 1)),
    ("call_method", |lua| table(lua, "methods").call_method(lua, "any", ())),
    ("create_table_from", |lua| lua.create_table_from([(1, Point), (2, Point)]).map(drop)),
    ("create_userdata", |lua| lua.create_userdata(Costly).map(drop)),
    ("for_each", |lua| table(lua, "proxies").for_each(lua, |_, _: i64, _: Point| Ok(()))),
    ("pairs", |lua| table(lua, "proxies").pairs::<i64, Point>(lua).try_for_each(|entry| entry.map(drop))),
    #[cfg(feature = "async")]
    ("a task's argument", |lua| futures_executor::block_on(function(lua, "give").call_async(lua, Point))),
    #[cfg(feature = "async")]
    ("a task's result", |lua| {
        futures_executor::block_on(function(lua, "give").call_async::<Point>(lua, ())).map(drop)
    }),
];

/// A state in which `work` takes 600 steps.
fn with_steps(limit: u64) -> Lua {
    let mut lua = Lua::builder().step_limit(limit).build().unwrap();
    lua.load("function work() for i = 1, 600 do end end").exec().unwrap();
    lua.load(PRELUDE).exec().unwrap();
    lua
}

#[track_caller]
fn assert_stopped<T>(result: Result<T>, stop: Stop, what: &str) {
    assert_eq!(result.map(drop).map_err(|error| error.kind()), Err(ErrorKind::Stopped(stop)), "{what}");
}

#[test]
fn every_entry_point_has_one_budget_of_steps() {
    for (name, entry) in ENTRIES {
        let mut lua = with_steps(1000);
        assert_stopped(entry(&mut lua), Stop::Steps, name);
        lua.set_step_limit(Some(1300)).unwrap();
        for _ in 0..2 {
            entry(&mut lua).expect(name);
        }
    }
}

#[test]
fn every_entry_point_has_one_budget_of_time() -> Result<()> {
    for (name, entry) in ENTRIES {
        let mut lua = Lua::new()?;
        // One nap fits in the limit, and two do not.
        let nap = lua.create_function(|_, ()| {
            std::thread::sleep(Duration::from_millis(100));
            Ok(())
        })?;
        lua.set_global("work", nap)?;
        lua.load(PRELUDE).exec()?;
        lua.set_time_limit(Some(Duration::from_millis(110)));
        assert_stopped(entry(&mut lua), Stop::Time, name);
    }
    Ok(())
}

#[test]
fn a_thousand_proxies_get_no_more_steps_than_one() -> Result<()> {
    let mut lua = with_steps(10_000);
    let script = "rawset(_G, 'runs', 0)
        local plain = work
        function work() runs = runs + 1 plain() end
        local list = {} for i = 1, 1000 do list[i] = proxy end return list";
    assert_stopped(lua.load(script).call::<Vec<Point>>(()), Stop::Steps, script);
    assert!(lua.global::<i64>("runs")? <= 10_000 / 600);
    Ok(())
}

#[test]
fn finalizers_that_a_conversion_sets_off_share_its_budget() -> Result<()> {
    let mut lua = Lua::builder().step_limit(2000).gc_stress().build()?;
    let script = "local meta = {}
        function meta.__gc() setmetatable({}, meta) for i = 1, 600 do end end
        setmetatable({}, meta)";
    lua.load(script).exec()?;
    assert_stopped(lua.set_global("rows", vec![[0]; 2000]), Stop::Steps, script);
    Ok(())
}

#[test]
fn a_conversion_cannot_swallow_a_stop() -> Result<()> {
    struct Lenient;
    impl FromLua for Lenient {
        fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
            Ok(Point::from_lua(value, lua).map_or(Lenient, |_| Lenient))
        }
    }
    assert_stopped(with_steps(500).global::<Lenient>("proxy"), Stop::Steps, "steps");
    let mut lua = Lua::new()?;
    let interrupt = lua.interrupt_handle();
    let work = lua.create_function(move |_, ()| {
        interrupt.interrupt();
        Ok(())
    })?;
    lua.set_global("work", work)?;
    lua.load(PRELUDE).exec()?;
    assert_stopped(lua.global::<Lenient>("proxy"), Stop::Interrupt, "an interrupt");
    lua.load("").exec()
}

#[test]
fn a_panic_in_a_conversion_ends_its_call() -> Result<()> {
    struct Broken;
    impl FromLua for Broken {
        fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
            resume_unwind(Box::new(Point::from_lua(value, lua)))
        }
    }
    let mut lua = with_steps(1000);
    for script in ["proxy", "give()"] {
        assert!(catch_unwind(AssertUnwindSafe(|| lua.load(script).eval::<Broken>())).is_err());
        lua.load("work()").exec()?;
    }
    Ok(())
}

#[test]
fn calls_from_the_hosts_own_closures_have_their_own_budgets() -> Result<()> {
    let mut lua = with_steps(1000);
    let work = function(&mut lua, "work");
    table(&mut lua, "proxies").for_each(&mut lua, |lua, _: i64, _: Table| work.call(lua, ()))?;
    lua.scope(|lua, _| (0..2).try_for_each(|_| work.call(lua, ())))
}
