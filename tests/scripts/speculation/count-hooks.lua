-- Code stays compiled under a count hook, whose count is then approximate.
local function count_events(count, work)
  local events = 0
  debug.sethook(function() events = events + 1 end, "", count)
  local result = work()
  debug.sethook()
  return events, result
end

local function add(a, b) return a + b end
local function work()
  local sum = 0
  for i = 1, 100000 do sum = add(sum, i % 7) end
  return sum
end
local exact = count_events(50, work) * 50
for _, count in ipairs({ 100, 1000, 10000 }) do
  local events, sum = count_events(count, work)
  print(count, sum, math.abs(events * count / exact - 1) < 0.25)
end

-- Nothing that runs for ever escapes the hook.
local function recurse(n) return recurse(n + 1) end
for _, spin in ipairs({
  function() while true do end end,
  function() ::again:: goto again end,
  function() for _ in math.abs, 1 do end end,
  function() return recurse(1) end,
}) do
  local thread, left = coroutine.create(spin), 200
  debug.sethook(thread, function()
    left = left - 1
    if left == 0 then error("enough", 0) end
  end, "", 1000)
  print(coroutine.resume(thread))
end

-- An exact hook that is set later sees every line.
local lines = 0
debug.sethook(function() debug.sethook(function() lines = lines + 1 end, "l") end, "", 1000)
for i = 1, 5000 do
  add(i, i)
end
debug.sethook()
print(lines > 14000)
