-- flags: --lua=5.5
-- Declarations of globals, constant loop variables, and what the compiler says about their misuse.
local function try(source)
  local chunk, complaint = load(source, "=c", "t", setmetatable({}, { __index = _G }))
  if chunk then print(pcall(chunk)) else print(complaint) end
end

try "global a, b = 1, 2 return a, b"
try "global a = 1 global a = 2"
try "global a <const> = 1 a = 2"
try "global <const> * x = 1"
try "global <const> * return type(print)"
try "global none return x"
try "global _ENV, a a = 1"
try "global x <close>"
try "global function f(n) return n < 2 and 1 or n * f(n - 1) end return f(5)"
try "global function print() end"
try "local x = 1 do global x x = 2 end return x, _ENV.x"
try "global = 1 return global"
try "global f <const>\nfunction f()\n\nend"
try "local <const> a, b = 1, 2 b = 3"
try "goto on global x ::on:: x = 1"
try "for i = 1, 2 do i = 3 end"
try "for k, v in next, { 1 } do v = 2 return k, v end"
try "for k in next, {} do return function() k = 1 end end"
try "for i = 1, 3 do local i = i * 2 i = i + 1 if i > 4 then return i end end"

-- A declaration that is hot, and then finds its name taken.
local function declare(_ENV, value)
  global slot = value
  return slot
end
local sum = 0
for i = 1, 1000 do
  local ok, result = pcall(declare, i == 900 and { slot = false } or {}, i)
  if ok then sum = sum + result else print(result) end
end
print(sum)
