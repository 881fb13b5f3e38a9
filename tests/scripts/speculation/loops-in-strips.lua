-- Loops that are unrolled or vectorised: every length, every overlap, and exits in the middle of a strip.
local function fill(n, f)
  local t = {}
  for i = 1, n do t[i] = f(i) end
  return t
end
local function integers() return fill(40, function(i) return i * 0x9E3779B97F4A7C15 >> 3 end) end
local function floats() return fill(40, function(i) return (i - 20) / 7 end) end

local digest = 0
local function mix(v)
  if math.type(v) == "float" then v = v ~= v and 1 or string.unpack("i8", string.pack("d", v)) end
  digest = digest * 31 + (math.type(v) and v or #tostring(v))
end
local function mix_array(t) for i = -2, 44 do mix(t[i]) end end

local kernels = {
  { "map", floats, function(a, b, n, d) for i = 4, n do a[i] = b[i + d] * 1.5 + a[i] end end },
  { "copy", integers, function(a, b, n, d) for i = 4, n do a[i + d] = b[i] end end },
  { "copy down", integers, function(a, b, n, d) for i = n, 4, -1 do a[i + d] = b[i] end end },
  { "fill", integers, function(a, _, n, d) for i = 4, n do a[i] = d + 0.5 end end },
  { "counter", integers, function(a, _, n, d) for i = n, 4, -1 do a[i] = i + d end end },
  { "two stores", integers, function(a, b, n, d) for i = 4, n do a[i] = i; b[i + d] = -i end end },
  { "sum", integers, function(a, b, n, d) local s = 1; for i = 4, n do s = s + (a[i] ~ b[i + d]) end return s end },
  { "mask", integers, function(a, _, n) local s = -1; for i = 4, n do s = s & (a[i] | 0xF0F) end return s end },
  { "count", floats, function(a, b, n, d) local s = 0; for i = 4, n do if a[i] < b[i + d] then s = s + 1 end end return s end },
  { "float sum", floats, function(a, _, n) local s = 1e15; for i = 4, n do s = s + a[i] end return s end },
  { "prefix", integers, function(a, _, n) for i = 4, n do a[i] = a[i] + a[i - 1] end end },
  { "least", floats, function(a, b, n, d) for i = 4, n do local v = b[i + d]; if a[i] < v then v = a[i] end a[i] = v end end },
  { "scatter", integers, function(a, b, n) for i = 4, n do local k = a[i] % 40 + 1; b[k] = i end end },
}
for _, entry in ipairs(kernels) do
  local name, new, kernel = table.unpack(entry)
  local function run(a, b, n, d)
    local ok, result = pcall(kernel, a, b, n, d)
    mix(ok); mix(ok and result); mix_array(a); mix_array(b)
  end
  for _ = 1, 40 do run(new(), new(), 36, 1) end
  for n = 2, 23 do
    for d = -2, 2 do
      local one = new()
      run(new(), new(), n, d)
      run(one, one, n, d)
    end
  end
  local unharmed = digest
  for _, odd in ipairs({ 2, 2.5, 0 / 0, "3", false }) do
    for at = 9, 17, 4 do
      local a, b = new(), new()
      run(a, b, 36, 1)
      b[at], a[at + 3] = odd or nil, odd
      run(a, b, 36, 1)
    end
  end
  run(new(), new(), 43, 1)
  print(name, unharmed, digest)
end

-- An array forgets that it is uniform, whoever stores the other type.
local function sum(t)
  local total = 0
  for i = 1, 40 do total = total + t[i] end
  return total
end
local spoilers = {
  function(t) t[7] = 0.5 end,
  function(t) rawset(t, 7, 0.5) end,
  function(t) table.insert(t, 7, 0.5) end,
  function(t) table.move({ 0.5 }, 1, 1, 7, t) end,
  function(t) t[41] = 0.5; table.remove(t, 1) end,
  function(t) t[41] = 0.5; table.sort(t) end,
  function(t) t[7] = nil; setmetatable(t, { __index = function() return 0.5 end }) end,
  function(t) t[40] = nil; t[40] = "1" end,
}
for _, spoil in ipairs(spoilers) do
  local t = fill(40, function(i) return i end)
  for _ = 1, 30 do sum(t) end
  spoil(t)
  print(sum(t))
end

-- Large arrays grow in place, with their tags, across collections.
local large, total = {}, 0
for i = 1, 70000 do large[i] = i % 9999 == 0 and { i } or i % 2 == 0 and i or i + 0.5 end
collectgarbage()
for i = 1, #large do total = total + (type(large[i]) == "table" and large[i][1] or large[i]) end
print(#large, total, large[70001])
