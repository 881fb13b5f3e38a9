-- Strings that share a buffer: each keeps its own bytes and its own end.
local text, kept = ("0"):rep(300), {}
for i = 1, 2000 do
  text = text .. i % 10
  if i % 400 == 1 then kept[#kept + 1] = text end
end
for _, old in ipairs(kept) do
  local left, right = old .. "left", old .. "right"
  print(#old, old:sub(-3), left:sub(-6), right:sub(-6), old:find("%f[%z]", -1), old == text:sub(1, #old), old < text)
end

-- What reads up to a NUL must not see the bytes of a later string.
local numeral = (" "):rep(300)
for _ = 1, 8 do numeral = numeral .. "1" end
local longer = numeral .. "999"
print(tonumber(numeral), numeral + 0, tonumber(longer), #("%s"):format(numeral))
local source = "return" .. numeral
for _ = 1, 8 do source = source .. " + 1" end
local broken = source .. " +"
print(load(source)(), (load(broken)))

-- A shared string as a key, and after its neighbours have died.
local index = { [kept[2]] = "second" }
text, longer = nil, nil
collectgarbage()
print(index[kept[3]:sub(1, #kept[2])], index[kept[3]], kept[2]:sub(-5))

-- Appending to itself.
local doubled = ("ab"):rep(200)
for i = 1, 8 do doubled = doubled .. i; doubled = doubled .. doubled end
print(#doubled, doubled:sub(-12), select(2, doubled:gsub("1", "1")))
