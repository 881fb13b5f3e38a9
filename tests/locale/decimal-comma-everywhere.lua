-- Each conversion between numbers and text, under a locale with a decimal comma.
assert(os.setlocale("de_DE.UTF-8", "numeric"))

print(2.5, 2.0, -0.0, 1e15, 1.5e300, 2^53, 1e-5, 1.25e-7, 7, 1 / 0, -1 / 0)
print(tostring(0.1), 2.5 .. "", "<" .. 3.0 .. ">", table.concat({1.5, 2, 3.0}, " "))
print(("%s %5s %.3f %g %e %a %#.0f"):format(2.5, 2.0, 2.5, 2.5, 2.5, 2.5, 2))
print(("%q %q %q"):format(2.5, 2.0, 1e300))
print(string.len(2.5), string.rep(0.5, 2), (("x"):gsub("x", 1.5)), string.upper(1.5e100))
print(pcall(error, 2.5))
io.write(2.5, " ", 2.0, " ", 1e100, " ", -0.0, " ", 10, "\n")

for _, text in ipairs {
  "2,5", "2.5", " 2,5 ", ",5", "5,", ",", "-,5e1", "1,5e+2", "0x1,8", "0x,8p1", "0x1.8",
  "1,2,3", "1.2,3", "1,2.3", "1 ,5", "1e1,5", "in,f", "2,5\0", "0," .. ("0"):rep(300) .. "1",
} do
  print(("%q"):format(text:sub(1, 12)), tonumber(text))
end
print(tonumber("2,5", 10), math.type(tonumber("2,0")), math.tointeger("2,0"))
print("2,5" + 1, "2.5" * "2,0", -"0,5", "8,0" // 3, math.floor("2,5"), ("%d"):format("4,0"))
print(("x"):rep("2,0"), (pcall(string.rep, "x", "2,5")))

-- Source code has a dot whatever the locale, and a comma there separates.
print(load("return 2.5, 2,5, 0x1.8, .5, 1.5e1")())
print(load(string.dump(load("return 2.5")))())

local file = io.tmpfile()
file:write("2,5 2.5 ,5 -0x1,8p1 1,5e2 7,8,9"):seek("set")
print(file:read("n", "n", "n", "n", "n", "n", "a"))

-- Code that was compiled under one locale runs under the next, even within one loop.
local function texts() return tostring(2.5), "" .. 2.0, tonumber("2,5"), ("%.1f"):format(2.5) end
local last
for i = 1, 6000 do
  if i % 1500 == 1 then os.setlocale(i % 3000 == 1 and "C" or "de_DE.UTF-8", "numeric") end
  local a, b, c, d = texts()
  local line = a .. " " .. b .. " " .. tostring(c) .. " " .. d
  if line ~= last then print(i, line) end
  last = line
end
