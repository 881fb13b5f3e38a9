-- Every operation on numbers, at the values where processors and C libraries differ. The sign of a NaN is
-- shown, and a float's every digit. Each function is called often enough to be compiled for its operands' types.
local nan = 0 / 0
local floats = {
  0.0, -0.0, 1.0, -1.0, 0.1, -2.5, 3.0, 0.5, 1e15, 2^31, -2^31 - 1, 2^53 + 2, 2^63, -2^63, 2^63 - 1024, -2^63 - 2048,
  2^64, 5e-324, 2.2250738585072014e-308, 1.7976931348623157e308, math.huge, -math.huge, nan, -nan,
}
local integers = { 0, 1, -1, 2, 3, -7, 63, 64, -64, 255, 4096, 1 << 31, 1 << 32, (1 << 53) + 1, math.maxinteger, math.mininteger }

local function show(succeeded, value)
  return math.type(value) == "float" and ("%.17g"):format(value) or tostring(succeeded and value)
end

local function compile(expression)
  return assert(load("local math = math return function(a, b) return (" .. expression .. ") end"))()
end

local unary = {
  "-a", "~a", "a | 0", "a + 0.0", "a - a", "a * 0", "a * 1", "a / 1", "a / 4", "0 - a", "a // 1", "a // -3", "a % 1", "a % 7", "a % -8",
  "a ^ 2", "a ^ 0.5", "a << 63", "a >> 1", "a & 0xff00", "a + 4095", "a - 4096", "a < 4096", "a == -1", "a >= 0.5",
  "math.floor(a)", "math.ceil(a)", "math.abs(a)", "math.sqrt(a)", "math.tointeger(a)", "math.modf(a)",
  "select(2, math.modf(a))", "math.log(a)", "math.log(a, 2)", "math.log(a, 10)", "math.exp(a)", "math.sin(a)",
  "math.cos(a)", "math.tan(a)", "math.asin(a)", "math.acos(a)", "math.deg(a)", "math.rad(a)", "a .. ''",
  "tonumber(tostring(a))", "('%d'):format(a)", "('%5.2f %e %a %q'):format(a, a, a, a)", "('f'):unpack(('f'):pack(a))",
  "({ [0] = 0, 1, 2, 3 })[a]",
}
local binary = {
  "a + b", "a - b", "a * b", "a / b", "a // b", "a % b", "a ^ b", "a & b", "a << b", "a >> b", "a < b", "a <= b", "a == b",
  "not (a < b)", "not (a <= b)", "math.fmod(a, b)", "math.min(a, b)", "math.max(a, b)", "math.atan(a, b)", "math.ult(a, b)",
}

for _, expression in ipairs(unary) do
  for _, values in ipairs { floats, integers } do
    local f, row = compile(expression), {}
    for _ = 1, 3 do pcall(f, values[3]) end
    for i, a in ipairs(values) do row[i] = show(pcall(f, a)) end
    print(expression, table.unpack(row))
  end
end

for _, expression in ipairs(binary) do
  for _, kinds in ipairs { { floats, floats }, { floats, integers }, { integers, floats }, { integers, integers } } do
    local f = compile(expression)
    for _ = 1, 3 do pcall(f, kinds[1][3], kinds[2][2]) end
    for _, a in ipairs(kinds[1]) do
      local row = {}
      -- Which of two NaNs comes through is the C compiler's choice.
      for i, b in ipairs(kinds[2]) do row[i] = (a == a or b == b) and show(pcall(f, a, b)) end
      print(expression, a, table.unpack(row))
    end
  end
end

-- Constants, which either compiler may fold.
for _ = 1, 4 do
  print(0 / 0, -(0 / 0), math.huge - math.huge, math.huge * 0, math.sqrt(-1), 1 % 0.0, 0 // 0.0, math.huge % 1, (-8) ^ 0.5)
end

-- The product rounds to 1, so each result is zero unless the two operations are fused. The loops are vectorised.
local x, y, minus_one, sums, differences = {}, {}, {}, {}, {}
for i = 1, 64 do x[i], y[i], minus_one[i], sums[i], differences[i] = 1 + 2^-30, 1 - 2^-30, -1.0, 1.0, 1.0 end
for _ = 1, 4 do
  for i = 1, 64 do sums[i] = x[i] * y[i] + minus_one[i] end
  for i = 1, 64 do differences[i] = 1.0 - x[i] * y[i] end
  print(table.concat(sums, " "), table.concat(differences, " "))
end

-- Bytes above 127, which C's `char` takes as negative on some systems.
for _ = 1, 4 do
  print(("\200"):byte(), "\200" < "a", "a\255" > "a\1", ("b"):unpack "\200", ("%c"):format(200):byte(), ("%q"):format "\200\1")
  print(("\200a"):upper():byte(1, 2), ("\200"):find "[\128-\255]", ("\200"):find "%c", tonumber "\2001", utf8.len "\200")
end
