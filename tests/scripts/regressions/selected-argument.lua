-- Whether `select` gives a table depends on its index, and also on the check that its argument is one.
-- The store of nil keeps that check in the loop, while the payload may be read before.
local function f(holder, other, index, wanted)
  local sum = 0
  for _ = 1, 3 do
    if wanted then
      local chosen = select(index, holder.list)
      sum = sum + #chosen
    end
    other.list = nil
  end
  return sum
end
local holders, other = { { list = { 1, 2 } }, { list = 5 } }, { list = 1 }
local total = 0
for i = 1, 20000 do
  local wanted = i % 3 ~= 0
  total = total + f(holders[wanted and 1 or 2], other, i // 100000 + 1, wanted)
end
print(total)
