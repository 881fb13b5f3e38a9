-- Library functions get hot on their common case, and then meet the arguments that it leaves out.
local function after_warming(f, usual, ...)
  local call = load("local f = ... return function(a, b, c) return table.pack(f(a, b, c)) end", "=call")(f)
  for _ = 1, 600 do call(table.unpack(usual)) end
  for _, odd in ipairs({ usual, ... }) do
    local ok, results = pcall(call, table.unpack(odd, 1, 3))
    if ok then print(results.n, table.unpack(results, 1, results.n)) else print(results) end
  end
end

after_warming(string.byte, { "abc", 1, 2 }, { "abcdefghijkl", 1, -1 }, { "abc", 9 }, { 123, 2 }, { "abc", 1.5 })
after_warming(string.char, { 65, 66, 67 }, { 65, 66.0, "67" }, { 65, 256, 0 })
after_warming(string.rep, { "ab", 2 }, { "ab", 3, "-" }, { "", 1e9 }, { "x", -1 }, { "x", 1 << 40 })
after_warming(string.find, { "a.b", "%." }, { "a.b", ".", 9 }, { "a.b", "[" }, { 12.5, "%." }, { "a", "", 2 })
after_warming(string.match, { "k=v", "(%w)=(%w)" }, { "abcdefghij", ("(.)"):rep(10) }, { "k", "()" }, { "k", "(" })
after_warming(string.unpack, { "<i2B", "\1\2\3" }, { "<i2B", "\1\2" }, { "z", "ab\0" }, { "s1", "\9a" }, { "b", "a", 3 })
after_warming(function(...) return string.pack(...):byte(1, -1) end, { "<i2B", 1, 2 }, { "<i2B", 1 << 15, 2 }, { "<!4Bi4", 1, 2 }, { "s1B", "hi", "3" })
after_warming(tonumber, { "12" }, { "z", 36 }, { "1e1" }, { "12", 1 }, { 12, 10 }, { "" })
after_warming(select, { 1, "a", "b" }, { -1, "a", "b" }, { "#" }, { 9 }, { 0 })
after_warming(assert, { 1, "a" }, { false, "why" })
after_warming(math.max, { 1, 2.5, 2 }, { 1, 1.0, 0 }, { 1, 2 })
after_warming(math.floor, { 2.5 }, { 1e100 }, { "3.5" }, { -0.0 })
after_warming(math.modf, { 2.5 }, { -1 / 0 }, { 3 }, {})

local lazy = setmetatable({}, { __index = function(_, i) return i end, __len = function() return 3 end })
after_warming(table.concat, { { "a", "b" }, "," }, { lazy, "," }, { { 1, 2.5 }, 0 }, { { "a", {} } }, { { "a" }, "", 2 })
after_warming(table.unpack, { { 1, 2 } }, { lazy }, { {}, 1, 10 }, { {}, math.maxinteger, math.maxinteger })

local queue, removed = {}, 0
for i = 1, 1500 do
  table.insert(queue, 1, i)
  if i == 1000 then setmetatable(queue, { __newindex = function(t, k, v) removed = removed + 1; rawset(t, k, v) end }) end
  if i % 3 > 0 then removed = removed + table.remove(queue, #queue // 2 + 1) end
end
print(#queue, removed, queue[1], queue[#queue])
