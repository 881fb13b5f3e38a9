-- Dijkstra's shortest paths over a road network, with a priority queue.
local ROUNDS = 20
local TOWNS = 10000

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local Queue = {}
Queue.__index = Queue

function Queue.new(before) return setmetatable({ items = {}, before = before }, Queue) end

function Queue:push(item)
  local items, i = self.items, #self.items + 1
  while i > 1 do
    local parent = math.floor(i / 2)
    if not self.before(item, items[parent]) then break end
    items[i], i = items[parent], parent
  end
  items[i] = item
end

function Queue:pop()
  local items = self.items
  local first, last, i = items[1], table.remove(items), 1
  if #items == 0 then return first end
  while i * 2 <= #items do
    local child = i * 2
    if child < #items and self.before(items[child + 1], items[child]) then child = child + 1 end
    if not self.before(items[child], last) then break end
    items[i], i = items[child], child
  end
  items[i] = last
  return first
end

local towns = {}
for i = 1, TOWNS do towns[i] = { roads = {} } end
for i, town in ipairs(towns) do
  for _ = 1, 2 do
    local other, length = towns[(i + random(200)) % TOWNS + 1], random(90)
    table.insert(town.roads, { to = other, length = length })
    table.insert(other.roads, { to = town, length = length })
  end
end

local function distances_from(start)
  local distances = { [start] = 0 }
  local queue = Queue.new(function(a, b) return a.distance < b.distance end)
  local visit = { town = start, distance = 0 }
  while visit do
    if visit.distance == distances[visit.town] then
      for _, road in ipairs(visit.town.roads) do
        local distance = visit.distance + road.length
        if distance < (distances[road.to] or math.huge) then
          distances[road.to] = distance
          queue:push({ town = road.to, distance = distance })
        end
      end
    end
    visit = queue:pop()
  end
  return distances
end

local total, longest = 0, 0
for _ = 1, ROUNDS do
  for _, distance in pairs(distances_from(towns[random(TOWNS)])) do
    total, longest = total + distance, math.max(longest, distance)
  end
end
print(total, longest)
