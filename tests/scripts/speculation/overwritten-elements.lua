-- A store over an element that was just read keeps the length right, above the border and in holes too.
local function swap(t, i, j)
  local first, second = t[i], t[j]
  t[i], t[j] = second, first
end

local function bump(t, alias, i, gone)
  local old = t[i]
  alias[gone] = nil
  t[i] = old + 1
end

local function is_border(t)
  local n = #t
  return (n == 0 or t[n] ~= nil) and t[n + 1] == nil
end

local t = { 1, 2, 3, 4, 5, 6, 7, 8 }
for round = 1, 20000 do swap(t, round % 8 + 1, round % 5 + 1) end
print(table.concat(t, " "))

t[3] = nil
t[8] = nil
t[7] = nil
t[8] = 80
for _ = 1, 20001 do swap(t, 8, 1) end
print(t[1], t[8], is_border(t))

local counts, other, right = { 0, 0, 0, 0 }, { 0, 0, 0, 0 }, true
for round = 1, 20000 do
  other[4] = 0
  bump(counts, round > 15000 and counts or other, 4, 4)
  right = right and #counts == 4
end
print(counts[4], right)
