-- Arithmetic that is done in 32 bits, on operands that come to have a high half or a sign.
local MASK = 0xFFFFFFFF
local steps = {
  function(x, v) for i = 1, 20 do x = (x * 0x01000193 ~ v + i) & MASK end return x end,
  function(x, v) for _ = 1, 20 do x = ((x << 5 | x >> 27) + v) & MASK end return x end,
  function(x, v) for _ = 1, 20 do x = (x >> 7 | (x << 25) & MASK) ~ v end return x end,
  function(x, v) for _ = 1, 20 do x = ((x << 5 | x >> 26) - v) & MASK end return x end,
  function(x, v) for i = 0, 40 do x = ((x << i | x >> 32 - i) ~ v) & MASK end return x end,
  function(x, v) for _ = 1, 20 do x = ((x + v) >> 3) & MASK end return x end,
  function(x, v) for _ = 1, 20 do x = (x * 31 + v) % 0x100000000 end return x end,
  function(x, v) for _ = 1, 20 do x = (x * 31 + v) % 2 ^ 32 end return x end,
}
local edges = { 0, 1, MASK, MASK + 1, 0x80000000, -1, math.mininteger, math.maxinteger, 0x123456789ABCDEF }
for _, step in ipairs(steps) do
  local digest = 0
  for i = 1, 200 do digest = digest * 31 + step(i * 0x9E3779B9 & MASK, i) // 1 end
  print(digest)
  for _, x in ipairs(edges) do print(step(x, 3), step(3, x)) end
end

local function wrapped(x) return x % 2 ^ 32 end
for i = 1, 300 do wrapped(i + 0.5) end
for _, x in ipairs({ 0.0, -0.0, -1e-30, -0.5, 2 ^ 32, -2 ^ 32, 2 ^ 84 + 2 ^ 32, 1e308, 5e-324, -5e-324 }) do
  print(("%.17g"):format(wrapped(x)))
end
print(wrapped(math.huge) ~= wrapped(math.huge))
