//! Loading scripts from files.

use crate::stressed;
use perilune::*;

#[test]
fn files_load_as_people_save_them() -> Result<()> {
    let mut lua = stressed();
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("saved.lua");
    std::fs::write(&path, b"\xef\xbb\xbf#!/usr/bin/lua\r\nreturn debug.getinfo(1).currentline")?;
    assert_eq!(lua.load_file(&path).call::<i64>(())?, 2);
    assert_eq!(lua.load_file(folder.path()).exec().unwrap_err().kind(), ErrorKind::File);
    Ok(())
}

#[test]
fn a_file_larger_than_the_memory_limit_loads() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("data.lua");
    let rows = format!("7, --{}\r\n", "-".repeat(400)).repeat(30_000);
    let mut lua = Lua::builder().memory_limit(4 << 20).build()?;
    std::fs::write(&path, format!("#!/usr/bin/lua\nreturn #{{{rows}}}"))?;
    assert_eq!(lua.load_file(&path).call::<i64>(())?, 30_000);
    // This is read twice: as an expression, and then as statements.
    assert_eq!(lua.load_file(&path).eval::<i64>()?, 30_000);
    let dofile = lua.load("return dofile(...)").into_function()?;
    assert_eq!(dofile.call::<i64>(&mut lua, path.to_str())?, 30_000);
    std::fs::write(&path, format!("return {{{rows} 1 2}}"))?;
    let message = lua.load_file(&path).set_name("=data").exec().unwrap_err().to_string();
    assert_eq!(message, "data:30001: '}' expected (to close '{' at line 1) near '2'");
    Ok(())
}
