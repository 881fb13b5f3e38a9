-- One path captures `x` as a constant. The other takes it for assigned, since an earlier variable in
-- the same register is. Both must agree on where its value is once they join.
local keep
local function f(i)
  do local y = 0; keep = function() y = y + 1 end end
  local x = i * 2
  if i % 2 == 0 then
    keep = function() return x end
  else
    for j = 1, 2 do
      if j == 2 then keep = function() return x end end
    end
  end
  local box = { x }
  return box[1] or 0
end
local sum = 0
for i = 1, 20000 do sum = sum + f(i) end
print(sum, keep())
