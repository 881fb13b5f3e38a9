-- Protects the pattern compiler's shortcuts: thousands of generated patterns, malformed ones too,
-- give the reference results in all four functions.
local seed = 1
local function random(n) seed = seed * 16807 % 2147483647; return seed % n + 1 end
local function pick(list) return list[random(#list)] end

local classes = {"a", "b", "a", " ", ".", ".", "%a", "%s", "%d", "%W", "[ab]", "[^a]", "[a-c1]", "[%d%]]", "%(", "\0"}
local suffixes = {"", "", "", "*", "+", "-", "?"}
local others = {"(", "(", ")", ")", "()", "%1", "%2", "%b()", "%baa", "%f[%a]", "%f[^a]", "$", "^", "[", "%", "]", "-"}
local letters = {"a", "a", "b", " ", "1", "(", ")", "]", "\0", "^"}

local function pattern()
  local items = {random(5) == 1 and "^" or ""}
  for i = 2, random(6) do
    local item = random(6) == 1 and pick(others) or pick(classes) .. pick(suffixes)
    items[i] = random(5) == 1 and "(" .. item .. ")" or item
  end
  return table.concat(items) .. (random(6) == 1 and "$" or "")
end

local function all_matches(subject, p, init)
  local found = {}
  for a, b in subject:gmatch(p, init) do found[#found + 1] = a .. "|" .. tostring(b) end
  return table.concat(found, ",")
end

local sum = 0
local function note(ok, ...)
  for i = 1, select("#", ...) do
    local text = tostring((select(i, ...)))
    if not ok then text = text:match("[^:]*$"):match("%S.*") end
    for at = 1, #text do sum = (sum * 31 + text:byte(at)) % 1000000007 end
    sum = sum + 1
  end
end

for round = 1, tonumber(arg and arg[1]) or 3000 do
  local p, subject = pattern(), ""
  for _ = 2, random(14) do subject = subject .. pick(letters) end
  local init = random(8) - 3
  note(pcall(string.find, subject, p, init))
  note(pcall(string.match, subject, p))
  note(pcall(all_matches, subject, p, init))
  note(pcall(string.gsub, subject, p, pick {"<%0>", "%1", "", "%2%%", {a = 1, b = false}, string.upper}, random(6) - 1))
  if round % 500 == 0 then print(round, sum) end
end
