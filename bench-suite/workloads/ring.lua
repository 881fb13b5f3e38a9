-- A token goes round a ring of coroutines, and numbers go down a chain of filters.
local MEMBERS = 503
local LAPS = 6000
local PRIMES = 80
local SIEVES = 400

local members = {}
for index = 1, MEMBERS do
  members[index] = coroutine.create(function(token)
    while true do token = coroutine.yield((token + index) % 1000003) end
  end)
end
local token = 0
for _ = 1, LAPS do
  for index = 1, MEMBERS do
    local _, passed = coroutine.resume(members[index], token)
    token = passed
  end
end

local function numbers_from(first)
  return coroutine.wrap(function()
    for number = first, math.huge do coroutine.yield(number) end
  end)
end

local function without_multiples(source, prime)
  return coroutine.wrap(function()
    for number in source do
      if number % prime ~= 0 then coroutine.yield(number) end
    end
  end)
end

local sum = 0
for _ = 1, SIEVES do
  local source = numbers_from(2)
  for _ = 1, PRIMES do
    local prime = source()
    sum = sum + prime
    source = without_multiples(source, prime)
  end
end
print(token, sum)
