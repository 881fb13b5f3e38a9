-- flags: --lua=5.5
-- A loop's variable is its state too. Changing it behind the compiler's back is undefined, but must be harmless.
for _, value in ipairs { "text", 0.5, {}, -5, math.maxinteger, false } do
  local list, turns = { 1, 2, 3, 4 }, 0
  pcall(function()
    for i = 1, 400 do
      turns = turns + 1
      if turns == 300 then debug.setlocal(1, 3, value) end
      local _ = list[i]
      if turns > 1000 then return end
    end
  end)
  print(turns >= 300, #list)
end

-- The same through an upvalue that a damaged chunk assigns: its GETUPVAL becomes a SETUPVAL.
local dump = string.dump(function(list)
  local turns = 0
  for i = 1, #list do
    turns = turns + list[i]
    local function touch(value) value = i end
    if turns == 300 then touch(1 << 40) end
  end
end, true)
local from, to = dump:find(string.pack("I4", 9), 1, true)
local damaged = assert(load(dump:sub(1, from - 1) .. string.pack("I4", 10) .. dump:sub(to + 1)))
local ones = {}
for i = 1, 400 do ones[i] = 1 end
for _ = 1, 3 do print((pcall(damaged, ones))) end
