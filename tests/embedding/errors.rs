//! Errors on their way through Lua and Rust, and their tracebacks.

use crate::{define_through, stressed};
use perilune::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

#[derive(Debug, PartialEq)]
struct Leak(u32);

impl std::fmt::Display for Leak {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "leak in tank {}", self.0)
    }
}

impl std::error::Error for Leak {}

/// Each runs the global `fail` somewhere that its error has far to travel.
const ROUTES: [&str; 6] = [
    "fail()",
    "through(function() through(function() through(fail) end) end)",
    "local _, e = pcall(through, fail) collectgarbage() error(e, 0)",
    "through(coroutine.wrap(function() through(fail) end))",
    "table.sort({1, 2, 3}, function() through(fail) end)",
    "local x <close> = setmetatable({}, {__close = function() through(fail) end})",
];

#[test]
fn a_host_error_survives_every_route() -> Result<()> {
    let mut lua = stressed();
    define_through(&mut lua);
    let leak = lua.create_function(|_, ()| Err::<(), _>(Error::external(Leak(2))))?;
    lua.load("local leak = ...; function origin() leak() end function fail() origin() end")
        .call::<()>(leak)?;
    for route in ROUTES {
        let error = lua.load(route).exec().unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&Leak(2)), "{route}");
        assert!(error.traceback().unwrap().contains("'origin'"), "{route}: {error:#}");
    }
    assert_eq!(lua.load("'got ' .. select(2, pcall(fail))").eval::<String>()?, "got leak in tank 2");
    Ok(())
}

#[test]
fn a_lua_value_survives_every_route() -> Result<()> {
    let mut lua = stressed();
    define_through(&mut lua);
    lua.load("object = {} function origin() error(object) end function fail() origin() end").exec()?;
    for route in ROUTES {
        let error = lua.load(route).exec().unwrap_err();
        assert_eq!(error.value(), Some(&lua.global("object")?), "{route}");
        assert!(error.traceback().unwrap().contains("'origin'"), "{route}: {error:#}");
    }
    assert!(lua.load("select(2, pcall(through, fail)) == object").eval::<bool>()?);
    Ok(())
}

#[test]
fn error_values_are_described() {
    let mut lua = stressed();
    let mut message = |code| lua.load(code).exec().unwrap_err().to_string();
    assert_eq!(message("error()"), "(error object is a nil value)");
    assert_eq!(message("error(4.5)"), "4.5");
    assert_eq!(message("error(setmetatable({}, {__tostring = function() return 'shown' end}))"), "shown");
    assert_eq!(message("error(setmetatable({}, {__tostring = function() error('again', 0) end}))"), "again");
    assert!(!message("error(setmetatable({}, {__tostring = error}))").is_empty());
}

#[test]
fn a_failed_coroutine_gives_its_own_traceback() -> Result<()> {
    let mut lua = stressed();
    let body = lua.load("function deep() error('x') end deep()").into_function()?;
    let error = lua.create_thread(&body)?.resume::<()>(&mut lua, ()).unwrap_err();
    assert!(error.traceback().unwrap().contains("'deep'"), "{error:#}");
    Ok(())
}

#[test]
fn an_error_from_another_state_crosses_as_its_message() -> Result<()> {
    let mut lua = stressed();
    let mut other = stressed();
    let foreign = other.load("error('far away', 0)").exec().unwrap_err();
    let fail = lua.create_function(move |_, ()| Err::<(), _>(foreign.clone()))?;
    assert_eq!(lua.load("return select(2, pcall(...))").call::<String>(fail)?, "far away");
    Ok(())
}

#[test]
fn a_panic_passes_every_catcher_and_leaves_the_state_sound() -> Result<()> {
    let mut lua = stressed();
    define_through(&mut lua);
    let fail = lua.create_function(|_, ()| -> Result<()> { std::panic::resume_unwind(Box::new(Leak(3))) })?;
    lua.set_global("fail", fail)?;
    let catchers = [
        "pcall(fail) caught = true",
        "xpcall(error, fail) caught = true",
        "coroutine.resume(coroutine.create(fail)) caught = true",
        "setmetatable({}, {__gc = fail}) collectgarbage() caught = true",
        "load(fail) caught = true",
    ];
    for route in ROUTES.iter().chain(&catchers) {
        let payload = catch_unwind(AssertUnwindSafe(|| lua.load(route).exec())).unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&Leak(3)), "{route}");
        assert!(
            lua.load("collectgarbage() return through(function() return not caught end)").eval::<bool>()?,
            "{route}"
        );
    }
    Ok(())
}

