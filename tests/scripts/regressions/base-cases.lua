-- The base case of a recursive function is inlined into its callers, which predict its first test.
-- Every kind of test must still decide rightly when the argument's type changes under it.
local calls = 0

local function by_count(n)
  calls = calls + 1
  if n ~= 0 then
    for _ = 1, 2 do by_count(n - 1) end
  end
end

local function by_order(low, high)
  if low >= high then return low end
  local sum = 0
  for step = 1, 2 do sum = sum + by_order(low + step, high) end
  return sum
end

local function by_nil(node, depth)
  if node == nil then return depth end
  local deepest = 0
  for index = 1, 2 do deepest = math.max(deepest, by_nil(node and node[index] or nil, depth + 1)) end
  return deepest
end

local function by_truth(node, ...)
  if not node then return select("#", ...) end
  return by_truth(node[1], ...) + by_truth(node[2], node, ...)
end

local function failing(n, value)
  if n < 1 then return value.field end
  for _ = 1, 1 do value = { field = failing(n - 1, value) } end
  return value.field
end

local tree = { { {}, { false } }, { nil, { {} } } }
local ordered = setmetatable({}, { __le = function() return true end })
local totals = { 0, 0, 0, 0, 0 }
for round = 1, 2000 do
  local late = round > 1500
  by_count(late and 3.0 or 3)
  totals[1] = calls
  totals[2] = totals[2] + by_order(late and 0.5 or 0, round % 7 == 0 and late and 4.0 or 4)
  totals[3] = totals[3] + by_nil(tree, late and 0.5 or 0)
  totals[4] = totals[4] + by_truth(tree)
  totals[5] = totals[5] + failing(late and 2.5 or 2, { field = round })
end
print(table.unpack(totals))
print(by_order(ordered, 1) == ordered, by_order("b", "a"), by_nil(false, 0))
print(select(2, pcall(failing, 2)):match("attempt.*"))
