-- Starting, joining and cancelling workers, their errors, and `map`.
local workers = require "perilune.workers"
local function failure(...) return select(2, pcall(...)) end
local function join(...) return workers.spawn(...):join() end

print(join(function(...) return select("#", ...), ... end, 1, nil, "x", nil))
Secret = 1
print(join(function() return Secret, package.path == "./?.lua" end))
package.path = "./?.lua"
print(join("doubling", 21), select("#", join("string")))
print(failure(join, "string", 1):match "module[^\n]*")
print(failure(join, "absent"):match "module 'absent' not found")
print(join(function() return workers.spawn(function() return "nested" end):join() end))

local function fail() error("no such order") end
print(failure(join, function() fail() end))
local object = failure(join, function() error {code = 7} end)
print(object.code, workers.traceback(object):match "lives.lua:%d+:", workers.traceback({}))
print(failure(join, error, 42), failure(join, error))
print(failure(join, function() error(io.tmpfile()) end):match "^file %(")
print(failure(join, function() return 1, coroutine.running() end):match "[^\n]*")

local started = workers.channel()
for _, stuck in ipairs {
  function() started:send(true) while true do pcall(error) end end,
  function() started:send(true) while true do pcall(started.receive, workers.channel()) end end,
  function() workers.spawn(function() started:send(true) while true do end end):join() end,
} do
  local worker = workers.spawn(stuck)
  started:receive()
  local before = worker:wait(0)
  worker:cancel()
  print(before, worker:wait(), failure(worker.join, worker))
end
do
  local worker <close> = workers.spawn(function()
    Kept = setmetatable({}, {__gc = function() started:send("finalized") end})
    started:send(true)
    while true do end
  end)
  started:receive()
end
print(started:receive(0))

local numbers = {}
for i = 1, 5000 do numbers[i] = i end
local offset = 1
for _, count in ipairs {1, 3} do
  local results = workers.map(function(n) return {n + offset} end, numbers, count)
  for i = 1, #numbers do assert(results[i][1] == i + 1) end
  print(#results)
end
print(table.concat(workers.map("doubling", {1, 2, 3}), " "), next(workers.map(error, {})))
local odd = workers.map(function(n) return n % 2 == 1 and n or nil end, {1, 2, 3}, 100)
print(odd[1], odd[2], odd[3], workers.cores() >= 1)
print(failure(workers.map, function(n) while n == 1 do end error("bad " .. n, 0) end, {1, 2}, 2):match "[^\n]*")

-- The state cancels this one when it closes.
workers.spawn(function() while true do end end)
