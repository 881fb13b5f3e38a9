-- Sieves for primes and for Euler's totient.
local ROUNDS = 9

local function primes_to(limit)
  local is_prime, primes = {}, {}
  for i = 1, limit do is_prime[i] = i > 1 end
  for i = 2, limit do
    if is_prime[i] then
      primes[#primes + 1] = i
      for multiple = i * i, limit, i do is_prime[multiple] = false end
    end
  end
  return primes
end

local function totient_sum(limit, primes)
  local totient, sum = {}, 0
  for i = 1, limit do totient[i] = i end
  for _, p in ipairs(primes) do
    for multiple = p, limit, p do
      totient[multiple] = totient[multiple] - math.floor(totient[multiple] / p)
    end
  end
  for i = 1, limit do sum = sum + totient[i] end
  return sum
end

for round = 1, ROUNDS do
  local limit = 500000 + round * 1000
  local primes, twins = primes_to(limit), 0
  for i = 2, #primes do
    if primes[i] - primes[i - 1] == 2 then twins = twins + 1 end
  end
  print(string.format("%d: %d primes, %d twins, totients %.0f",
    limit, #primes, twins, totient_sum(limit, primes)))
end
