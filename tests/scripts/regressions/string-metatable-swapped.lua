-- Compiled code must see a new metatable for strings, also when a sandbox swaps it back and forth.
local original, other = getmetatable(""), {__index = {len = function() return -1 end}, __tostring = function() return "?" end}
local function measure(s) return s:len() + #tostring(s) end
local sum = 0
for i = 1, 20000 do
  if i > 12000 then debug.setmetatable("", i % 3 == 0 and other or original) end
  sum = sum + measure("four")
end
debug.setmetatable("", original)
print(sum)
