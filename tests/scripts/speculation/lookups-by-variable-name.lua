-- Protects lookups under a variable string key, which compiled code reuses and moves out of loops: each
-- kind of store between two of them is seen, and none is made before its operands are checked.
local stores = {
  "u.x = i", "u.x = nil", "u.x = i + 0.5", "u.z = i", "u[name] = i", "u[name] = nil", "rawset(u, name, i)",
  "u[i % 50] = i", "u.y = i",
}
local names = {"x", "z", ("long"):rep(20)}
for _, store in ipairs(stores) do
  local visit = load([[
    local t, u, name, i = ...
    local sum = t[name] or 1
    for _ = 1, 3 do
      sum = sum * 3 + (t[name] or 2)
      ]] .. store .. [[;
      sum = sum * 3 + (t[name] or 3)
      i = i + 1
    end
    return sum]])
  local total = 0
  for i = 1, 5000 do
    local t = {x = 5, y = 6, [names[3]] = 7}
    total = total + visit(t, i % 2 == 0 and t or {x = 1, y = 2}, names[i % 3 + 1], i)
  end
  print(store, total)
end

local function sum_if(wanted, t, name)
  local sum, turns = 0, 0
  while true do
    if not wanted or turns == 4 then return sum end
    sum, turns = sum + t[name], turns + 1
  end
end
local total, record = 0, {x = 3}
for i = 1, 30000 do
  if i % 7 == 0 then
    total = total + sum_if(false, i, "x") + sum_if(false, record, i)
  else
    total = total + sum_if(true, record, "x")
  end
end
print(total)
