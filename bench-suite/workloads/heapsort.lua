-- Heapsort of numbers, in place.
local ROUNDS = 19
local SIZE = 60000

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function sift_down(items, root, last)
  while root * 2 <= last do
    local child = root * 2
    if child < last and items[child] < items[child + 1] then child = child + 1 end
    if items[root] >= items[child] then return end
    items[root], items[child] = items[child], items[root]
    root = child
  end
end

local function heapsort(items)
  for root = math.floor(#items / 2), 1, -1 do sift_down(items, root, #items) end
  for last = #items, 2, -1 do
    items[1], items[last] = items[last], items[1]
    sift_down(items, 1, last - 1)
  end
end

local checksum = 0
for _ = 1, ROUNDS do
  local items = {}
  for i = 1, SIZE do items[i] = random(1000000) end
  heapsort(items)
  for i = 2, SIZE do
    assert(items[i - 1] <= items[i], "out of order")
    checksum = (checksum * 31 + items[i]) % 1000000007
  end
end
print(string.format("checksum %d", checksum))
