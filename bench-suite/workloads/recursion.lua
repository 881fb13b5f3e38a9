-- Plain recursion: binomials, partitions, Takeuchi's function and Euclid's algorithm.
local ROUNDS = 16

local function choose(n, k)
  if k == 0 or k == n then return 1 end
  return choose(n - 1, k - 1) + choose(n - 1, k)
end

local function partitions(n, largest)
  if n == 0 then return 1 end
  local count = 0
  for part = 1, math.min(n, largest) do count = count + partitions(n - part, part) end
  return count
end

local function tak(x, y, z)
  if y >= x then return z end
  return tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y))
end

local function gcd(a, b)
  if b == 0 then return a end
  return gcd(b, a % b)
end

for round = 1, ROUNDS do
  local divisors = 0
  for i = 1, 50000 do divisors = divisors + gcd(i, 720720 + round) end
  print(choose(21, 9 + round % 3), partitions(38 + round % 3, 40), tak(22, 14, 7 + round % 2), divisors)
end
