-- Many objects die at once. Their finalizers run a few at a time and in order, after the weak values are cleared.
local COUNT <const> = 60000
local weak = setmetatable({}, {__mode = "v"})
local finalized, next_id = 0, COUNT
local class = {__gc = function(object)
  assert(object.id == next_id and weak[object.id] == nil and object.part[1] == object.id)
  finalized, next_id = finalized + 1, next_id - 2
end}
local kept, doomed = {}, {}
for id = 1, COUNT do
  local object = setmetatable({id = id, part = {id}, previous = doomed[#doomed]}, class)
  if id % 2 == 1 then object.previous = nil end
  table.insert(id % 2 == 1 and kept or doomed, object)
  weak[id] = object
end
collectgarbage()
doomed = nil

collectgarbage("incremental")
local longest, ring = 0, {}
for turn = 1, 1e7 do
  local before = finalized
  ring[turn % 8 + 1] = {turn}
  longest = math.max(longest, finalized - before)
  if finalized == COUNT // 2 then break end
end
print(finalized, longest <= 1024)
for _, object in ipairs(kept) do assert(weak[object.id] == object) end
class.__gc = nil
