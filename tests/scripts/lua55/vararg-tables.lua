-- flags: --lua=5.5
-- A named vararg is a table, which is made only if the function needs a real one.
local function read(key, ...t) return t[key] end
for _, key in ipairs { 1, 2, 3, 4, 0, -1, "n", "x", 2.0, 1.5, true, math.maxinteger } do
  print(key, read(key, "a", nil, "c"))
end
print(read(nil), read(0 / 0), read("n"))

local function change(...t) t[1], t.n = "first", t.n + 1 return ... end
print(change(1, 2))
local function escape(...t) return t end
print(escape(1, nil).n, escape() == escape())
local function capture(...t) return function() return t.n, t[t.n] end end
print(capture(7, 8, 9)())
local function resize(n, ...t) t.n = n return select("#", ...) end
for _, n in ipairs { 0, 5, -1, 1.0, "1", 1 << 40 } do print(pcall(resize, n, 1, 2)) end
print((function(..._ENV) return n end)(1, 2, 3))

local function total(...t)
  local sum = 0
  for i = 1, t.n do sum = sum + t[i] end
  return sum
end
local sum = 0
local function run()
  for i = 1, 20000 do sum = sum + total(i, 2, 3) + total(table.unpack(arg, 1, 0)) end
end
run()
collectgarbage("stop")
local before = collectgarbage("count")
run()
print(sum, collectgarbage("count") - before < 200)
collectgarbage("restart")
print(pcall(total, 1, {}))
