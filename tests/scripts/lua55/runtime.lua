-- flags: --lua=5.5
-- What the virtual machine and the libraries do otherwise than in Lua 5.4.
print(_VERSION, 0.1 + 0.2, 1 / 3, 0.1, 1e15, 2 ^ 53, -0.0, 1e100 .. "")
print(pcall(error))
print(pcall(function() return setmetatable({}, { __lt = function() return true end }) <= {} end))
print(select("#", pairs {}), math.pow, math.frexp(8))
print(utf8.offset("aÜ€", 2)) print(utf8.offset("aÜ€", -1)) print(utf8.offset("abc", 4))
print(#table.create(100, 100), pcall(table.create, -1))
print(collectgarbage("param", "pause", 300), collectgarbage("param", "pause"), pcall(collectgarbage, "setpause", 1))
print(pcall(load, "", "", "B"))

do local _ <close> = setmetatable({}, { __close = function(...) print("closed with", select("#", ...)) end }) end

local chain = function(...) return debug.getinfo(1, "t").extraargs, select("#", ...) end
for links = 1, 16 do
  chain = setmetatable({}, { __call = chain })
  if links % 5 <= 1 then print(pcall(chain)) end
end

local quitter = coroutine.create(function()
  local _ <close> = setmetatable({}, { __close = function() print("left") end })
  print(pcall(coroutine.close))
  print("not reached")
end)
print(coroutine.resume(quitter))
print(coroutine.status(quitter), pcall(coroutine.close))

-- A few sparse keys do not make a length that no loop could reach.
local sparse = {}
for power = 61, 0, -1 do sparse[1 << power] = true end
print(#sparse < 1000, sparse[#sparse], sparse[#sparse + 1])

local lines = {}
debug.sethook(function(_, line) lines[#lines + 1] = line end, "l")
for _ = 1, 2 do
  if
    lines
  then
    break
  end
end
debug.sethook()
print(table.concat(lines, " "))
