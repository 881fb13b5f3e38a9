-- Sorts and groups records with table.sort, by several keys.
local ROUNDS = 16

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local cities = { "Accra", "Bergen", "Cusco", "Delhi", "Essen", "Fez", "Graz", "Hanoi" }

local function by(field)
  return function(a, b)
    if a[field] ~= b[field] then return a[field] < b[field] end
    return a.id < b.id
  end
end

local function digest(orders)
  local sum = 0
  for _, order in ipairs(orders) do sum = (sum * 31 + order.id) % 1000003 end
  return sum
end

for _ = 1, ROUNDS do
  local orders, amounts, by_city = {}, {}, {}
  for id = 1, 15000 do
    local order = { id = id, customer = "customer-" .. random(5000), city = cities[random(#cities)],
      amount = random(100000) / 100 }
    orders[id], amounts[id] = order, order.amount
    by_city[order.city] = by_city[order.city] or {}
    table.insert(by_city[order.city], order)
  end
  table.sort(amounts)
  table.sort(orders, by("customer"))
  local groups = 0
  for _, group in pairs(by_city) do
    table.sort(group, by("amount"))
    groups = groups + digest(group)
  end
  print(digest(orders), groups, string.format("%.2f", amounts[7500]))
end
