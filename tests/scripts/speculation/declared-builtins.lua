-- A declared built-in gives the same by its general entry, the interpreter's fast path and a typed call.
local function show(ok, value)
  if not ok then return (value:gsub("^.-:%d+: ", "")) end
  return math.type(value) == "float" and ("%.14g"):format(value) or tostring(value)
end

local sites = {
  { "math.atan(a, b)", 1, 2 }, { "math.atan(a)", 0.5 }, { "math.atan(a, b)", 3 },
  { "math.log(a, b)", 8, 2 }, { "math.log(a, b, a)", 8.5 }, { "math.sin(a)", 2 },
  { "math.ldexp(a, b)", 1.5, 3 }, { "math.ult(a, b)", 1, -1 }, { "math.ult(a, b)", 2.0, 1 },
  { "string.upper(a)", "aBc" }, { "string.reverse(a)", ("ab"):rep(30) },
  { "string.sub(a, b)", "hello", -3 }, { "string.sub(a, b, b)", "hello", 2 },
  { "string.len(a)", "four" }, { "os.clock() <= os.clock()" },
}
local surprises = { { 4, 10 }, { 4.0, 10.0 }, { 2.5, 2.5 }, { "9", "3" }, { 7 }, { "x", 1 }, { 1, false }, {} }

for _, site in ipairs(sites) do
  local call = load("local a, b = ... local result = " .. site[1] .. " return result")
  local first = call(site[2], site[3])
  for _ = 1, 4000 do
    assert(call(site[2], site[3]) == first)
  end
  print(site[1], show(true, first))
  for _, arguments in ipairs(surprises) do
    print("", show(pcall(call, arguments[1], arguments[2])))
  end
end
