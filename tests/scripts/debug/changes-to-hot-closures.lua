-- Compiled code sees what the debug library does to upvalues and locals, in whatever order it does it.
local TURNS = 3000
local function total(f, between)
  local sum = 0
  for i = 1, TURNS do
    between(i)
    sum = sum + f()
  end
  return sum
end
local function nothing() end
-- Each case gets code of its own, so that it does not teach the compiler about the next.
local function reader(value)
  return load([[
    local x, turns = ...
    return function() return x end, function(between)
      local sum = 0
      for _ = 1, turns do between() sum = sum + x end
      return sum
    end]])(value, TURNS)
end
local function writer() return load("local n = 0 return function() n = n + 1 end")() end

local changes = {
  set = function(get) debug.setupvalue(get, 1, 5) end,
  adopt = function(get) debug.upvaluejoin(get, 1, (reader(7)), 1) end,
  lend = function(get, bump) debug.upvaluejoin(bump, 1, get, 1) end,
  borrow = function(get, bump) debug.upvaluejoin(get, 1, bump, 1) end,
}
local names = { "set", "adopt", "lend", "borrow" }

-- A variable that is still open, and that its own function reads.
local open_case = [[
  local turns, bump, first, second = ...
  local x, sum = 1, 0
  local function get() return x end
  for _ = 1, turns do get() end
  first(get, bump)
  second(get, bump)
  for _ = 1, turns do bump() sum = sum + x end
  return sum, x, get()]]
for _, first in ipairs(names) do
  for _, second in ipairs(names) do
    print(first, second, load(open_case)(TURNS, writer(), changes[first], changes[second]))
  end
end

-- One that has been closed.
for _, first in ipairs(names) do
  for _, second in ipairs(names) do
    local bump, get, add_up = writer(), reader(1)
    local sums = { total(get, nothing), add_up(nothing) }
    for _, name in ipairs({ first, second }) do
      changes[name](get, bump)
      sums[#sums + 1] = total(get, bump)
      sums[#sums + 1] = add_up(bump)
    end
    print(first, second, table.unpack(sums))
  end
end

-- A local that is never assigned, changed from a callee while a closure has it open.
local function frame()
  local x = 1
  local function get() return x end
  return total(get, function(i)
    if i % 1000 == 0 then debug.setlocal(3, 1, i) end
  end) + x
end
print(frame(), frame())

-- The same from outside, in a suspended coroutine.
local co = coroutine.create(function()
  local x = 1
  local function get() return x end
  while true do coroutine.yield(total(get, nothing), x) end
end)
for value = 2, 4 do
  print(coroutine.resume(co))
  debug.setlocal(co, 1, 1, value)
end

-- An upvalue that is still open, set through the closure and read as a local.
local function open()
  local x, sum = 1, 0
  local function get() return x end
  for i = 1, TURNS do
    if i % 1000 == 0 then debug.setupvalue(get, 1, i) end
    sum = sum + x
  end
  return sum
end
print(open(), open())
