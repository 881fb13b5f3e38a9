-- Tables with holes at random places have PUC Lua's lengths, however they were made.
local seed = 1
local function random(n)
  seed = (seed * 1103515245 + 12345) % 2147483648
  return seed // 65536 % n + 1
end

local function filled(n)
  local t = {}
  for i = 1, n do t[i] = i end
  return t
end
local function appended(n)
  local t = {}
  for i = 1, n do t[#t + 1] = i end
  return t
end
local function unpacked(n) return { table.unpack(filled(n)) } end

local function assigned(t, present, first, last, step)
  for i = first, last, step do t[i] = present[i] or nil end
  return t
end
local function cleared(t, present, first, last, step)
  for i = first, last, step do
    if not present[i] then t[i] = nil end
  end
  return t
end
-- Runs `outer` with a list of the values, each written as `item`.
local function written(outer, item, present)
  local items = {}
  for i, value in ipairs(present) do items[i] = item:gsub("KEY", i):gsub("VALUE", value and i or "nil") end
  return load("return " .. outer:format(table.concat(items, ",")))()
end
local function listed(present) return written("{%s}", "VALUE", present) end

local ways = {
  { "in order", function(p) return assigned({}, p, 1, #p, 1) end },
  { "backwards", function(p) return assigned({}, p, #p, 1, -1) end },
  { "beside a field", function(p) return assigned({ n = 0 }, p, 1, #p, 1) end },
  { "beside three fields", function(p) return assigned({ a = 1, b = 2, c = 3 }, p, 1, #p, 1) end },
  { "in any order", function(p)
    local t = {}
    for _ = 1, #p do t[random(#p)] = true end
    return t
  end },
  { "a row with names", function(p)
    local t = {}
    for i = 1, #p do t[i] = p[i] or nil; t["c" .. i] = p[i] or nil end
    return t
  end },
  { "cleared upwards", function(p) return cleared(filled(#p), p, 1, #p, 1) end },
  { "cleared downwards", function(p) return cleared(filled(#p), p, #p, 1, -1) end },
  { "appended and cleared", function(p) return cleared(appended(#p), p, 1, #p, 1) end },
  { "measured and cleared", function(p) local t = unpacked(#p) return cleared(t, p, #t, 1, -1) end },
  { "listed", listed },
  { "listed among fields", function(p) return written("{x = 1, %s, y = 2, z = 3}", "VALUE", p) end },
  { "keyed", function(p) return written("{%s}", "[KEY] = VALUE", p) end },
  { "varargs", function(p) return written("(function(...) return {...} end)(%s)", "VALUE", p) end },
  { "packed", function(p) return written("table.pack(%s)", "VALUE", p) end },
  { "listed and extended", function(p) return assigned(listed(p), filled(#p + 3), #p + 1, #p + 3, 1) end },
  { "listed and inserted into", function(p)
    local t = listed(p)
    for i = 1, 3 do table.insert(t, i) end
    return t
  end },
  { "listed and removed from", function(p)
    local t = listed(p)
    table.remove(t)
    if #t > 0 then table.remove(t, 1) end
    return t
  end },
  { "a queue", function(p)
    local t = appended(#p)
    for i = 1, random(#p) do t[i] = nil end
    next(t)
    t[#t + 1] = true
    return t
  end },
}

for _, way in ipairs(ways) do
  local digest = 0
  for turn = 1, 90 do
    local present, odds = {}, random(10) // 2
    for i = 1, random(turn % 9 == 0 and 150 or 20) do present[i] = random(10) > odds end
    digest = (digest * 31 + #way[2](present)) % 1000003
  end
  print(way[1], digest)
end
