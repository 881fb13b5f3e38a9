-- Whatever a weak table still gives is whole: its parts are still in the table, and it has not been finalized.
local by_id = setmetatable({}, {__mode = "v"})
local notes = setmetatable({}, {__mode = "k"})
local class = {__gc = function(node) node.is_finalized = true end}
local function check(node)
  assert(not node.is_finalized and not node.child.is_finalized and by_id[node.child.id] == node.child)
end
local held, seen = {}, 0
for turn = 1, 3000 do
  local child = setmetatable({id = -turn}, class)
  local node = setmetatable({id = turn, child = child}, class)
  by_id[turn], by_id[-turn], held[turn % 100] = node, child, node
  if turn > 2000 then notes[node] = turn end
  for id = math.max(1, turn - 400), turn, 37 do
    local found = by_id[id]
    if found then
      check(found)
      assert(id <= 2000 or notes[found] == id)
      seen = seen + 1
    end
  end
end
print(seen >= 3000)
