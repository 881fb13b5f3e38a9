-- Protects the interpreter's frameless paths through small library functions: at every edge they
-- give what a real call, made here through pcall, gives.
local values = table.pack(nil, false, 0, 1, 2, 3, 4, -1, 255, 256, 1.0, -0.0, 2.5, 1e100, 0 / 0,
  math.mininteger, math.maxinteger, "", "2", "abc", {5})
local functions = {type, assert, math.type, math.floor, math.abs, math.sqrt, math.max, math.min,
  string.byte, string.char, string.len, string.sub, rawequal, rawget}

local function show(ok, ...) return ok and select("#", ...) .. tostring((...)) or "error" end
local function direct(f, ...) return table.unpack(table.pack(f(...)), 1, select("#", f(...))) end

local checked = 0
local function check(...)
  assert(show(pcall(direct, ...)) == show(pcall(...)))
  checked = checked + 1
end

for _, f in ipairs(functions) do
  for i = 1, values.n do
    check(f, values[i])
    for j = 1, values.n do
      check(f, values[i], values[j])
      check(f, "abc", values[i], values[j])
    end
  end
end
print(checked)
