-- The left operand's metamethod comes first, even when it is a number that has only just got one.
local object = setmetatable({}, { __mul = function() return "table" end })
local counts = { table = 0, number = 0 }
for i = 1, 20000 do
  if i == 10001 then debug.setmetatable(0, { __mul = function() return "number" end }) end
  local which = i * object
  counts[which] = counts[which] + 1
end
print(counts.table, counts.number)
