-- A long list of dead weak entries is cleared over many steps. What the script fetches between two of them is whole.
local COUNT, STRIDE = 60000, 97
collectgarbage("incremental")
collectgarbage("stop")

local by_id, notes

local function new_node(id, class)
  local node = setmetatable({id = id}, class)
  by_id[id] = node
  return node
end

-- An id far from `id`, so that the two are in different slices.
local function far(id) return (id + COUNT // 2 - 1) % COUNT + 1 end

local function check_listed(node)
  assert(node == nil or by_id[node.id] == node, "a node is in use, and has lost its entry")
end

-- Runs one collection, calls `check` between its steps for some nodes, and tells whether they went in several steps.
local function run(name, build, check)
  by_id, notes = setmetatable({}, {__mode = "v"}), setmetatable({}, {__mode = "k"})
  collectgarbage()
  build()
  local before, losses, turn = math.huge, 0, 0
  repeat
    local is_over = collectgarbage("step", 1)
    local left = 0
    turn = turn + 1
    for id = 1, COUNT, STRIDE do
      if by_id[id] then
        left = left + 1
        check(by_id[id], losses > 1 or id // STRIDE == turn % 400)
      end
    end
    if left < before then losses = losses + 1 end
    before = left
  until is_over
  collectgarbage()
  collectgarbage()
  print(name, losses > 4 and "in slices" or "at once", next(by_id) == nil and next(notes) == nil)
end

local function each_node(class, act)
  return function()
    for id = 1, COUNT do new_node(id, class) end
    for id = 1, COUNT do act(by_id[id], id) end
  end
end

-- Holders come before what they hold in one half of the table, and after it in the other.
local function is_holder(id) return id % 2 == (id <= COUNT // 2 and 0 or 1) end

run("fields", each_node(nil, function(node, id)
  if is_holder(id) then node.part = {by_id[far(id)]} end
end), function(node) check_listed(node.part and node.part[1]) end)

run("cycles", each_node(nil, function(node, id) node.part = by_id[far(id)] end),
  function(node) check_listed(node.part) end)

run("upvalues", each_node(nil, function(node, id)
  local part = is_holder(id) and by_id[far(id)] or nil
  node.get = function() return part end
end), function(node) check_listed(node.get()) end)

run("stacks", each_node(nil, function(node, id)
  if is_holder(id) and id % STRIDE == 1 then
    node.thread = coroutine.create(function(part) coroutine.yield() return part end)
    coroutine.resume(node.thread, by_id[far(id)])
  end
end), function(node) check_listed(node.thread and select(2, debug.getlocal(node.thread, 1, 1))) end)

run("weak keys", each_node(nil, function(node, id) notes[node] = is_holder(id) and by_id[far(id)] or node end),
  function(node) check_listed(assert(notes[node], "a node is in use, and has lost its note")) end)

-- Dead nodes are linked: one at each step, and all that are left once the first have gone.
run("late fields", each_node(nil, function() end), function(node, is_due)
  check_listed(node.part)
  if is_due and not node.part then node.part = by_id[far(node.id)] end
end)

run("late upvalues", each_node(nil, function(node)
  local part
  function node.link(new)
    if new and not part then part = new end
    return part
  end
end), function(node, is_due) check_listed(node.link(is_due and by_id[far(node.id)] or nil)) end)

run("late notes", each_node(nil, function() end), function(node, is_due)
  check_listed(notes[node])
  if is_due and not notes[node] then notes[node] = by_id[far(node.id)] end
end)

-- A finalizer finds its object gone from the weak values, and still among the weak keys.
local finalized, faults = 0, 0
local class = {__gc = function(node)
  finalized = finalized + 1
  if by_id[node.id] or (node.part and notes[node.part] ~= node.id) then faults = faults + 1 end
end}
run("finalizers", each_node(class, function(node, id)
  if id % 10 == 1 then
    node.part = {}
    notes[node.part] = id
  end
end), function(node) assert(finalized == 0 and (not node.part or notes[node.part] == node.id)) end)
print(finalized, faults)

-- One cycle through all the nodes cannot be divided.
run("ring", each_node(nil, function(node, id) node.part = by_id[id % COUNT + 1] end),
  function(node) check_listed(node.part) end)
