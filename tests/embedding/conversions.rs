//! Rust's values to and from Lua's.

use crate::{message, stressed};
use perilune::*;
use std::collections::*;
use std::fmt::Debug;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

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
fn collections_pointers_and_strings_come_back_equal() -> Result<()> {
    fn check<T: IntoLua + FromLua + Clone + PartialEq + Debug>(lua: &mut State, value: T, test: &str) {
        let script = format!("local v = ... assert({test}) return v");
        assert_eq!(lua.load(script).call::<T>(value.clone()).unwrap(), value);
    }
    let lua = &mut *stressed();
    check(lua, ByteString::from(b"\xff\0"), r"v == '\xff\0'");
    check(lua, PathBuf::from("a/é.lua"), "v == 'a/é.lua'");
    check(lua, std::ffi::OsString::from("x"), "v == 'x'");
    check(lua, c"text".to_owned(), "v == 'text'");
    check(lua, VecDeque::from([1, 2]), "v[2] == 2");
    check(lua, LinkedList::from([1, 2]), "v[2] == 2");
    check(lua, Box::<[u8]>::from([1, 2]), "v[2] == 2");
    check(lua, Arc::<[u8]>::from([1, 2]), "v[2] == 2");
    check(lua, HashSet::from([1, 2, 5]), "v[5] == true");
    check(lua, BTreeSet::from([String::from("a")]), "v.a == true");
    check(lua, Rc::<str>::from("a"), "v == 'a'");
    check(lua, Rc::new(vec![Arc::new(1.5)]), "v[1] == 1.5");
    check(lua, std::borrow::Cow::from("a"), "v == 'a'");
    assert_eq!(lua.repack::<Vec<u8>>(BinaryHeap::from([2, 3, 1]))?, [1, 2, 3]);
    assert_eq!(lua.load("{7, 5, 7}").eval::<BTreeSet<u8>>()?, [5, 7].into());
    assert_eq!(lua.load("{a = 1, b = false}").eval::<HashSet<char>>()?, ['a'].into());
    assert!(lua.load(r"'a\0'").eval::<std::ffi::CString>().is_err());
    Ok(())
}

#[test]
fn collections_pointers_and_strings_are_held_to_the_memory_limit() -> Result<()> {
    fn refusal<T: FromLua>(lua: &mut State, element: &str) -> Option<ErrorKind> {
        let script =
            format!("local s, t = ('x'):rep(1e5), {{}} for i = 1, 1000 do t[i] = {element} end return t");
        lua.load(script).eval::<T>().err().map(|error| error.kind())
    }
    let lua = &mut *Lua::builder().memory_limit(4 << 20).build()?;
    let refusals = [
        refusal::<VecDeque<ByteString>>(lua, "s"),
        refusal::<LinkedList<PathBuf>>(lua, "s"),
        refusal::<HashSet<Arc<str>>>(lua, "s"),
        refusal::<Vec<BTreeSet<String>>>(lua, "{[s] = true}"),
        refusal::<Arc<[Rc<String>]>>(lua, "s"),
    ];
    assert_eq!(refusals, [Some(ErrorKind::Stopped(Stop::Memory)); 5]);
    Ok(())
}

#[test]
fn a_conversion_error_says_where_it_arose() -> Result<()> {
    fn refusal<T: Debug>(result: Result<T>) -> String {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Conversion);
        error.to_string()
    }
    let mut lua = stressed();
    lua.load("config = setmetatable({ports = {80, 'http'}, ['a b'] = {}}, {__index = {size = true}})")
        .exec()?;
    let config: Table = lua.global("config")?;
    assert_eq!(refusal(lua.global::<u32>("width")), "global 'width': number expected, got nil");
    assert_eq!(
        refusal(lua.global::<HashMap<String, Vec<u16>>>("config")),
        "global 'config.ports[2]': number expected, got string"
    );
    assert_eq!(refusal(config.get::<u8>(&mut lua, "size")), "field 'size': number expected, got boolean");
    assert_eq!(refusal(config.raw_get::<u8>(&mut lua, 3)), "element [3]: number expected, got nil");
    assert_eq!(refusal(config.get::<u8>(&mut lua, "a b")), "element [\"a b\"]: number expected, got table");
    assert_eq!(
        refusal(lua.load("{x = 1}").eval::<BTreeMap<u8, u8>>()),
        "field 'x': bad key (number expected, got string)"
    );
    assert!(refusal(config.get::<u8>(&mut lua, "k".repeat(1 << 20))).len() < 300);
    let sum = lua.bind(|_: u8, rows: Vec<Vec<u8>>| rows.len())?;
    lua.set_global("sum", sum)?;
    assert_eq!(
        message(&mut lua, "sum(0, {{}, {1, {}}})"),
        "test:1: bad argument #2 to 'sum' (element [2][2]: number expected, got table)"
    );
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
    let mut lua = stressed();
    let text = "y".repeat(62);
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
