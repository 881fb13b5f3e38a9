//! What a heap profile counts, and the paths that it gives.

use perilune::{HeapProfile, Lua};

/// `big()` is a string that outweighs all else.
fn profile_after(script: &str) -> HeapProfile {
    let mut lua = Lua::builder().track_allocations().build().unwrap();
    lua.load("function big() return ('x'):rep(1 << 20) end").exec().unwrap();
    lua.load(script).exec().unwrap();
    lua.heap_profile().unwrap()
}

#[test]
fn each_kind_of_reference_is_a_readable_step() {
    for (script, path) in [
        ("a = {b = {big()}}", "a.b[*]"),
        ("a = {['not a name'] = big()}", "a[\"not a name\"]"),
        ("a = {} for i = 1, 100 do a['key' .. i] = i == 50 and big() end", "a[*]"),
        ("for i = 1, 100 do _G['name' .. i] = i == 50 and big() end", "name50"),
        ("a = {[{big()}] = true}", "a<key>[*]"),
        ("a = setmetatable({}, {text = big()})", "a<metatable>.text"),
        ("local text = big() function f() return text end", "f<upvalue text>"),
        ("f = load('return [[' .. big() .. ']]', '=f') f()", "f<code>"),
        (
            "co = coroutine.create(function() local own = big() coroutine.yield() end) coroutine.resume(co)",
            "co<local own>",
        ),
        ("debug.getregistry().secret = big()", "<registry>.secret"),
        ("a = {far = {big()}} near = a.far", "near[*]"),
        ("k = {} a = setmetatable({[k] = big()}, {__mode = 'k'})", "a[*]"),
        ("a = setmetatable({}, {__mode = 'k'}) local k = {} a[k] = big() z = {y = {x = k}}", "a[*]"),
        ("a = setmetatable({big()}, {__mode = 'v'})", "a[*]"),
    ] {
        assert_eq!(profile_after(script).by_path()[0].path, path, "{script}");
    }
}

#[test]
fn garbage_and_what_is_held_weakly_do_not_count() {
    for script in [
        "local gone = big()",
        "a = setmetatable({{big()}}, {__mode = 'v'})",
        "a = setmetatable({}, {__mode = 'k'}) local k = {} a[k] = {k, big()}",
        "a = {} local k = {big()} a[k] = 1 a[k] = nil",
    ] {
        assert!(profile_after(&format!("collectgarbage('stop') {script}")).bytes() < 1 << 19, "{script}");
    }
}

#[test]
fn lists_and_trees_of_any_depth_have_short_paths() {
    let list = profile_after("for i = 1, 1e5 do list = {next = list or false, item = {}} end");
    assert_eq!((&*list.by_path()[0].path, list.by_path()[0].objects), ("list.next+", 99_999));
    let tree = profile_after(
        "local function grow(n) return n > 0 and {l = grow(n - 1), r = grow(n - 1)} end tree = grow(15)",
    );
    let paths: Vec<_> = tree
        .by_path()
        .iter()
        .filter(|path| path.path.starts_with("tree") && path.path != "tree<key>")
        .collect();
    assert_eq!((paths.len(), paths.iter().map(|path| path.objects).sum()), (5, (1 << 15) - 1));
    let maze = profile_after("maze = big() for i = 1, 1000 do maze = {['k' .. i] = maze} end");
    assert!(maze.by_path()[0].path.ends_with(".k970<more>"), "{}", maze.by_path()[0].path);
}

#[test]
fn the_sizes_add_up_to_what_the_collector_counts() {
    let mut lua = Lua::new().unwrap();
    let script = "all = {} for i = 1, 2e4 do
        all[i] = {i, name = 'n' .. i, [i + 0.5] = function() return i end, co = i % 50 == 0 and coroutine.create(print)}
      end";
    lua.load(script).exec().unwrap();
    lua.collect_garbage().unwrap();
    let profile = lua.heap_profile().unwrap();
    let ratio = profile.bytes() as f64 / lua.used_memory() as f64;
    assert!((0.97..=1.0).contains(&ratio), "{ratio}");
    assert_eq!(profile.by_path().iter().map(|path| path.bytes).sum::<usize>(), profile.bytes());
    let all = profile.by_path().iter().find(|path| path.path == "all").unwrap();
    assert!(all.objects == 1 && all.total_bytes > profile.bytes() / 100 * 95);
    assert!(matches!(profile.by_line(), [only] if only.place == "[no line]"));
}

#[test]
fn a_host_function_sees_its_callers_and_the_hosts_handles() {
    let mut lua = Lua::new().unwrap();
    let leader = lua.create_function(|lua, ()| Ok(lua.heap_profile()?.by_path()[0].path.clone())).unwrap();
    lua.set_global("leader", leader).unwrap();
    let script = "local function hot(i) local own = i == 5e4 and ('x'):rep(1e6) return own and leader() end
        for i = 1, 5e4 do found = hot(i) end return found";
    assert_eq!(lua.load(script).eval::<String>().unwrap(), "own");
    let held = lua.create_string(vec![0; 1 << 20]).unwrap();
    assert_eq!(lua.heap_profile().unwrap().by_path()[0].path, "<host>[*]");
    drop(held);
    assert!(lua.heap_profile().unwrap().bytes() < 1 << 19);
}
