-- Protects coroutines that are suspended in compiled code: resumed from other depths, inspected,
-- changed, hooked, closed and collected while they wait.
local N = 8000

-- Recursion that is not inlined gives several native frames, and tail calls replace some of them.
local function descend(depth, value, half)
  if depth == 0 then return coroutine.yield(value) + half end
  if depth % 3 == 0 then return descend(depth - 1, value + 1, half) end
  local box = {value, half}
  local got = descend(depth - 1, value + 1, half + 0.5)
  if depth % 4 == 1 then return descend(0, got + box[1], box[2]) end
  return got + box[1] - box[2]
end

local function beneath(depth, f, ...)
  if depth == 0 then return f(...) end
  return (select(2, assert(pcall(beneath, depth - 1, f, ...)))) + 0
end

for _, deepest in ipairs {1, 6, 60} do
  local step, sum = coroutine.wrap(function()
    for i = 1, math.huge do coroutine.yield(descend(i % deepest, i, 0.25)) end
  end), 0
  for i = 1, N do sum = sum + beneath(i % 7, step, i % 5) end
  print("depths", deepest, sum)
end

-- Each scenario makes a coroutine hot, and then does something to it between two resumes.
local function scenario(name, disturb)
  local make = assert(load [[
    local scale, log = 2, {}
    local function wait(i, pair)
      local reply, extra = coroutine.yield(i, pair[1])
      return reply * scale + (extra or 0) + pair[2]
    end
    return function()
      local guard <close> = setmetatable({}, {__close = function(_, e) log[1] = e or "closed" end})
      local total, count = 0.0, 0
      log.bump = function() count = count + 1000 end
      for i = 1, math.huge do
        total = total + wait(i, {total, 0.5}) + OFFSET
        count = count + 1
        log.count = count
      end
    end, log, wait
  ]])
  OFFSET = 1
  local body, log, wait = make()
  local co = coroutine.create(body)
  for i = 1, N do assert(coroutine.resume(co, i)) end
  local seen = disturb(co, log, wait)
  coroutine.resume(co, 1)
  local ok, i, total = coroutine.resume(co, 2)
  print(name, seen, ok, ok and i or i:match "%a+ %a+ %a+", total, log.count, log[1] and "closed")
end

scenario("nothing", function() end)
scenario("collected", function() collectgarbage() end)
scenario("traceback", function(co) return select(2, debug.traceback(co):gsub("\n", "")) end)
scenario("line", function(co) return debug.getinfo(co, 1, "l").currentline end)
scenario("local read", function(co) return select(2, debug.getlocal(co, 1, 2))[2] end)
scenario("local set", function(co) return debug.setlocal(co, 2, 2, -1) end)
scenario("shared variable", function(_, log) log.bump() end)
scenario("global", function() OFFSET = 0.25 end)
scenario("upvalue", function(_, _, wait) return debug.setupvalue(wait, 2, 10) end)
scenario("other type", function(co) return (coroutine.resume(co, "3", 0.5)) end)
scenario("error", function(co) return (coroutine.resume(co)) end)
scenario("many values", function(co) return (coroutine.resume(co, 1, 2, table.unpack({}, 1, 5000))) end)
scenario("closed", function(co) return coroutine.close(co) end)
scenario("hook", function(co)
  local events = {}
  debug.sethook(co, function(event, line) events[#events + 1] = line or event end, "crl")
  coroutine.resume(co, 1)
  debug.sethook(co)
  return table.concat(events, " ")
end)

-- What only a suspended frame holds stays alive, and dies with the coroutine.
do
  local weak = setmetatable({}, {__mode = "v"})
  local step = coroutine.wrap(function()
    for i = 1, math.huge do
      local own = {i}
      weak[1] = own
      coroutine.yield()
      own[1] = 0
    end
  end)
  for _ = 1, N do step() end
  collectgarbage()
  print("held", weak[1][1])
  for _ = 1, 10 do step() end
  step = nil
  collectgarbage()
  print("dropped", weak[1])
end

-- Every number of values goes both ways, through `pcall` too.
do
  local echo, sum = coroutine.wrap(function(...)
    local count = select("#", ...)
    while true do
      count = select("#", pcall(coroutine.yield, count, table.unpack({}, 1, count % 6)))
    end
  end), 0
  for i = 1, N do sum = sum + select("#", echo(table.unpack({}, 1, i % 40))) * echo() end
  print("counts", sum)
end

-- Many wait at once, in frames of different sizes.
do
  local tasks, sum = {}, 0
  for id = 1, 300 do
    tasks[id] = coroutine.wrap(function()
      for turn = 1, math.huge do descend((id + turn) % 5, id, turn) end
    end)
  end
  for turn = 1, 40 do
    for id = 1, #tasks do sum = sum + tasks[(id * 7 + turn) % #tasks + 1](turn) end
  end
  print("many", sum)
end

-- Code that is hot in a coroutine may not yield elsewhere.
print(pcall(descend, 2, 1, 1))
print(coroutine.wrap(function() return pcall(string.gsub, "x", ".", function() descend(2, 1, 1) end) end)())

-- When collections keep coming between a yield and its resume, the code is replaced as it runs.
do
  local tasks, sum = {}, 0
  for id = 1, 20000 do
    tasks[id] = coroutine.wrap(function()
      for turn = 1, math.huge do descend(id % 3, id, turn) end
    end)
  end
  for turn = 1, 32 do
    for id = 1, #tasks do sum = sum + tasks[id](turn) end
    collectgarbage("step")
  end
  print("collected between", sum)
end
