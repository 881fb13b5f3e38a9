-- A computed key dies with its weak value. Nothing but the memory shows that.
local function weak() return setmetatable({}, {__mode = "v"}) end
local function name(number) return "a key of some length, number " .. number end
local function keys_of(t)
  local keys = {}
  for key in pairs(t) do keys[#keys + 1] = key:match("%d+") end
  return table.concat(keys, " ")
end

-- The keys of dead values are freed at once.
local cache, held = weak(), {}
for i = 1, 2000 do held[i] = {}; cache[name(i)] = held[i] end
collectgarbage()
local before = collectgarbage("count")
for i = 1, 2000 do held[i] = false end
collectgarbage()
print(next(cache), (before - collectgarbage("count")) * 1024 / 2000 > 48 + 32)

-- A key that comes back has its old place, and a traversal can go on from a copy of it.
local t, kept = weak(), {}
for i = 1, 5 do kept[i] = {}; t[name(i)] = kept[i] end
kept[2], kept[4] = nil
collectgarbage()
collectgarbage()
print(keys_of(t), (next(t, name(2))), (next(t, name(4))))
t[name(4)], t[name(2)] = kept, kept
collectgarbage()
print(keys_of(t), (pcall(next, t, name(6))))

-- A key stays if its value is replaced, removed or reached while a collection is under way.
collectgarbage("incremental", 100, 100, 10)
local changing, alive = weak(), {}
for round = 1, 6 do
  for i = 1, 1200 do changing[name(i)] = {} end
  for i = 1, 1200 do
    if i % 100 == 0 then collectgarbage("step") end
    if i % 3 == 0 then
      changing[name(i)] = round
    elseif i % 3 == 1 then
      changing[name(i)] = nil
    else
      alive[i] = changing[name(i)]
    end
  end
  collectgarbage()
  local numbers = 0
  for key, value in pairs(changing) do
    local i = tonumber(key:match("%d+"))
    assert(key == name(i) and value == (alive[i] or round))
    if value == round then numbers = numbers + 1 end
  end
  assert(numbers == 400)
  changing, alive = weak(), {}
end
