-- Writes nested records as Lua source and reads them back with load.
local ROUNDS = 180

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function invent(depth)
  local record = { id = random(100000), name = 'item "' .. random(999) .. '"', active = random(2) == 1,
    price = random(400) + 0.25, ["last seen"] = random(365), tags = {} }
  for i = 1, random(4) do record.tags[i] = "tag" .. random(50) end
  if depth > 0 then
    record.parts = {}
    for i = 1, 4 do record.parts[i] = invent(depth - 1) end
  end
  return record
end

local function write(value, out, indent)
  if type(value) == "string" then
    out[#out + 1] = string.format("%q", value)
  elseif type(value) ~= "table" then
    out[#out + 1] = tostring(value)
  else
    local keys, inner = {}, indent .. "  "
    for key in pairs(value) do keys[#keys + 1] = key end
    table.sort(keys)
    out[#out + 1] = "{\n"
    for _, key in ipairs(keys) do
      if type(key) == "number" then
        out[#out + 1] = inner
      elseif key:match("^[%a_][%w_]*$") then
        out[#out + 1] = inner .. key .. " = "
      else
        out[#out + 1] = inner .. string.format("[%q] = ", key)
      end
      write(value[key], out, inner)
      out[#out + 1] = ",\n"
    end
    out[#out + 1] = indent .. "}"
  end
  return out
end

local function same(a, b)
  if type(a) ~= "table" or type(b) ~= "table" then return a == b end
  for key, value in pairs(a) do
    if not same(value, b[key]) then return false end
  end
  for key in pairs(b) do
    if a[key] == nil then return false end
  end
  return true
end

local bytes = 0
for _ = 1, ROUNDS do
  local record = invent(4)
  local text = table.concat(write(record, { "return " }, ""))
  assert(same(record, assert(load(text))()))
  bytes = bytes + #text
end
print(bytes .. " bytes written and read back")
