-- Suggests corrections by edit distance to every word of a dictionary.
local ROUNDS = 50

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function invent_word()
  local letters = {}
  for i = 1, 3 + random(8) do letters[i] = string.char(96 + random(12)) end
  return table.concat(letters)
end

local function distance(a, b)
  local previous = {}
  for j = 0, #b do previous[j] = j end
  for i = 1, #a do
    local current = { [0] = i }
    for j = 1, #b do
      local cost = a:byte(i) == b:byte(j) and 0 or 1
      current[j] = math.min(previous[j] + 1, current[j - 1] + 1, previous[j - 1] + cost)
    end
    previous = current
  end
  return previous[#b]
end

local dictionary = {}
for i = 1, 1000 do dictionary[i] = invent_word() end

local edits = 0
for round = 1, ROUNDS do
  local typed, suggestion, best = invent_word(), nil, math.huge
  for _, word in ipairs(dictionary) do
    local d = distance(typed, word)
    if d < best then suggestion, best = word, d end
  end
  edits = edits + best
  if round % 10 == 0 then print(typed, suggestion, best) end
end
print("edits", edits)
