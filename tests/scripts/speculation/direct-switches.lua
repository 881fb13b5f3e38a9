-- Coroutines that compiled code resumes: yields at depth, odd numbers of values, errors and collections.
local function walk(depth, label)
  if depth == 0 then return coroutine.yield(label) or 0 end
  local kept = { label + 0.5 }
  local left = walk(depth - 1, label * 2)
  return left + walk(depth - 1, label * 2 + 1) + kept[1]
end
local walker, sum = coroutine.create(walk), 0
local _, value = coroutine.resume(walker, 10, 1)
for i = 1, math.huge do
  sum = sum + value
  if coroutine.status(walker) == "dead" then break end
  if i % 200 == 0 then collectgarbage() end
  if i == 700 then print(select(2, debug.traceback(walker):gsub("walk", ""))) end
  if i == 800 then print(debug.getlocal(walker, 3, 2)) end
  _, value = coroutine.resume(walker, i ~= 900 and i or nil)
end
print(sum)

local function counted(...) return select("#", ...), ... end
local echo = coroutine.wrap(function()
  for i = 1, 1000 do
    if i < 900 then coroutine.yield(i) else coroutine.yield(counted(coroutine.yield())) end
  end
end)
for i = 1, 906 do
  local a, b, c = echo(table.unpack({ "x", "y", "z" }, 1, i < 900 and 1 or i % 4))
  if i >= 899 then print(a, b, c) end
end

-- A chain, in which an error passes through each link and closes it.
local function link(source, name)
  return coroutine.wrap(function()
    local guard <close> = setmetatable({}, { __close = function(_, problem) print(name, problem.at) end })
    while true do coroutine.yield(source() + 1) end
  end)
end
local made = 0
local chain = link(link(function()
  made = made + 1
  if made == 700 then error({ at = made }) end
  return made
end, "inner"), "outer")
sum = 0
print(select(2, pcall(function() while true do sum = sum + chain() end end)).at, sum)
print(pcall(chain))

-- Brief ones, and some that cannot be resumed.
local function brief(a) return a + coroutine.yield(a) end
for i = 1, 600 do
  local co = i == 550 and coroutine.running() or coroutine.create(i == 560 and math.abs or brief)
  local first, a = coroutine.resume(co, i)
  local second, b = coroutine.resume(co, i == 570 and 0.5 or 2)
  if i >= 550 and i % 10 == 0 then print(first, a, second, b, coroutine.status(co)) end
end