/// A state in which `secret(value)` raises a value that passes through Rust and is then caught.
fn with_a_secret() -> Lua {
    let mut lua = stressed();
    define_through(&mut lua);
    let script = "function classified(value) error(value, 0) end
        function secret(value) pcall(through, classified, value) end
        function public(value) error(value, 0) end
        shared = {}";
    lua.load(script).set_name("=library").exec().unwrap();
    lua
}

#[track_caller]
fn assert_public(error: &Error) {
    let traceback = error.traceback().unwrap();
    assert!(traceback.contains("'public'") && !traceback.contains("classified"), "{error:#}");
}

const EQUAL_VALUES: [&str; 5] = ["'denied'", "('long'):rep(20)", "404", "false", "nil"];

#[test]
fn an_error_never_has_the_traceback_of_one_from_an_earlier_call() -> Result<()> {
    for value in EQUAL_VALUES.into_iter().chain(["shared"]) {
        let mut lua = with_a_secret();
        lua.load(format!("secret({value})")).exec()?;
        assert_public(&lua.load(format!("public({value})")).exec().unwrap_err());
    }
    Ok(())
}

#[test]
fn an_error_never_has_the_traceback_of_an_equal_one_from_the_same_call() -> Result<()> {
    let scripts = [
        "secret(VALUE) public(VALUE)",
        "coroutine.wrap(secret)(VALUE) through(public, VALUE)",
        "local _ <close> = setmetatable({}, {__close = function() secret(VALUE) end}) public(VALUE)",
    ];
    for (script, value) in scripts.iter().flat_map(|script| EQUAL_VALUES.map(|value| (script, value))) {
        let mut lua = with_a_secret();
        let function = lua.load(script.replace("VALUE", value)).into_function()?;
        let errors =
            [function.call::<()>(&mut lua, ()), lua.create_thread(&function)?.resume::<()>(&mut lua, ())];
        for error in errors.map(Result::unwrap_err) {
            assert!(!format!("{error:#}").contains("classified"), "{script}: {error:#}");
        }
    }
    Ok(())
}

#[test]
fn a_syntax_error_is_not_taken_for_a_caught_error_with_its_text() -> Result<()> {
    let mut lua = with_a_secret();
    let compile = lua.create_function(|lua, ()| {
        let error = lua.load("x = =").set_name("=x").exec().unwrap_err();
        Ok(error.kind() == ErrorKind::Syntax && error.traceback().is_none())
    })?;
    assert!(lua.load("secret(select(2, load('x = =', '=x'))) return (...)()").call::<bool>(compile)?);
    Ok(())
}

#[test]
fn a_string_keeps_its_traceback_through_rust_and_past_closing_variables() {
    let mut lua = with_a_secret();
    let scripts = [
        "through(through, public, VALUE)",
        "local _ <close> = setmetatable({}, {__close = function() pcall(through, 1) end}) public(VALUE)",
    ];
    for (script, value) in scripts.iter().flat_map(|script| EQUAL_VALUES.map(|value| (script, value))) {
        assert_public(&lua.load(script.replace("VALUE", value)).exec().unwrap_err());
    }
}

#[cfg(feature = "anyhow")]
#[test]
fn an_anyhow_error_keeps_its_chain_through_lua_and_back() -> Result<()> {
    use anyhow::Context;
    let mut lua = stressed();
    let parse =
        lua.bind(|text: &str| Ok(text.parse::<u8>().context("bad size").context("bad settings")?))?;
    let relay =
        lua.bind(|lua: &mut State, f: Function| Ok(f.call::<()>(lua, "x").context("in a plugin")?))?;
    let error = lua
        .load("local relay, parse = ...; error(select(2, pcall(relay, parse)))")
        .call::<()>((relay, parse));
    let error = error.unwrap_err();
    assert!(error.source_of_type::<std::num::ParseIntError>().is_some());
    let chain: Vec<_> = anyhow::Error::new(error).chain().map(ToString::to_string).collect();
    assert_eq!(chain, ["in a plugin", "bad settings", "bad size", "invalid digit found in string"]);

    let own = lua.load("error({})").exec().unwrap_err();
    assert_eq!(Error::from(anyhow::Error::new(own.clone())).value(), own.value());
    assert!(Error::from(anyhow::Error::new(std::fmt::Error)).downcast_ref::<std::fmt::Error>().is_some());
    Ok(())
}
