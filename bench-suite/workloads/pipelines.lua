-- Functional style: lazy iterators, composition, partial application and varargs.
local ROUNDS = 5500

local function range(first, last)
  local current = first - 1
  return function()
    current = current + 1
    if current <= last then return current end
  end
end

local function map(transform, source)
  return function()
    local value = source()
    if value ~= nil then return transform(value) end
  end
end

local function filter(keep, source)
  return function()
    for value in source do
      if keep(value) then return value end
    end
  end
end

local function reduce(step, result, source)
  for value in source do result = step(result, value) end
  return result
end

local function partial(f, first)
  return function(...) return f(first, ...) end
end

local function compose(f, ...)
  if select("#", ...) == 0 then return f end
  local rest = compose(...)
  return function(...) return rest(f(...)) end
end

local function sum(...)
  local total = 0
  for i = 1, select("#", ...) do total = total + select(i, ...) end
  return total
end

local function multiply(a, b) return a * b end

local checksum = 0
for round = 1, ROUNDS do
  local pipeline = compose(
    range,
    partial(map, compose(partial(multiply, 3), partial(sum, round))),
    partial(filter, function(n) return n % 5 ~= 0 end),
    partial(map, function(n)
      return reduce(sum, 0, map(function(k) return n % k end, range(2, 4)))
    end),
    partial(filter, function(n) return n > round % 4 end))
  checksum = (checksum * 3 + reduce(math.max, 0, pipeline(1, 20)) + reduce(sum, 0, pipeline(1, 100))) % 1000003
end
print(checksum)
