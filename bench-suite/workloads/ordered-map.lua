-- A persistent AVL tree: each insertion copies the path to its key.
local ROUNDS = 8

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function height(tree) return tree and tree.height or 0 end

local function node(left, key, value, right)
  return { left = left, key = key, value = value, right = right,
    height = math.max(height(left), height(right)) + 1 }
end

local function balance(left, key, value, right)
  if height(left) > height(right) + 1 then
    local inner = left.right
    if height(left.left) >= height(inner) then
      return node(left.left, left.key, left.value, node(inner, key, value, right))
    end
    return node(node(left.left, left.key, left.value, inner.left), inner.key, inner.value,
      node(inner.right, key, value, right))
  elseif height(right) > height(left) + 1 then
    local inner = right.left
    if height(right.right) >= height(inner) then
      return node(node(left, key, value, inner), right.key, right.value, right.right)
    end
    return node(node(left, key, value, inner.left), inner.key, inner.value,
      node(inner.right, right.key, right.value, right.right))
  end
  return node(left, key, value, right)
end

local function put(tree, key, value)
  if not tree then return node(nil, key, value, nil) end
  if key < tree.key then return balance(put(tree.left, key, value), tree.key, tree.value, tree.right) end
  if key > tree.key then return balance(tree.left, tree.key, tree.value, put(tree.right, key, value)) end
  return node(tree.left, key, value, tree.right)
end

local function get(tree, key)
  while tree and tree.key ~= key do
    if key < tree.key then tree = tree.left else tree = tree.right end
  end
  return tree and tree.value
end

local function fold(tree, step, result)
  if not tree then return result end
  return fold(tree.right, step, step(fold(tree.left, step, result), tree.key, tree.value))
end

for _ = 1, ROUNDS do
  local tree
  for _ = 1, 15000 do
    local key = random(20000)
    tree = put(tree, key, (get(tree, key) or 0) + 1)
  end
  print(height(tree), fold(tree, function(sum, key, count) return (sum * 7 + key * count) % 1000003 end, 0))
end
