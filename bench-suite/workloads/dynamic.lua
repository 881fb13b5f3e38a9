-- Dynamic programming: edit distance, the knapsack, and all shortest paths.
local ROUNDS = 6

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function random_list(length, highest)
  local list = {}
  for i = 1, length do list[i] = random(highest) end
  return list
end

local function edit_distance(a, b)
  local above, row = {}, {}
  for j = 1, #b + 1 do above[j], row[j] = j - 1, 0 end
  for i = 1, #a do
    row[1] = i
    for j = 1, #b do
      local cost = a[i] == b[j] and 0 or 1
      row[j + 1] = math.min(above[j] + cost, above[j + 1] + 1, row[j] + 1)
    end
    above, row = row, above
  end
  return above[#b + 1]
end

local function knapsack(weights, values, room)
  local best = {}
  for w = 1, room do best[w] = 0 end
  for item = 1, #weights do
    local weight, value = weights[item], values[item]
    for w = room, weight + 1, -1 do
      local taken = best[w - weight] + value
      if taken > best[w] then best[w] = taken end
    end
  end
  return best[room]
end

local function longest_shortest_path(n)
  local distance = {}
  for i = 1, n do distance[i] = random_list(n, 1000) end
  for k = 1, n do
    for i = 1, n do
      for j = 1, n do
        local through = distance[i][k] + distance[k][j]
        if through < distance[i][j] then distance[i][j] = through end
      end
    end
  end
  local longest = 0
  for i = 1, n do
    for j = 1, n do longest = math.max(longest, distance[i][j]) end
  end
  return longest
end

for _ = 1, ROUNDS do
  local a = random_list(1200, 4)
  local b = random_list(1200, 4)
  local weights = random_list(300, 100)
  local values = random_list(300, 500)
  print(edit_distance(a, b), knapsack(weights, values, 10000), longest_shortest_path(140))
end
