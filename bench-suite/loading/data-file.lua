-- Writes a 100 MB Lua file that is one table constructor, for measuring the memory that loading it takes.
-- Usage: data-file.lua KIND > data.lua
local SIZE = 100000000

local function text_of(length)
  return function(i) return ('"%s",'):format(("%09d"):format(i) .. ("x"):rep(length - 9)) end
end

local kinds = {
  integers = function(i) return i * 7919 % 1000000 .. "," end,
  floats = function(i) return i .. ".5," end,
  pairs = function(i) return ("{%d,%d},"):format(i % 1000, i % 777) end,
  records = function(i) return ('{id=%d,name="item%d",price=%d.25,sold=true},'):format(i, i, i % 1000) end,
  keys = function(i) return ('["key%d"]=%d,'):format(i, i % 1000) end,
  ["short-strings"] = function(i) return ('"s%d",'):format(i) end,
  ["medium-strings"] = text_of(60),
  ["long-strings"] = text_of(200),
}

local item = kinds[arg[1]]
if not item then
  local names = {}
  for name in pairs(kinds) do names[#names + 1] = name end
  table.sort(names)
  io.stderr:write("usage: data-file.lua ", table.concat(names, "|"), "\n")
  os.exit(2)
end

io.write("return {\n")
local written, count = 0, 0
while written < SIZE do
  count = count + 1
  local line = item(count)
  io.write(line, "\n")
  written = written + #line + 1
end
io.write("}\n")
