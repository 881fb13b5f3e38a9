-- A compute-bound map on so many workers: the primes in 64 ranges, by trial division. Time it from outside.
-- Usage: parallel-map.lua [workers]
local workers = require "perilune.workers"
local RANGE <const> = 100000

local function count_primes(first)
  local count = 0
  for n = first + 1, first + RANGE, 2 do
    local divisor = 3
    while divisor * divisor <= n and n % divisor ~= 0 do divisor = divisor + 2 end
    if divisor * divisor > n then count = count + 1 end
  end
  return count
end

local firsts = {}
for i = 1, 64 do firsts[i] = i * RANGE end
local total = 0
for _, count in ipairs(workers.map(count_primes, firsts, tonumber(arg[1]))) do total = total + count end
print(total)
