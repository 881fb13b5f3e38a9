-- Solves dense linear systems by LU decomposition with partial pivoting.
local ROUNDS = 39
local SIZE = 160

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function decompose(a)
  local n, order = #a, {}
  for i = 1, n do order[i] = i end
  for k = 1, n do
    local best = k
    for i = k + 1, n do
      if math.abs(a[i][k]) > math.abs(a[best][k]) then best = i end
    end
    a[k], a[best] = a[best], a[k]
    order[k], order[best] = order[best], order[k]
    local pivot_row = a[k]
    for i = k + 1, n do
      local row = a[i]
      local factor = row[k] / pivot_row[k]
      row[k] = factor
      for j = k + 1, n do
        row[j] = row[j] - factor * pivot_row[j]
      end
    end
  end
  return order
end

local function solve(a, order, b)
  local n, x = #a, {}
  for i = 1, n do
    local sum = b[order[i]]
    for j = 1, i - 1 do sum = sum - a[i][j] * x[j] end
    x[i] = sum
  end
  for i = n, 1, -1 do
    local sum = x[i]
    for j = i + 1, n do sum = sum - a[i][j] * x[j] end
    x[i] = sum / a[i][i]
  end
  return x
end

local total = 0
for _ = 1, ROUNDS do
  local a, b = {}, {}
  for i = 1, SIZE do
    a[i], b[i] = {}, random(100) / 100
    for j = 1, SIZE do a[i][j] = random(2000) / 1000 - 1 end
  end
  for _, value in ipairs(solve(a, decompose(a), b)) do
    total = total + math.abs(value)
  end
end
print(string.format("sum of the solutions' sizes: %.2f", total))
