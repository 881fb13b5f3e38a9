-- Protects programs whose output depends on where table.sort leaves equal elements.
local seed = 7
local function random(n) seed = seed * 16807 % 2147483647; return seed % n + 1 end

for _, n in ipairs {2, 3, 4, 5, 8, 13, 40, 99, 100, 101, 102, 120} do
  local items, comparisons, sum = {}, 0, 0
  for i = 1, n do items[i] = {key = random(5), id = i} end
  table.sort(items, function(a, b) comparisons = comparisons + 1; return a.key < b.key end)
  for _, item in ipairs(items) do sum = (sum * 131 + item.id) % 1000003 end
  print(n, comparisons, sum)
end

for _, list in ipairs {
  {3, 1, 2, 9, 8, 7, -5, 6, 4}, {0.0, -0.0, 1.5, -0.0, 0.0, 2.5, -1.5, 0.0, -0.0},
  {1, 1.0, 2.0, 2, 1, 1.0, 2, 2.0, 0}, {"b", "a", "", "ab", "\0", "B", "é", "aa", "a"},
} do
  table.sort(list)
  print((table.concat(list, " "):gsub("%z", "@")))
end
