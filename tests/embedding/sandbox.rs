//! What a script in the sandbox can reach.

use perilune::*;

fn sandbox() -> Lua {
    Lua::builder().sandbox().build().unwrap()
}

#[test]
fn nothing_reachable_touches_the_system() -> Result<()> {
    let reachable = "local seen, names = {}, {}
        local function walk(value)
            if type(value) ~= 'table' or seen[value] then return end
            seen[value] = true
            walk(getmetatable(value))
            for key, field in pairs(value) do names[#names + 1] = tostring(key) walk(field) end
        end
        walk(_G) walk(getmetatable(''))
        return names";
    let names: Vec<String> = sandbox().load(reachable).call(())?;
    let forbidden = "io debug dofile loadfile loadlib searchpath path cpath dump execute exit getenv rename setlocale tmpname";
    assert!(names.iter().all(|name| !forbidden.split(' ').any(|word| word == name)), "{names:?}");
    assert_eq!(sandbox().load("os.remove").eval::<Value>()?, Value::Nil);
    assert!(
        ["require", "gsub", "time", "wrap", "codes"].iter().all(|name| names.contains(&name.to_string()))
    );
    Ok(())
}

#[test]
fn asking_for_more_libraries_does_not_open_a_sandbox() -> Result<()> {
    let mut lua = Lua::builder().sandbox().libraries([Library::Io, Library::Debug, Library::Math]).build()?;
    assert!(lua.load("math and not (io or debug or string)").eval::<bool>()?);
    Ok(())
}

#[test]
fn scripts_cannot_load_binary_chunks() -> Result<()> {
    let mut lua = sandbox();
    let chunk = lua.load("return 1").into_function()?.dump(&lua, false)?;
    let chunk = lua.create_string(chunk)?;
    for attempt in ["load(...)", "load(..., 'x', 'b')", "load(string.gmatch(..., '.'))"] {
        let (function, message): (Option<Function>, String) =
            lua.load(format!("return {attempt}")).call(&chunk)?;
        assert!(function.is_none() && message.contains("binary chunk"), "{message}");
    }
    Ok(())
}

#[test]
fn require_finds_the_hosts_modules_and_no_files() -> Result<()> {
    let mut lua = sandbox();
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("secret.lua"), "return 1")?;
    let attempt = "package.path = ... .. '/?.lua' return pcall(require, 'secret')";
    assert!(Lua::new()?.load(attempt).call::<bool>(folder.path().to_str())?);
    assert!(!lua.load(attempt).call::<bool>(folder.path().to_str())?);
    lua.register_module("answer", 42)?;
    assert_eq!(lua.load("require 'answer'").eval::<i64>()?, 42);
    Ok(())
}

#[test]
fn c_modules_are_off_unless_asked_for() -> Result<()> {
    let (function, _, stage): (Value, Value, String) =
        Lua::new()?.load("package.loadlib('libm.so.6', 'cos')").eval()?;
    assert_eq!((function, stage.as_str()), (Value::Nil, "absent"));
    Ok(())
}
