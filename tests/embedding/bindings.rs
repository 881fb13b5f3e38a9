//! Borrowed arguments, guards, classes, foreign types, and the host's data.

use crate::{Drops, message, stressed};
use perilune::*;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Debug)]
struct Tank(u32);

impl UserData for Tank {
    fn register(members: &mut UserDataMembers<Self>) {
        members.add_constructor(Tank);
        members.add_static("EMPTY", |_| Ok(Tank(0)));
        members.add_field_getter("fuel", |_, tank| Ok(tank.0));
        members.bind("pump", |from: &mut Tank, to: &mut Tank| to.0 += std::mem::take(&mut from.0));
        members.add_method("__add", |_, this, other: UserDataRef<Tank>| Ok(Tank(this.0 + other.0)));
    }
}

fn with_tanks() -> Lua {
    let mut lua = stressed();
    let class = lua.class::<Tank>().unwrap();
    lua.set_global("Tank", class).unwrap();
    lua
}

#[test]
fn borrowed_arguments_last_while_the_function_collects() -> Result<()> {
    let mut lua = with_tanks();
    let hold = lua.bind(|lua: &mut State, text: &str, number: &[u8], tank: &Tank, meanwhile: Function| {
        meanwhile.call::<()>(lua, ())?;
        Ok(format!("{text} {} {}", number.escape_ascii(), tank.0))
    })?;
    let script = "return (...)(('ab'):rep(30), 1.5, Tank(7), function()
        collectgarbage() for i = 1, 100 do local _ = {('x'):rep(60), i .. '', Tank(i)} end
    end)";
    assert_eq!(lua.load(script).call::<String>(hold)?, format!("{} 1.5 7", "ab".repeat(30)));
    Ok(())
}

#[test]
fn a_wrong_or_conflicting_argument_is_an_error_that_names_it() -> Result<()> {
    let mut lua = with_tanks();
    let probe =
        lua.bind(|path: &Path, text: Option<&str>, tank: Option<&mut Tank>, rest: Variadic<u8>| {
            (path.extension().map(|end| end.to_owned()), text.map(str::len), tank.is_some(), rest.len())
        })?;
    lua.set_global("probe", probe)?;
    type Seen = (String, Option<usize>, bool, usize);
    assert_eq!(lua.load("probe('a.lua')").eval::<Seen>()?, ("lua".into(), None, false, 0));
    assert_eq!(lua.load("probe('a.b', 'xy', Tank(1), 1, 2)").eval::<Seen>()?, ("b".into(), Some(2), true, 2));
    let cases = [
        ("probe()", "bad argument #1 to 'probe' (string expected, got nil)"),
        (r"probe('', '\xff')", "bad argument #2 to 'probe' (string is not valid UTF-8)"),
        ("probe('', nil, {})", "bad argument #3 to 'probe' (Tank expected, got table)"),
        ("probe('', nil, nil, 1, 256)", "bad argument #5 to 'probe' (256 is out of range for u8)"),
        ("Tank('full')", "bad argument #1 to 'Tank' (number expected, got string)"),
        ("local t = Tank(1) t:pump(t)", "this Tank is already borrowed"),
    ];
    for (script, expected) in cases {
        assert_eq!(message(&mut lua, script), format!("test:1: {expected}"));
    }
    Ok(())
}

#[test]
fn a_bound_function_borrows_the_userdata_of_a_scope() -> Result<()> {
    let mut lua = with_tanks();
    let mut tank = Tank(1);
    lua.scope(|lua, scope| {
        let lent = scope.create_userdata_mut(lua, &mut tank)?;
        lua.load("Tank.new(4):pump(...)").call::<()>(lent)
    })?;
    assert_eq!(tank, Tank(5));
    Ok(())
}

#[test]
fn guards_exclude_as_references_do_and_the_value_is_dropped_once() -> Result<()> {
    let mut lua = with_tanks();
    assert_eq!(lua.load("local t = Tank(2) return (t + t + Tank.EMPTY).fuel").eval::<u32>()?, 4);
    let tank = lua.create_userdata(Tank(3))?;
    let (a, b): (UserDataRef<Tank>, UserDataRef<Tank>) = lua.repack((&tank, &tank))?;
    assert_eq!((*a, *b, *tank.borrow::<Tank>(&lua)?), (Tank(3), Tank(3), Tank(3)));
    assert!(lua.repack::<UserDataMut<Tank>>(&tank).is_err() && tank.take::<Tank>(&mut lua).is_err());
    drop((a, b));
    let mut only: UserDataMut<Tank> = lua.repack(&tank)?;
    assert!(lua.repack::<UserDataRef<Tank>>(&tank).is_err() && tank.take::<Tank>(&mut lua).is_err());
    std::thread::spawn(move || only.0 += 1).join().unwrap();
    assert_eq!(tank.take::<Tank>(&mut lua)?, Tank(4));

    let drops = Drops::default();
    let guard: UserDataRef<crate::Token> = lua.repack(drops.token())?;
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 0);
    drop(guard);
    assert_eq!(drops.count(), 1);
    Ok(())
}

#[test]
fn a_foreign_type_gets_its_members_whenever_they_are_registered() -> Result<()> {
    type Shared = Arc<std::sync::Mutex<Vec<i64>>>;
    let mut lua = stressed();
    let shared = Shared::default();
    lua.set_global("list", Foreign(shared.clone()))?;
    assert!(lua.load("list:push(1)").exec().is_err());
    let class = lua.register_foreign::<Shared>(|members| {
        members.add_static("OLD", |_| Ok(1));
        members.add_method("push", |_, list, n: i64| {
            list.lock().unwrap().push(n);
            Ok(())
        });
    })?;
    lua.load("list:push(2)").exec()?;
    assert_eq!(*shared.lock().unwrap(), [2]);
    assert_eq!(lua.register_foreign::<Shared>(|_| {})?, class);
    assert!(lua.load("list.push == nil").eval::<bool>()? && !class.get::<bool>(&mut lua, "OLD")?);
    // The type's own registration is another one.
    lua.set_global("opaque", Foreign(Tank(1)))?;
    lua.set_global("tank", Tank(2))?;
    assert_eq!(lua.load("opaque.fuel, tank.fuel").eval::<(Option<u32>, u32)>()?, (None, 2));
    Ok(())
}

#[test]
fn the_hosts_data_is_lent_to_one_user_at_a_time() -> Result<()> {
    let mut lua = stressed();
    let add = lua.bind(|lua: &mut State, n: u32, meanwhile: Option<Function>| {
        lua.with_app_data(|lua, total: &mut u32| {
            *total += n;
            meanwhile.map_or(Ok(()), |function| function.call(lua, ()))
        })
    })?;
    lua.set_global("add", add)?;
    let script = "add(1, function() assert(not pcall(add, 10)) end) add(100)";
    lua.set_app_data(0u32);
    let mut frame = 1000u32;
    lua.lend_app_data(&mut frame, |lua| lua.load(script).exec())?;
    assert_eq!((frame, lua.app_data::<u32>().copied()), (1101, Some(0)));
    lua.load(script).exec()?;
    let panics =
        || lua.with_app_data(|_, _: &mut u32| -> Result<()> { std::panic::resume_unwind(Box::new(())) });
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(panics)).is_err());
    assert_eq!(lua.take_app_data::<u32>(), Some(101));
    Ok(())
}
