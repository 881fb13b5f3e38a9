-- `u` is assigned in the inner loop but never changes. Reading its fields must stay behind the check
-- that it is a table, which the outer loop does not always reach.
local function f(t, n, skip)
  local sum = 0
  for _ = 1, 3 do
    if not skip then
      local u = t
      sum = sum + u.x
      for _ = 1, n do
        sum = sum + u.x
        local w = u
        u = w
      end
    end
  end
  return sum
end
local total = 0
for i = 1, 20000 do total = total + f(i % 2 == 0 and 5 or { x = 1 }, 3, i % 2 == 0) end
print(total)
