-- flags: --max-memory=24M
-- The executed form of functions that ran once is dropped, and made again when they are called after all.
local functions, record = {}, {a = 1, b = 2}
local body = ("sum = sum + t.a * t.b "):rep(40)
for i = 1, 4000 do
  functions[i] = load("local t, sum = ..., " .. i .. " " .. body .. "return sum", "=rule")
  functions[i](record)
end

-- One that has a frame keeps its form, however long it waits.
local waiting = coroutine.wrap(function(text)
  local first = text .. "!"
  return first, coroutine.yield() .. "?"
end)
waiting("before")
for _ = 1, 3 do collectgarbage() end
print(waiting("after"))

record.b = 3
for i = 1, #functions, 100 do assert(functions[i](record) == i + 120) end
print(#functions)
