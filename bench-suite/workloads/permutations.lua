-- Every permutation in lexical order, with the pancake flips and the cycles of each.
local SIZE = 9
local ROUNDS = 2

local function reverse(items, first, last)
  while first < last do
    items[first], items[last] = items[last], items[first]
    first, last = first + 1, last - 1
  end
end

local function advance(items)
  local i = #items - 1
  while i > 0 and items[i] > items[i + 1] do i = i - 1 end
  if i == 0 then return false end
  local j = #items
  while items[j] < items[i] do j = j - 1 end
  items[i], items[j] = items[j], items[i]
  reverse(items, i + 1, #items)
  return true
end

local function flips(items, stack)
  for i = 1, #items do stack[i] = items[i] end
  local count = 0
  while stack[1] ~= 1 do
    reverse(stack, 1, stack[1])
    count = count + 1
  end
  return count
end

local function cycles(items, seen)
  for i = 1, #items do seen[i] = false end
  local count, longest = 0, 0
  for start = 1, #items do
    local at, length = start, 0
    while not seen[at] do seen[at], at, length = true, items[at], length + 1 end
    if length > 0 then count, longest = count + 1, math.max(longest, length) end
  end
  return count, longest
end

for _ = 1, ROUNDS do
  local items, stack, seen = {}, {}, {}
  for i = 1, SIZE do items[i] = i end
  local most_flips, all_cycles, all_longest = 0, 0, 0
  repeat
    local count, longest = cycles(items, seen)
    all_cycles, all_longest = all_cycles + count, all_longest + longest
    most_flips = math.max(most_flips, flips(items, stack))
  until not advance(items)
  print(most_flips, all_cycles, all_longest)
end
