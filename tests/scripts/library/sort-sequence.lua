-- Protects the sequence of comparisons, reads and writes of table.sort, which is PUC's whether a range is
-- split natively or by compiled code. No list is long enough for PUC to pick a pivot by the clock.
local seed = 11
local function random(n) seed = seed * 16807 % 2147483647; return seed % n + 1 end

local digest, events = 0, 0
local function note(kind, a, b)
  digest, events = ((digest * 31 + kind) * 1009 + a * 263 + b) % 2147483647, events + 1
end
local function id(item) return item and item.id or 0 end

local shapes = {
  {"random", function() return random(1000) end},
  {"few keys", function() return random(4) end},
  {"equal", function() return 1 end},
  {"rising", function(i) return i end},
  {"falling", function(i) return -i end},
  {"organ pipe", function(i, n) return math.min(i, n - i) end},
}
local lengths = {2, 3, 4, 5, 6, 7, 8, 9, 16, 33, 100, 101, 102, 258}

local function logging(items)
  return setmetatable({}, {
    __len = function() return #items end,
    __index = function(_, key) note(2, key, 0); return items[key] end,
    __newindex = function(_, key, item) note(3, key, id(item)); items[key] = item end,
  })
end

local ordered = {__lt = function(a, b) note(1, a.id, b.id); return a.key < b.key end}
local items
local orders = {
  {"less", function(a, b) note(1, a.id, b.id); return a.key < b.key end},
  {"operator"},
  {"not strict", function(a, b) note(1, id(a), id(b)); return a.key <= b.key end},
  {"random", function(a, b) note(1, id(a), id(b)); return random(3) > 1 end},
  {"overwrites", function(a, b)
    note(1, id(a), id(b))
    if random(8) == 1 then items[random(#items)] = a end
    return a.key < b.key
  end},
}

for _, order in ipairs(orders) do
  for _, through in ipairs {"table", "proxy"} do
    for _, shape in ipairs(shapes) do
      local invalid = 0
      digest, events = 0, 0
      for _, n in ipairs(lengths) do
        items = {}
        for i = 1, n do items[i] = setmetatable({id = i, key = shape[2](i, n)}, ordered) end
        local ok, message = pcall(table.sort, through == "proxy" and logging(items) or items, order[2])
        if not ok then
          assert(message == "invalid order function for sorting", message)
          invalid = invalid + 1
        end
        for i = 1, n do note(4, i, items[i].id) end
      end
      print(order[1], through, shape[1], events, digest, invalid)
    end
  end
end

-- A list that defeats the middle pivot does not take quadratic time.
local pipe, comparisons = {}, 0
for i = 1, 20000 do pipe[i] = math.min(i, 20000 - i) end
table.sort(pipe, function(a, b) comparisons = comparisons + 1; return a < b end)
for i = 2, #pipe do assert(pipe[i - 1] <= pipe[i]) end
print("organ pipe", comparisons < 1000000)
