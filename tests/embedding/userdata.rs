//! Rust values in Lua: their members, their borrows, and scopes.

use crate::{Drops, Token, stressed};
use perilune::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

#[repr(align(64))]
struct Tank {
    fuel: i64,
    token: Token,
}

impl UserData for Tank {
    fn register(members: &mut UserDataMembers<Self>) {
        members.add_field_getter("fuel", |_, tank| Ok(tank.fuel));
        members.add_field_getter("misalignment", |_, tank| Ok(std::ptr::from_ref(tank).addr() % 64));
        members.add_field_setter("fuel", |_, tank, fuel| {
            tank.fuel = fuel;
            Ok(())
        });
        members.add_method("reading", |lua, tank, body: Function| {
            body.call::<()>(lua, ())?;
            Ok(tank.token.0.count())
        });
        members.add_method_mut("writing", |lua, _, body: Function| body.call::<()>(lua, ()));
        members.add_method("__index", |_, _, key: Value| Ok(key));
        members.add_method_mut("__close", |_, tank, ()| Ok(std::mem::take(&mut tank.fuel)));
    }
}

fn tank(drops: &Drops) -> Tank {
    Tank { fuel: 10, token: drops.token() }
}

fn failure(code: &str) -> Error {
    let mut lua = stressed();
    lua.set_global("tank", tank(&Drops::default())).unwrap();
    lua.load(code).set_name("=test").exec().unwrap_err()
}

#[test]
fn fields_methods_and_metamethods_work_in_hot_loops() -> Result<()> {
    let script = "local tank = ...
        for i = 1, 500 do
            tank.fuel = tank.fuel + 1
            tank:reading(os.clock)
            assert(tank[i] == i and tank.other == 'other' and tank.misalignment == 0)
        end
        local before = tank.fuel
        do local closing <close> = tank end
        return before, tank.fuel, getmetatable(tank)";
    assert_eq!(stressed().load(script).call::<(i64, i64, bool)>(tank(&Drops::default()))?, (510, 0, false));
    Ok(())
}

#[test]
fn the_metamethods_agree_with_the_shortcut_past_them() -> Result<()> {
    let script = "local tank = ...
        local meta = debug.getmetatable(tank)
        meta.__newindex(tank, 'fuel', 3)
        assert(meta.__index(tank, 'reading') == tank.reading)
        local key, seen = 'fuel', {meta.__index(tank, 'fuel'), tank.fuel}
        tank[key] = 4
        debug.setupvalue(meta.__index, 1, 'not a table')
        return seen, tank.fuel";
    let mut lua = stressed();
    let drops = Drops::default();
    let userdata = lua.create_userdata(tank(&drops))?;
    assert_eq!(lua.load(script).call::<([i64; 2], String)>(&userdata)?, ([3, 3], "fuel".into()));
    assert_eq!(userdata.borrow::<Tank>(&lua)?.fuel, 4);
    Ok(())
}

#[test]
fn a_member_may_be_of_its_own_type() -> Result<()> {
    struct Length(f64);
    impl UserData for Length {
        fn register(members: &mut UserDataMembers<Self>) {
            members.add_value("mile", |_| Ok(Length(1609.344)));
            members.add_field_getter("metres", |_, length| Ok(length.0));
        }
    }
    assert_eq!(stressed().load("return (...).mile.mile.metres").call::<f64>(Length(0.0))?, 1609.344);
    Ok(())
}

#[test]
fn conflicting_borrows_are_errors() {
    assert_eq!(failure("tank:reading(function() tank.fuel = tank.fuel end)").kind(), ErrorKind::Borrow);
    let error = failure("tank:writing(function() return tank.fuel end)");
    assert_eq!(error.to_string(), "test:1: this Tank is already borrowed");
}

#[test]
fn misuse_of_members_is_explained() {
    let message = |code| failure(code).to_string();
    assert_eq!(message("tank.fuel = {}"), "test:1: bad value for field 'fuel' (number expected, got table)");
    assert_eq!(message("tank.colour = 1"), "test:1: cannot assign to field 'colour' of Tank");
    assert_eq!(
        message("tank.reading(io.stdout)"),
        "test:1: bad argument #1 to 'reading' (Tank expected, got userdata)"
    );
    assert_eq!(
        message("tank:reading(1)"),
        "test:1: bad argument #1 to 'reading' (function expected, got number)"
    );
    assert!(
        message("debug.setmetatable(io.stdin, debug.getmetatable(tank)) x = io.stdin.fuel")
            .contains("Tank expected")
    );
    assert!(message("debug.setmetatable(tank, getmetatable(io.stdin)) tank:read()").contains("bad self"));
}

#[test]
fn a_borrowed_value_outlives_the_erasure_of_its_stack_slot() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let factory = drops.clone();
    let make = lua.create_function(move |_, ()| Ok(tank(&factory)))?;
    let script = "return (...)():reading(function() debug.setlocal(2, 1, nil) collectgarbage() end)";
    assert_eq!(lua.load(script).call::<usize>(make)?, 0);
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 1);
    Ok(())
}

#[test]
fn a_value_in_use_cannot_be_taken_or_borrowed_mutably() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let userdata = lua.create_userdata(tank(&drops))?;
    userdata.with(&mut lua, |lua, _: &Tank| {
        assert!(userdata.take::<Tank>(lua).is_err() && userdata.borrow_mut::<Tank>(lua).is_err());
        userdata.borrow::<Tank>(lua).map(drop)
    })?;
    drop(userdata.take::<Tank>(&mut lua)?);
    assert_eq!(userdata.get::<i64>(&mut lua, "fuel").unwrap_err().to_string(), "this Tank no longer exists");
    drop(lua);
    assert_eq!(drops.count(), 1);
    Ok(())
}

#[test]
fn a_scope_takes_back_its_loans_even_in_a_panic() -> Result<()> {
    let mut lua = stressed();
    let drops = Drops::default();
    let mut lent = tank(&drops);
    let shown = tank(&drops);
    let captured = drops.token();
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        lua.scope(|lua, scope| -> Result<()> {
            let loans = (
                scope.create_userdata_mut(lua, &mut lent)?,
                scope.create_userdata_ref(lua, &shown)?,
                scope.create_function(lua, move |_, ()| Ok(captured.0.count()))?,
            );
            assert!(loans.0.take::<Tank>(lua).is_err() && loans.1.set(lua, "fuel", 0).is_err());
            lua.load("lent, shown, count = ...; lent.fuel = shown.fuel * 2 + count()").call::<()>(loans)?;
            std::panic::resume_unwind(Box::new(()))
        })
    }));
    assert!(outcome.is_err());
    assert_eq!((lent.fuel, drops.count()), (20, 1));
    for code in ["lent.fuel = 1", "x = shown.fuel", "count()"] {
        assert_eq!(lua.load(code).exec().unwrap_err().kind(), ErrorKind::Borrow, "{code}");
    }
    Ok(())
}

#[test]
fn a_scope_lends_only_to_its_own_state() {
    let mut lua = stressed();
    let mut other = stressed();
    let result = lua.scope(|_, scope| scope.create_function(&mut other, |_, ()| Ok(())));
    assert_eq!(result.unwrap_err().kind(), ErrorKind::WrongState);
}
