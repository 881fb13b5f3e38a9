-- What arrives when a value is sent. PUC Lua has no such module.
local workers = require "perilune.workers"
local channel = workers.channel(1)
local function copy(value)
  assert(channel:send(value))
  return (channel:receive())
end

print(copy(false), copy(math.mininteger), copy(-0.0), copy(2^53), copy("a\0b") == "a\0b", copy(""))
print(copy(print) == print, copy(_G) == _G, copy(string) == string, copy(channel) == channel)
print(copy(io.stdout) == io.stdout, copy(require) == require, copy(workers) == workers)

local record = copy {10, 20, z = 1, a = 2, [0.5] = 3, [true] = 4}
for key, value in pairs(record) do io.write(tostring(key), "=", value, " ") end
print(#record)

local shared = {}
local ring = {left = shared, right = shared, [shared] = "key"}
ring.self = ring
ring = copy(ring)
print(ring.self == ring, ring.left == ring.right, ring.left ~= shared, ring[ring.left])

local count = 0
local pair = copy {function() count = count + 1 end, function() return count end}
for _ = 1, 1000 do pair[1]() end
print(pair[2](), count)

local function factorial(n) return n < 2 and 1 or n * factorial(n - 1) end
print(copy(factorial)(10))

local adders = {}
for i = 1, 50 do adders[i] = function(x) return x + i end end
local total = 0
for _, add in ipairs(copy(adders)) do
  for _ = 1, 100 do total = add(total) end
end
print(total)

local Point = {}
Point.__index = Point
function Point:norm() return math.sqrt(self.x ^ 2 + self.y ^ 2) end
print(copy(setmetatable({x = 3, y = 4}, Point)):norm())

local chain
for _ = 1, 20000 do chain = {chain} end
chain = copy(chain)
local depth = 0
while chain do chain, depth = chain[1], depth + 1 end
print(depth)

-- Each channel waits in the next, and the last waits in itself.
local inner = workers.channel()
for _ = 1, 2000 do
  local outer = workers.channel()
  outer:send(inner)
  inner = outer
end
inner:send(inner)

local function refused(...) print(select(2, pcall(...))) end
local job = {reader = coroutine.create(print)}
refused(workers.spawn, function() return job end)
refused(channel.send, channel, {{[io.tmpfile()] = true}})
refused(channel.send, channel, setmetatable({}, {__index = coroutine.wrap(print)}))
refused(channel.send, channel, {{{{{{{{{{{job}}}}}}}}}}})
refused(workers.spawn, print, 1, workers.spawn(math.abs, 1))
refused(workers.map, print, {1, 2, job})
refused(channel.send, channel, nil)
print(#channel)
