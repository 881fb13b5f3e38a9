-- Channels between threads: their bound, timeouts, closing and `select`.
local workers = require "perilune.workers"

local small = workers.channel(2)
print(small:receive(0))
print(small:send("a"), small:send("b", 0), small:send("c", 0.01))
print(#small, small:receive())
small:close()
print(small:send("d"))
print(small:receive())
print(small:receive(math.huge))

local jobs, results = workers.channel(1), workers.channel(1)
local pool = {}
for i = 1, 3 do
  pool[i] = workers.spawn(function()
    for n in jobs:values() do results:send(n * n) end
  end)
end
local sent, received, sum = 0, 0, 0
while received < 300 do
  local index, value = workers.select(sent < 300 and {results, {jobs, sent + 1}} or {results})
  if index == 1 then received, sum = received + 1, sum + value else sent = sent + 1 end
end
jobs:close()
for _, worker in ipairs(pool) do worker:join() end
print(sum)

local quiet, busy, other = workers.channel(), workers.channel(), workers.channel()
print(workers.select({quiet}, 0.01))
print(workers.select({}, 0))
print(workers.select {quiet, workers.spawn(function() end)})
print(workers.select {quiet, small})
print(workers.select {{small, 1}})
for _ = 1, 10 do busy:send(1) other:send(2) end
local turns = {0, 0}
for _ = 1, 10 do
  local index = workers.select {busy, other}
  turns[index] = turns[index] + 1
end
print(turns[1], turns[2])

-- A failing worker closes what it holds, which ends the loop that waits for it.
local stream = workers.channel()
local producer = workers.spawn(function()
  local held <close> = stream
  held:send("first")
  error("second", 0)
end)
for value in stream:values() do print(value) end
print((pcall(producer.join, producer)))

for _, call in ipairs {
  function() workers.channel(0) end,
  function() quiet:receive(-1) end,
  function() quiet:receive(0 / 0) end,
  function() quiet.send(producer, 1) end,
  function() workers.select {} end,
  function() workers.select {quiet, {quiet}} end,
} do
  print((select(2, pcall(call)):gsub("^.-: ", "")))
end
