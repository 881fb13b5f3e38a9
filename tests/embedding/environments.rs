//! Environments, which keep the tenants of one state apart.

use crate::external_memory::with_blobs;
use crate::stressed;
use perilune::*;

#[test]
fn no_tenant_changes_what_another_sees() -> Result<()> {
    let mut lua = Lua::builder().sandbox().jit(JitMode::Eager).gc_stress().build()?;
    lua.load(
        "config = {limits = {size = 1}, 'a', 'b'} package.preload.shared = function() return {count = 1} end",
    )
    .exec()?;
    let hostile = lua.create_environment()?;
    let victim = lua.create_environment()?;
    let refused = [
        "string.upper = nil",
        "config.limits.size = 2",
        "_G.config.limits.size = 2",
        "table.insert(config, 'c')",
        "for _, v in pairs(config) do if type(v) == 'table' then v.size = 2 end end",
        "getmetatable('').__index.upper = nil",
        "getmetatable('').__index = {}",
        "getmetatable(string).__index.upper = nil",
        "setmetatable(string, {})",
        "require('shared').count = 2",
        "require('string').upper = nil",
        "require('package').loaded.shared = nil",
        "load('string.upper = nil')()",
        "collectgarbage('stop')",
        "setmetatable({}, {__gc = print})",
    ];
    for script in refused {
        assert!(lua.load(script).set_environment(&hostile).exec().is_err(), "{script}");
    }
    let private =
        "rawset(string, 'upper', error) rawset(config.limits, 'size', 2) load('x = 1')() require('_G').y = 1
        print, math = nil assert(x + y == 2)";
    lua.load(private).set_environment(&hostile).exec()?;
    let intact =
        "assert(string.upper('a') == 'A' and ('a'):upper() == 'A' and math.pi and print and not (x or y))
        assert(config.limits.size == 1 and table.concat(config) == 'ab' and require('shared').count == 1)";
    lua.load(intact).set_environment(&victim).exec()?;
    lua.load(intact).exec()
}

#[test]
fn an_environment_runs_ordinary_scripts_and_is_collected() -> Result<()> {
    let mut lua = with_blobs(Lua::builder().sandbox())?;
    let script = "local Point = {} Point.__index = Point
        local names = {} for name in pairs(table) do names[#names + 1] = name end
        assert(#names == 7 and getmetatable(setmetatable({}, Point)) == Point and _G._G == _G and string == require('string'))
        assert(load('return z', 'chunk', 'b', {z = 1})() == 1 and load('return print')() == print)
        kept = Blob(10 << 20)";
    let environment = lua.create_environment()?;
    lua.load(script).set_environment(&environment).exec()?;
    let error =
        lua.load("\nmath.pi = 3").set_name("=tenant").set_environment(&environment).exec().unwrap_err();
    assert_eq!(error.to_string(), "tenant:2: attempt to modify a read-only table (field 'pi')");
    drop(environment);
    lua.collect_garbage()?;
    assert!(lua.used_memory() < 1 << 20);
    let bare = Lua::builder().libraries([]).build()?.create_environment();
    assert_eq!(bare.unwrap_err().kind(), ErrorKind::Configuration);
    stressed().create_environment().map(drop)
}
