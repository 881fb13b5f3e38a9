-- Whole-array operations, as a numeric library has them: fills, copies, maps and sums.
local ROUNDS = 4000
local LENGTH = 2000

local function new(value)
  local vector = {}
  for i = 1, LENGTH do vector[i] = value end
  return vector
end

local function fill(vector, value)
  for i = 1, #vector do vector[i] = value end
end

local function copy(to, from)
  for i = 1, #from do to[i] = from[i] end
end

local function add_scaled(to, factor, from)
  for i = 1, #to do to[i] = to[i] + factor * from[i] end
end

local function blend(to, a, b, share)
  for i = 1, #to do to[i] = a[i] * share + b[i] * (1 - share) end
end

local function add_counts(to, from)
  for i = 1, #to do to[i] = to[i] + from[i] end
end

local function total(counts)
  local sum = 0
  for i = 1, #counts do sum = sum + counts[i] end
  return sum
end

local position, previous, speed, force, shown = new(0.0), new(0.0), new(0.0), new(0.0), new(0.0)
local hits, new_hits = new(0), new(0)
for i = 1, LENGTH do new_hits[i] = i % 7 end
local all_hits = 0
for round = 1, ROUNDS do
  fill(force, -9.75)
  force[round % LENGTH + 1] = 500.0
  copy(previous, position)
  add_scaled(speed, 0.01, force)
  add_scaled(position, 0.01, speed)
  blend(shown, previous, position, 0.25)
  add_counts(hits, new_hits)
  all_hits = all_hits + total(hits)
end
print(string.format("%.4f %.4f %.0f", shown[1], shown[LENGTH], all_hits))
