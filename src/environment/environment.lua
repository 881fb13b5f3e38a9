-- Gives a function that makes an environment over the globals.
--
-- A shared table is reached only through a view: an empty table, whose metatable reads the shared one
-- and refuses writes. Each environment has its own views, since `rawset` can fill one.

local globals = ...
local error, getmetatable, load, next = globals.error, globals.getmetatable, globals.load, globals.next
local pairs, rawget, select = globals.pairs, globals.rawget, globals.select
local setmetatable, tostring, type = globals.setmetatable, globals.tostring, globals.type

-- These reach the real globals, or control the whole state.
local WITHHELD = { collectgarbage = true, debug = true, dofile = true, loadfile = true, package = true }
local WEAK_KEYS = { __mode = "k" }

local function refuse(_, key)
  error("attempt to modify a read-only table (field '" .. tostring(key) .. "')", 2)
end

-- A finalizer would run in the call of whoever causes the next collection, and on that one's budget.
local function set_plain_metatable(table, metatable)
  if type(metatable) == "table" and rawget(metatable, "__gc") ~= nil then
    error("bad argument #2 to 'setmetatable' (an environment cannot set a finalizer)", 2)
  end
  return setmetatable(table, metatable)
end

local function new_view(shared, view_of)
  -- Functions are kept, so that a call of a library costs two lookups and no metamethod.
  local functions = setmetatable({}, {
    __index = function(functions, key)
      local value = shared[key]
      if type(value) == "function" then functions[key] = value end
      return view_of(value)
    end,
  })
  return setmetatable({}, {
    __index = functions,
    __newindex = refuse,
    __metatable = false,
    __len = function() return #shared end,
    __call = function(_, ...) return shared(...) end,
    __pairs = function()
      local step, state, key = pairs(shared)
      return function()
        local value
        key, value = step(state, key)
        return view_of(key), view_of(value)
      end
    end,
  })
end

return function()
  local environment = {}
  local views = setmetatable({ [globals] = environment }, WEAK_KEYS)

  local function view_of(value)
    if type(value) ~= "table" then return value end
    local view = views[value] or new_view(value, view_of)
    views[value] = view
    return view
  end

  for name, value in next, globals do
    if not WITHHELD[name] then environment[view_of(name)] = view_of(value) end
  end

  environment.setmetatable = set_plain_metatable

  -- Every type but tables has metatables that all environments share.
  function environment.getmetatable(value)
    if type(value) == "table" then return getmetatable(value) end
    return view_of(getmetatable(value))
  end

  if load and environment.load then
    function environment.load(source, name, _, ...)
      if select("#", ...) > 0 then return load(source, name, "t", ...) end
      return load(source, name, "t", environment)
    end
  end

  local require = environment.require
  if require then
    function environment.require(name)
      if WITHHELD[name] then error("module '" .. name .. "' not found", 2) end
      return view_of((require(name)))
    end
  end

  return environment
end
