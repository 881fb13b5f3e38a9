-- Random graphs of tables and closures come back from a worker with the same structure.
local workers = require "perilune.workers"
math.randomseed(19)
local random = math.random

local function graph(size)
  local nodes = {}
  local function any()
    local kind = random(8)
    if kind <= 3 and #nodes > 0 then return nodes[random(#nodes)] end
    return ({random(-5, 70), random(9) + 0.5, ("k"):rep(random(0, 60)), random(2) == 1, math.floor})[random(5)]
  end
  for i = 1, size do
    if random(5) == 1 then
      local a, b = any(), any()
      nodes[i] = random(2) == 1 and function() return a, b end or function() return b end
    else
      nodes[i] = {}
    end
  end
  for _, node in ipairs(nodes) do
    if type(node) == "table" then
      for i = 1, random(0, 1) * random(70) do node[i] = any() end
      if random(2) == 1 then node.x, node.y = any(), any() end
      for _ = 1, random(0, 6) do node[any()] = any() end
      for _ = 1, random(0, 2) do node[random(70)] = nil end
      local metatable = random(4) == 1 and nodes[random(size)]
      if type(metatable) == "table" then setmetatable(node, metatable) end
    else
      debug.setupvalue(node, 1, any())
    end
  end
  return nodes
end

-- Each node is in the list, so the two lists give the mapping.
local function check(originals, copies)
  local image = {}
  for i, node in ipairs(originals) do
    assert(type(copies[i]) == type(node) and copies[i] ~= node)
    image[node] = copies[i]
  end
  local function same(a, b) assert((image[a] or a) == b and math.type(a or 0) == math.type(b or 0)) end
  for node, copy in pairs(image) do
    if type(node) == "table" then
      local surplus = 0
      for key, value in pairs(node) do
        same(value, copy[image[key] or key])
        surplus = surplus - 1
      end
      for _ in pairs(copy) do surplus = surplus + 1 end
      assert(surplus == 0)
      same(getmetatable(node), getmetatable(copy))
    else
      same((node()), (copy()))
    end
  end
  return #originals
end

local out, back = workers.channel(), workers.channel()
local echo = workers.spawn(function()
  for value in out:values() do back:send(value) end
end)
local checked = 0
for size = 1, 60 do
  local nodes = graph(size)
  out:send(nodes)
  checked = checked + check(nodes, back:receive())
end
out:close()
echo:join()
print(checked)
