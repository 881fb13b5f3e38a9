//! Memory that a userdata holds outside the state.

use crate::call_limits::limited;
use perilune::*;

/// It only claims to hold that much.
struct Blob(usize);

impl UserData for Blob {
    fn register(members: &mut UserDataMembers<Self>) {
        members.set_external_memory(|blob| blob.0);
        members.add_constructor(Blob);
        members.bind("resize", |blob: &mut Blob, size: usize| blob.0 = size);
    }
}

pub fn with_blobs(builder: Builder) -> Result<Lua> {
    let mut lua = builder.build()?;
    let class = lua.class::<Blob>()?;
    lua.set_global("Blob", class)?;
    Ok(lua)
}

#[test]
fn external_memory_counts_while_its_value_is_in_the_state() -> Result<()> {
    let mut lua = with_blobs(Lua::builder().gc_stress())?;
    let megabytes = |lua: &mut State| lua.collect_garbage().map(|()| lua.used_memory() >> 20);
    let (a, b): (AnyUserData, AnyUserData) = lua.load("Blob(5 << 20), Blob(3 << 20)").eval()?;
    assert_eq!(megabytes(&mut lua)?, 8);
    a.call_method::<()>(&mut lua, "resize", 1 << 20)?;
    b.with_mut(&mut lua, |_, blob: &mut Blob| Ok(std::mem::replace(&mut blob.0, 9 << 20)))?;
    assert_eq!(megabytes(&mut lua)?, 10);
    a.take::<Blob>(&mut lua)?;
    assert_eq!(megabytes(&mut lua)?, 9);
    drop(b);
    assert_eq!(megabytes(&mut lua)?, 0);
    assert_eq!(lua.create_userdata(Blob(usize::MAX)).unwrap_err().kind(), ErrorKind::Memory);
    Ok(())
}

#[test]
fn external_memory_paces_the_collector_and_meets_the_limit() -> Result<()> {
    let mut lua = with_blobs(Lua::builder())?;
    let churn = "local ring = {} for i = 1, 2000 do ring[i % 4] = Blob(1 << 20) end";
    let (result, usage) = limited(&mut lua, Limits::default(), churn);
    assert!(result.is_ok() && usage.peak_memory < 100 << 20, "{usage:?}");
    let mut lua = with_blobs(Lua::builder().memory_limit(8 << 20))?;
    lua.load(churn).exec()?;
    for script in [
        "local t = {} for i = 1, 9 do t[i] = Blob(1 << 20) end",
        "local b = Blob(1) pcall(b.resize, b, 9 << 20)",
    ] {
        assert_eq!(lua.load(script).exec().unwrap_err().kind(), ErrorKind::Stopped(Stop::Memory));
    }
    lua.load(churn).exec()
}
