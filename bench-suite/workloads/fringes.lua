-- Compares the leaves of trees of different shapes, and merges sorted streams by a tree of coroutines.
local ROUNDS = 12
local LEAVES = 30000
local STREAMS = 64

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function random_tree(first, last)
  if first == last then return first end
  local middle = first + random(last - first) - 1
  return { left = random_tree(first, middle), right = random_tree(middle + 1, last) }
end

local function walk(tree)
  if type(tree) == "table" then
    walk(tree.left)
    walk(tree.right)
  else
    coroutine.yield(tree)
  end
end

local function leaves(tree)
  return coroutine.wrap(function() walk(tree) end)
end

local function common_leaves(a, b)
  local next_of_b, count = leaves(b), 0
  for leaf in leaves(a) do
    if leaf ~= next_of_b() then break end
    count = count + 1
  end
  return count
end

local function multiples(step, count)
  return coroutine.wrap(function()
    for i = 1, count do coroutine.yield(i * step) end
  end)
end

local function merged(first, last)
  if first == last then return multiples(first, 400) end
  local middle = math.floor((first + last) / 2)
  local left, right = merged(first, middle), merged(middle + 1, last)
  return coroutine.wrap(function()
    local a, b = left(), right()
    while a or b do
      if not b or (a and a <= b) then
        coroutine.yield(a)
        a = left()
      else
        coroutine.yield(b)
        b = right()
      end
    end
  end)
end

local common, checksum = 0, 0
for _ = 1, ROUNDS do
  local a = random_tree(1, LEAVES)
  local b = random_tree(1, LEAVES)
  common = common + common_leaves(a, b)
  for number in merged(1, STREAMS) do checksum = (checksum * 31 + number) % 1000003 end
end
print(common, checksum)
