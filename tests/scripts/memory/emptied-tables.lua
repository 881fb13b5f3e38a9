-- An emptied table gives its room back once it gets new keys, as in PUC Lua.
local function kilobytes()
  collectgarbage()
  return collectgarbage("count")
end
local keys = {
  elements = function(i) return i end,
  sparse = function(i) return i * 7 end,
  floats = function(i) return i + 0.5 end,
}
local uses = {
  field = function(t) t.name = true end,
  ["far key"] = function(t) t[-1] = true end,
}
local function check(kind, count, use)
  local before, t, key = kilobytes(), {}, keys[kind]
  for i = 1, count do t[key(i)] = i end
  local full = kilobytes() - before
  for i = count, 1, -1 do t[key(i)] = nil end
  use(t)
  return kilobytes() - before < full / 10, t
end
for _, name in ipairs({ "field", "far key" }) do print("elements", name, (check("elements", 1 << 17, uses[name]))) end

local function churn(t)
  local function key(i) return -(i * i * 2654435761 >> 8) - 1 end
  for i = 100, 1 << 20 do t[key(i)], t[key(i - 100)] = true, nil end
end
for _, kind in ipairs({ "elements", "sparse", "floats" }) do print(kind, "churn", (check(kind, 1 << 17, churn))) end
