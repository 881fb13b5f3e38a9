//! The libraries' tables, which states share until they change them.

use perilune::*;

/// Every way to write to the table `t`. Each is run hot, and after one of its keys has become volatile.
const CHANGES: [&str; 9] = [
    "t[key] = i",
    "t.len, t.floor, t.concat = i, i, i",
    "t.fresh = i",
    "rawset(t, key, i)",
    "t[key] = nil",
    "setmetatable(t, {}) setmetatable(t, {}) t[key] = i",
    "for j = 1, 40 do t[j] = j end t[key] = i",
    "table.move({1, 2}, 1, 2, 1, t) t.len = i",
    "setmetatable(t, {__mode = 'v'}) t[key] = {}",
];

const DESCRIBE: &str = "
    local lines = {}
    for _, t in ipairs {string, math, table, os, coroutine} do
      for key, value in pairs(t) do lines[#lines + 1] = key .. ' ' .. tostring(value) end
    end
    return table.concat(lines, ', ')";

fn new_state(engine: &Engine, mode: JitMode) -> Result<Lua> {
    Lua::builder().engine(engine).jit(mode).build()
}

#[test]
fn a_change_to_a_library_stays_in_its_state() -> Result<()> {
    let engine = Engine::new();
    let mut witness = new_state(&engine, JitMode::Off)?;
    let pristine: String = witness.load(DESCRIBE).eval()?;
    for mode in [JitMode::Off, JitMode::Sync, JitMode::Eager] {
        for change in CHANGES {
            let source = format!(
                "local function change(t, key, i) {change} end
                local function contents(t)
                  local sum = 0
                  for _, value in next, t do sum = sum + (type(value) == 'number' and value % 1000 or 0.25) end
                  return sum
                end
                for i = 1, 300 do change(_G, 'len', i) change({{len = 1}}, 'len', i) end
                for t, key in pairs {{[string] = 'len', [math] = 'floor', [os] = 'time'}} do
                  local copy = {{}}
                  for key, value in pairs(t) do copy[key] = value end
                  for i = 1, 300 do change(t, key, i) change(copy, key, i) end
                  t.huge, copy.huge = nil, nil
                  assert(contents(t) == contents(copy))
                end"
            );
            new_state(&engine, mode)?.load(&source).exec()?;
            assert_eq!(witness.load(DESCRIBE).eval::<String>()?, pristine, "{change}");
        }
    }
    Ok(())
}

#[test]
fn compiled_code_sees_the_first_change_to_a_library() -> Result<()> {
    let source = "
        local function sum(at)
          local total = 0
          for i = 1, 2000 do
            if i == at then rawset(math, 'abs', function() return 0 end) end
            total = total + math.abs(-1)
          end
          return total
        end
        return sum(0) + sum(1501)";
    let engine = Engine::new();
    let mut states = [new_state(&engine, JitMode::Sync)?, new_state(&engine, JitMode::Eager)?];
    for lua in &mut states {
        assert_eq!(lua.load(source).eval::<i64>()?, 3500);
    }
    Ok(())
}

#[test]
fn a_library_takes_little_memory_until_it_is_changed() -> Result<()> {
    let size = |libraries: &[Library]| -> Result<usize> {
        let mut lua = Lua::builder().libraries(libraries.iter().copied()).build()?;
        lua.collect_garbage()?;
        Ok(lua.used_memory())
    };
    // These have over sixty functions, and a function's name alone would take 32 bytes.
    let more =
        size(&[Library::Base, Library::Math, Library::Table, Library::Debug])? - size(&[Library::Base])?;
    assert!(more < 600, "{more}");
    Ok(())
}
