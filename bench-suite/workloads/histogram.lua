-- Histograms, prefix sums, and the counting sort and moving sums that are made of them.
local ROUNDS = 60
local COUNT = 200000
local KEYS = 1024
local WINDOW = 50

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function histogram(samples)
  local counts = {}
  for key = 1, KEYS do counts[key] = 0 end
  for i = 1, #samples do counts[samples[i]] = counts[samples[i]] + 1 end
  return counts
end

local function prefix_sums(values, sums)
  local sum = 0
  for i = 1, #values do
    sum = sum + values[i]
    sums[i] = sum
  end
  return sums
end

local function counting_sort(samples, sorted)
  local ends = prefix_sums(histogram(samples), {})
  for i = #samples, 1, -1 do
    local key = samples[i]
    sorted[ends[key]] = key
    ends[key] = ends[key] - 1
  end
end

local function highest_window(sums)
  local highest = 0
  for i = WINDOW + 1, #sums do
    local window = sums[i] - sums[i - WINDOW]
    if window > highest then highest = window end
  end
  return highest
end

local samples, sorted, sums = {}, {}, {}
for i = 1, COUNT do samples[i], sorted[i], sums[i] = random(KEYS), 0, 0 end
local checksum = 0
for _ = 1, ROUNDS do
  for _ = 1, 1000 do
    local place = random(COUNT)
    samples[place] = random(KEYS)
  end
  counting_sort(samples, sorted)
  checksum = checksum + sorted[random(COUNT)] + highest_window(prefix_sums(samples, sums))
end
print(checksum)
