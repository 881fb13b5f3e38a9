-- Protects what a comparator can see once it is hot, and the sort's loop is a Lua function into which it
-- is inlined: that function has no level, line, name or hook, and keeps nothing alive.
local list, action, countdown

local function less(a, b)
  countdown = countdown - 1
  if countdown == 0 then action() end
  return a < b
end

local function sort(length, calls)
  list, countdown = {}, calls
  for i = 1, length do list[i] = i * 37 % 101 end
  table.sort(list, less)
end

-- Runs `what` in the 30th comparison of a sort whose comparator is hot.
local function during(what, run, ...)
  for _ = 1, 30 do sort(200, -1) end
  action = what
  return (run or pcall)(function() sort(40, 30) end, ...)
end

local function above_xpcall(traceback) return (traceback:gsub("\n[^\n]*'xpcall'.*", "")) end

print(during(function()
  for level = 1, 5 do
    local info = debug.getinfo(level, "Slnf")
    print(level, info.what, info.short_src, info.currentline, info.namewhat, info.name, info.func == table.sort)
  end
  print(debug.getlocal(3, 1), select(2, debug.getlocal(3, 1)) == list, debug.getlocal(4, 1))
end))

for level = 1, 4 do print(during(function() error("level " .. level, level) end)) end
print(above_xpcall(select(2, during(function() error("traced") end, xpcall, debug.traceback))))
print(during(function() for i = 1, 40 do list[i] = {} end end))

-- The count of skipped levels leaves the loop out too.
local function nest(depth)
  if depth == 0 then return print((debug.traceback():gsub("(skipping %d+ levels%)).*", "%1"))) end
  table.sort({1, 2}, function() nest(depth - 1) end)
end
coroutine.wrap(function()
  for _ = 1, 1000 do table.sort({1, 2}, function() end) end
  during(function() nest(10) end)
end)()

-- Errors and metamethods of the accesses to the list.
local function hollow(metatable)
  return function()
    for i = 1, 40 do list[i] = nil end
    setmetatable(list, metatable)
  end
end
print(during(hollow {__index = 5}))
print(during(hollow {__index = function() error("read", 2) end}))
print(during(hollow {__index = function() error(debug.getinfo(1, "n").name or "no name", 0) end}))
print(during(hollow {__index = string.rep}))
print(above_xpcall(select(2, during(hollow {__index = 5}, xpcall, debug.traceback))))

-- Yields, and the frames of a coroutine that has died in a sort.
local thread
local function resume(body) thread = coroutine.create(body); return coroutine.resume(thread) end
print(during(function() print(coroutine.isyieldable()); coroutine.yield() end, resume))
print(debug.traceback(thread))
print(debug.getinfo(thread, 3, "f").func == table.sort, debug.getinfo(thread, 4, "l").currentline)

-- Hooks that are set in the middle of a split.
for _, mask in ipairs {{"cr"}, {"l"}, {"", 1}} do
  local counts, keys = {}, {}
  local function hook(event, line)
    local info = debug.getinfo(2, "S")
    local key = event .. " " .. info.short_src .. ":" .. (line or event == "count" and "any" or info.linedefined)
    if not counts[key] then keys[#keys + 1] = key end
    counts[key] = (counts[key] or 0) + 1
  end
  during(function() debug.sethook(hook, mask[1], mask[2]) end)
  debug.sethook()
  for _, key in ipairs(keys) do print(key, mask[2] and "some" or counts[key]) end
end

-- The comparator, its upvalues and the list can all be collected afterwards.
local weak = setmetatable({}, {__mode = "k"})
local function sort_and_drop()
  local keys, items = {}, {}
  for i = 1, 250 do keys[i], items[i] = i * 37 % 101, {i} end
  local compare = load("local keys = ... return function(a, b) return keys[a[1]] < keys[b[1]] end")(keys)
  for _ = 1, 20 do table.sort(items, compare) end
  weak[keys], weak[items], weak[items[1]], weak[compare] = true, true, true, true
end
sort_and_drop()
collectgarbage()
collectgarbage()
print("left alive", next(weak))

-- A comparator that sorts without end overflows as any callback does.
local function endless() table.sort({1, 2}, endless) end
for _ = 1, 10 do assert(select(2, pcall(endless)):find("stack overflow")) end
