-- One site reads and writes tables of more shapes than it lists, while shapes die and are replaced.
local function new(id)
  return load(("return { f%d = 0, %s %s }"):format(id, ("pad = 0,"):rep(id % 2), id % 5 > 0 and "x = 1" or ""))()
end
local objects, sum = {}, 0
for i = 1, 3000 do
  local place = i % 24 + 1
  if i <= 24 or i % 97 == 0 then objects[place] = new(i) end
  if i % 500 == 0 then collectgarbage() end
  if i == 2000 then setmetatable(objects[place], { __index = { x = 1000 }, __newindex = function() end }).x = nil end
  local object = objects[place]
  sum = sum + (object.x or 0)
  if object.x then object.x = i % 50 > 0 and object.x + 1 or nil end
end
print(sum)

-- Probes of the hash part, past removed entries, by keys that change their kind.
local anchor = {}
for _, key_for in ipairs({
  function(i) return i % 41 * 1000 end,
  function(i) return "key" .. i % 41 end,
  function(i) return i % 41 == 0 and anchor or i < 1500 and -(i % 41) or -(i % 41) + 0.0 end,
}) do
  local map, hits = {}, 0
  for i = 1, 2000 do
    local key = key_for(i)
    hits = hits + (map[key] or 0)
    map[key] = i % 7 > 0 and i or nil
  end
  print(hits, map[key_for(1)])
end

-- A traversal of the array, the slots and the hash part, which clears entries as it goes.
local total = 0
for round = 1, 300 do
  local t = { 1, 2, x = 3, y = 4, [100] = 5, [2.5] = 6, ["k" .. round] = 7 }
  for key, value in pairs(t) do
    total = total + value
    t[key] = (value + round) % 3 > 0 and value * 2 or nil
  end
  for _, value in next, t do total = total + value end
end
print(total)

-- The room that a site gives its tables does not show in their lengths.
local function fill(count, gap)
  local t = {}
  for i = 1, count do
    if i ~= gap then t[i] = i end
  end
  return #t
end
for _ = 1, 2000 do fill(4) end
print(fill(0), fill(1), fill(2, 1), fill(3, 2), fill(4, 3), fill(4, 1), fill(5, 4))
