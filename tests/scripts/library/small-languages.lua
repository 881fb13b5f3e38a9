-- Every short text in the languages of pack, format, gsub's replacement and read("n"), valid or not.
-- Each line is a digest of the results and the messages.

local function each_text(alphabet, longest, visit, prefix)
  prefix = prefix or ""
  visit(prefix)
  if longest == 0 then return end
  for _, letter in ipairs(alphabet) do each_text(alphabet, longest - 1, visit, prefix .. letter) end
end

local function letters(text)
  local list = {}
  for letter in text:gmatch(".") do list[#list + 1] = letter end
  return list
end

local digest, successes, count = 0, 0, 0

local function note(...)
  count = count + 1
  if ... then successes = successes + 1 end
  for index = 1, select("#", ...) do
    local text = tostring((select(index, ...)))
    for at = 1, #text do digest = digest * 31 + text:byte(at) end
    digest = digest * 31
  end
end

local function report(name)
  print(name, count, successes, digest)
  digest, successes, count = 0, 0, 0
end

local longest = tonumber((...)) or 3

each_text(letters("bHi3sz cxX!>d\0"), longest, function(format)
  note(pcall(string.packsize, format))
  note(pcall(string.pack, format, 1, 300, "7"))
  note(pcall(string.pack, "!8b" .. format, 0, "2", -1, 5, 6))
  note(pcall(string.unpack, "!4" .. format, "\9\2\0\0\1\0\0\0\0\0\0\0abc\0\255\255", 2))
end)
report("pack")

each_text(letters("-+ #05."), longest, function(modifiers)
  for _, conversion in ipairs(letters("cdusxfq")) do
    note(pcall(string.format, "%" .. modifiers .. conversion, 65))
  end
end)
report("format")

each_text(letters("%012a"), longest, function(template)
  for _, pattern in ipairs({ "b", "(b)()", "(b", "z", "" }) do
    note(pcall(string.gsub, "abcb", pattern, template))
  end
end)
report("gsub")

local file = io.tmpfile()
local function read_number(text)
  file:seek("set")
  file:write(text, "|")
  file:seek("set")
  note(file:read("n"), file:seek())
end
each_text(letters("01xeP.- "), longest + 1, read_number)
for length = 198, 202 do
  read_number(("1"):rep(length))
  read_number(("1"):rep(length) .. "e1")
end
report("read")
