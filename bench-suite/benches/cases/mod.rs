//! Small pieces of work, each for one part of the runtime. All but the last are interpreted, so that
//! the part is measured and not what the JIT makes of the loop around it.

use perilune::{JitMode, Lua};

/// The name of each case, code that runs once, and code that is measured.
pub const CASES: [(&str, &str, &str); 13] = [
    (
        "compiler/functions",
        "local source = ('function M.f(t, n) for i = 1, n do t[i] = {x = i * 2, \"s\" .. i} end end\\n'):rep(500)",
        "assert(load(source))",
    ),
    (
        "compiler/data",
        "local source = 'return {' .. ('{id = 12345, name = \"moon\", mass = 7.3e22},'):rep(2000) .. '}'",
        "assert(load(source))",
    ),
    ("tables/append", "", "local t = {} for i = 1, 1e4 do t[#t + 1] = i end"),
    ("tables/records", "", "for i = 1, 1e4 do local t = {x = i} t.y = t.x end"),
    (
        "tables/hash",
        "local keys = {} for i = 1, 1e4 do keys[i] = 'key' .. i end",
        "local t, sum = {}, 0 for i, key in ipairs(keys) do t[key] = i end
         for _, i in pairs(t) do sum = sum + i end assert(sum == 50005000)",
    ),
    ("tables/sort", "", "local t = {} for i = 1, 1e4 do t[i] = i * 7919 % 10007 end table.sort(t)"),
    ("strings/concatenate", "", "for i = 1, 1e4 do local s = 'key' .. i end"),
    ("strings/format", "", "for i = 1, 1e4 do string.format('%d: %.2f %s', i, i / 7, 'moon') end"),
    (
        "strings/patterns",
        "local text = ('name = value; '):rep(5000)",
        "assert(select(2, text:gsub('(%w+) = (%w+)', '%2 = %1')) == 5000)",
    ),
    ("collector/garbage", "", "for i = 1, 1e5 do local t = {i} end"),
    (
        "collector/old-to-young",
        "local old = {} for i = 1, 1e5 do old[i] = {} end",
        "for i = 1, 1e5 do old[i] = {} end",
    ),
    (
        "collector/full",
        "local live = {} for i = 1, 1e5 do live[i] = {{}} end",
        "collectgarbage() return live",
    ),
    // Each run loads a new function, which runs just long enough to be compiled.
    (
        "jit/latency",
        "local source = 'local p = {x = 0, y = 1} for i = 1, 10 do '
           .. ('if p.x < i then p.x = p.x + p.y * i else p.y = (p.y + i) % 1000 end '):rep(20) .. 'end'",
        "load(source)()",
    ),
];

/// Sets up a case, and gives what runs it once.
pub fn prepare(case: &str) -> impl FnMut() + use<> {
    let (_, setup, work) = CASES.iter().find(|(name, ..)| *name == case).expect("a known case");
    let mode = if case.starts_with("jit/") { JitMode::Eager } else { JitMode::Off };
    let mut lua = Lua::builder().jit(mode).build().unwrap();
    let source = format!("{setup}\nreturn function() {work} end");
    let chunk = lua.load(&source).into_function().unwrap();
    let function: perilune::Function = chunk.call(&mut lua, ()).unwrap();
    move || function.call::<()>(&mut lua, ()).unwrap()
}
