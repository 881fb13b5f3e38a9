-- Run under `ulimit -v`. Each way of growing meets the limit, and the memory comes back each time.
local chunks = {}
local ways = {
  function() local t = {} for i = 1, math.huge do t[i] = {i} end end,
  function() local t = {} for i = 1, math.huge do t[i] = i end end,
  function() local t = {} for i = 1, math.huge do t["k" .. i] = i end end,
  function() local s = "x" while true do s = s .. s end end,
  function() local list while true do list = {next = list} end end,
  function() local t = {} for i = 1, math.huge do t[i] = coroutine.create(print) end end,
  function() local f while true do local g = f f = function() return g end end end,
  function() for i = 1, math.huge do chunks[i] = ("x"):rep(20000) end end,
}
for _, grow in ipairs(ways) do
  local _, message = pcall(grow)
  -- The last few stay, so that `malloc` cannot give the others' pages back.
  for i = 1, #chunks - 50 do chunks[i] = false end
  collectgarbage()
  print(message)
end

local kept = {}
for i = 1, 500000 do kept[i] = {i} end
print(#kept)
