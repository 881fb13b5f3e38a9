-- A metatable that is read back just after it was set is known to be a table only where it was set.
-- The store of nil keeps the check of its type in the loop, while its payload may be read before.
local function f(t, holder, other, wanted)
  local sum = 0
  for _ = 1, 3 do
    if wanted then
      t.item = setmetatable({}, holder.class)
      sum = sum + #getmetatable(t.item)
    end
    other.class = nil
  end
  return sum
end
local holders, t, other = { { class = { 1, 2 } }, { class = 5 } }, { item = 1 }, { class = 1 }
local total = 0
for i = 1, 20000 do
  local wanted = i % 3 ~= 0
  total = total + f(t, holders[wanted and 1 or 2], other, wanted)
end
print(total)
