private = private or function() end

local digest = 0

-- Copies, so that the observations outlive changes to the globals.
local kind_of = type

local number_kind = math.type

local to_bytes = string.pack

local from_bytes = string.unpack

local byte_at = string.byte

local count_of = select

local function hash(v)
  local kind = number_kind(v) or kind_of(v)
  if kind == "integer" then return v end
  if kind == "float" then return v ~= v and 77 or from_bytes("<i8", to_bytes(">d", v)) + 3 end
  if kind ~= "string" then return v == true and 991 or #kind * 1009 end
  local sum = #v
  for i = 1, #v do sum = sum * 33 + byte_at(v, i) end
  return sum
end

local function mix(v) digest = digest * 31 + hash(v) end

local function mix_all(...)
  mix(count_of("#", ...))
  for i = 1, count_of("#", ...) do mix((count_of(i, ...))) end
  return ...
end

local function contents(t)
  local sum = 0
  for k, v in next, t do sum = sum + (hash(k) * 2 + 1) * (hash(v) + 12345) end
  return sum
end

local function length_with_holes(t)
  -- Only Lua 5.4's choice among the borders is reproduced.
  local n = #t
  return _VERSION == "Lua 5.4" and n or (n == 0 or t[n] ~= nil) and t[n + 1] == nil
end

local function order(t)
  local sum = 0
  for k in next, t do sum = sum * 31 + hash(k) end
  return sum
end

local function show(...)
  local text = ""
  for i = 1, count_of("#", ...) do
    local v = count_of(i, ...)
    local kind = kind_of(v)
    if kind == "table" then v = "{" .. contents(v) .. "}"
    elseif kind == "function" or kind == "thread" then v = kind
    elseif v ~= v then v = "nan"
    elseif number_kind(v) == "float" then v = ("%.17gf"):format(v)
    else v = ("%q"):format(v) end
    text = i == 1 and v or text .. " " .. v
  end
  return text
end

local function real(v)
  if v ~= v then return 0.5 end
  return v
end

local function worth(v)
  if kind_of(v) == "table" then v = v.x end
  return number_kind(v) and v or 1
end

local function series(usual, exceptions)
  local values = {}
  for i = 1, 400 do values[i] = usual(i) end
  for i, v in next, exceptions do values[i] = v end
  return values
end

local function pause(v)
  if coroutine.isyieldable() then mix(coroutine.yield(v)) end
  return v
end

local function drive(body)
  local thread, turns = coroutine.create(body), 0
  while true do
    turns = turns + 1
    local ok, v = coroutine.resume(thread, turns)
    mix(v)
    if coroutine.status(thread) == "dead" then return ok, v, turns, coroutine.close(thread) end
  end
end

local function closer(id)
  return setmetatable({}, { __close = function(_, problem) mix(id) mix(problem) end })
end

local function set_local(level, name, value)
  for i = 1, 250 do
    if debug.getlocal(level + 1, i) == name then return debug.setlocal(level + 1, i, value) end
  end
end

local function get_local(level, name)
  for i = 1, 250 do
    local found, value = debug.getlocal(level + 1, i)
    if found == name then return value end
  end
end

local function value_of(v)
  if kind_of(v) == "function" then return v() end
  return worth(v)
end

-- Sets the innermost local of a thread whose name matches, and returns what it held.
local function swap_local(thread, pattern, value)
  for level = 0, 1000 do
    if not debug.getinfo(thread, level, "") then return end
    for i = 1, 250 do
      local name, old = debug.getlocal(thread, level, i)
      if not name then break end
      if name:find(pattern) then return old, debug.setlocal(thread, level, i, value) end
    end
  end
end

-- A copy of a function without debug information, which shares its upvalues.
local function stripped(f)
  local copy = load(string.dump(f, true))
  for i = 1, debug.getinfo(f, "u").nups do debug.upvaluejoin(copy, i, f, i) end
  return copy
end

-- Makes objects, and tells whether the newest are alive without keeping them so.
local function watcher(kind)
  local weak, lost, made = setmetatable({}, { __mode = kind == "key" and "k" or "v" }), {}, 0
  local function new()
    made = made + 1
    local id, object = made, {}
    if kind == "key" then weak[object] = id
    elseif kind == "value" then weak[id] = object
    else setmetatable(object, { __gc = function() lost[id] = true end }) end
    return object
  end
  local function has(id)
    if kind == "value" then return weak[id] ~= nil end
    if kind == "finalizer" then return not lost[id] end
    for _, found in next, weak do
      if found == id then return true end
    end
    return false
  end
  local function is_alive(count) return has(made) and has(made - (count or 1) + 1) end
  -- The fields `at_present` and `after_collection` give the same answer without a call instruction.
  return setmetatable({ new = new, is_alive = is_alive }, { __index = function(_, moment)
    if moment == "after_collection" then collectgarbage() end
    return is_alive()
  end })
end

local Events = {
  __unm = function(a) return -a.x end,
  __bnot = function(a) return ~a.n end,
  __len = function(a) return a.n end,
  __eq = function(a, b) return worth(a) == worth(b) end,
  __lt = function(a, b) return worth(a) < worth(b) end,
  __le = function(a, b) return worth(a) <= worth(b) end,
  __concat = function(a, b) return kind_of(a) .. kind_of(b) end,
  __call = function(self, v) return self.y + v end,
  __tostring = function(self) return self.s end,
  __close = function(self) mix(self.n) end,
}
for i, name in ipairs({ "add", "sub", "mul", "div", "mod", "pow", "idiv" }) do
  Events["__" .. name] = function(a, b) return worth(a) * i - worth(b) end
end
for i, name in ipairs({ "band", "bor", "bxor", "shl", "shr" }) do
  Events["__" .. name] = function(a, b) return hash(worth(a)) * i - hash(worth(b)) end
end

local function class(parent, members)
  for name, event in next, Events do members[name] = event end
  members.__index = members
  return setmetatable(members, parent and { __index = parent })
end

local Base = class(nil, { x = 1, y = 2.5, n = 3, s = "base" })
function Base:get() return self.x end
function Base:step(v) return self.y + v end

local Middle = class(Base, { n = 4 })
function Middle:step(v) return Base.step(self, v) - self.n end

local Derived = class(Middle, { s = "derived" })
function Derived:get() return self.n * 2 end

local Other = class(Base, { y = -1 })
function Other:step(v) return v * 0.5 end

local origin = setmetatable({ x = 0, y = 0 }, Derived)

local total = 1

local ratio = 0.75

local amount = 2

local scale = 3

local title = "moon"

local enabled = true

local anything = 5

local numbers = { 1, 2, 3, 4 }

local store = { 10, 20, 30, a = 1 }

local combine = function(a, b) return a + b end

local config = { size = 7, rate = 1.5, apply = function(a, b) return a - b end }

Limit = 100

Factor = 2

Mode = "fast"

Extra = nil

function Apply(a, b) return a * 2 - b end
