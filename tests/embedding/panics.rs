//! Panics in the host's code, wherever the state runs or drops it.

use crate::{Drops, stressed};
use perilune::*;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// Its `Drop` panics with another of its kind, for ever.
#[derive(Debug)]
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        resume_unwind(Box::new(Bomb));
    }
}

impl UserData for Bomb {}

impl std::fmt::Display for Bomb {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("bomb")
    }
}

impl std::error::Error for Bomb {}

/// Whether `body` panics. The payload is leaked, since it may be a bomb.
fn panics<T>(body: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(body)).map_err(std::mem::forget).is_err()
}

/// Each gives the state a bomb to own, in the value that it returns.
const OWNERS: [fn(&mut State) -> Result<Value>; 3] = [
    |lua| Bomb.into_lua(lua),
    |lua| {
        let bomb = Bomb;
        lua.create_function(move |_, ()| Ok(bomb.to_string())).map(Value::Function)
    },
    |lua| {
        let fail = lua.create_function(|_, ()| Err::<(), _>(Error::external(Bomb)))?;
        lua.load("return select(2, pcall(...))").call(fail)
    },
];

#[test]
fn a_payload_that_panics_in_turn_does_not_unwind_through_a_collection() -> Result<()> {
    for owner in OWNERS {
        let mut lua = stressed();
        let drops = Drops::default();
        let values = (drops.token(), owner(&mut lua)?, drops.token());
        lua.load("kept = {...}").call::<()>(values)?;
        let script = "kept = nil pcall(error) collectgarbage() for i = 1, 200 do kept = {kept} end";
        assert!(!panics(|| lua.load(script).exec().unwrap()));
        assert!(!panics(|| lua.collect_garbage().unwrap()));
        assert_eq!(drops.count(), 2);
    }
    Ok(())
}

#[test]
fn a_payload_that_panics_in_turn_does_not_unwind_through_closing() -> Result<()> {
    for owner in OWNERS {
        let mut lua = stressed();
        let drops = Drops::default();
        let values = (drops.token(), owner(&mut lua)?, drops.token());
        lua.load("kept = {...}").call::<()>(values)?;
        assert!(!panics(|| drop(lua)));
        assert_eq!(drops.count(), 2);
    }
    Ok(())
}

#[test]
fn dropping_a_state_discards_the_panic_of_a_finalizer_whatever_its_payload() -> Result<()> {
    let mut lua = stressed();
    let fail = lua.create_function(|_, ()| -> Result<()> { resume_unwind(Box::new(Bomb)) })?;
    lua.load("kept = setmetatable({}, {__gc = ...})").call::<()>(fail)?;
    assert!(!panics(|| drop(lua)));
    Ok(())
}

#[test]
fn a_panic_while_another_is_on_its_way_is_dropped() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let factory = drops.clone();
    lua.set_warning_handler(move |_, _| resume_unwind(Box::new((factory.token(), Bomb))));
    // The warning of an error in a finalizer comes in five pieces, and the first panic is passed on.
    assert!(panics(|| lua.load("setmetatable({}, {__gc = error}) collectgarbage()").exec()));
    assert_eq!(drops.count(), 4);
    assert_eq!(lua.load("1 + 1").eval::<i64>()?, 2);
    Ok(())
}

#[test]
fn application_data_that_panics_when_dropped_leaks_nothing_else() {
    let mut lua = stressed();
    let drops = Drops::default();
    let token = drops.token();
    lua.set_hook(HookTriggers::default(), move |lua, _| lua.set_global("drops", token.0.count()));
    lua.set_app_data(Bomb);
    assert!(panics(|| drop(lua)));
    assert_eq!(drops.count(), 1);
}

#[test]
fn a_type_is_registered_again_after_a_panic() -> Result<()> {
    static IS_BROKEN: AtomicBool = AtomicBool::new(true);
    struct Gauge;
    impl UserData for Gauge {
        fn register(members: &mut UserDataMembers<Self>) {
            if IS_BROKEN.swap(false, SeqCst) {
                resume_unwind(Box::new(()));
            }
            members.add_method("read", |_, _, ()| Ok(7));
        }
    }
    let mut lua = stressed();
    assert!(panics(|| lua.create_userdata(Gauge)));
    assert_eq!(lua.load("return (...):read()").call::<i64>(Gauge)?, 7);
    Ok(())
}

#[test]
fn a_value_made_during_a_failed_registration_gets_its_members_from_the_next() -> Result<()> {
    struct Gauge;
    impl UserData for Gauge {
        fn register(members: &mut UserDataMembers<Self>) {
            members.add_value("zero", |lua| lua.load("early = early or ...").call::<Value>(Gauge));
            members.add_value("unit", |lua| lua.load("unit()").eval::<String>());
            members.add_method("read", |_, _, ()| Ok(7));
        }
    }
    let mut lua = stressed();
    let fail = lua.create_function(|_, ()| -> Result<()> { resume_unwind(Box::new(())) })?;
    assert!(lua.create_userdata(Gauge).is_err());
    lua.set_global("unit", fail)?;
    assert!(panics(|| lua.create_userdata(Gauge)));
    lua.load("function unit() return ' bar' end").exec()?;
    assert_eq!(lua.load("return early:read() .. (...).unit").call::<String>(Gauge)?, "7 bar");
    Ok(())
}

#[test]
fn a_panic_in_a_hook_or_a_warning_handler_reaches_the_host() -> Result<()> {
    let mut lua = stressed();
    lua.set_warning_handler(|_, _| resume_unwind(Box::new(())));
    assert!(panics(|| lua.load("pcall(warn, 'x')").exec()));
    lua.set_hook(HookTriggers::default().on_calls(), |_, _| resume_unwind(Box::new(())));
    assert!(panics(|| lua.load("x = 1").exec()));
    lua.remove_hook();
    assert_eq!(lua.load("1 + 1").eval::<i64>()?, 2);
    Ok(())
}

#[test]
fn a_panic_in_a_drop_does_not_disturb_the_collector() -> Result<()> {
    struct PanicsOnce;
    impl UserData for PanicsOnce {}
    impl Drop for PanicsOnce {
        fn drop(&mut self) {
            resume_unwind(Box::new(()));
        }
    }
    let mut lua = stressed();
    let drops = Drops::default();
    lua.load("").call::<()>((drops.token(), PanicsOnce, drops.token()))?;
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 2);
    Ok(())
}
