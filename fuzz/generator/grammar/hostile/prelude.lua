-- What the script has counted of its own steps. It is global so that the host can read it.
turns = 0

-- Loops have a counter of their own by this name.
local i = 1

local keep = {}

local big = ("x"):rep(room // 5)

local twin = big:sub(2) .. "x"

local digits = ("1"):rep(room // 16)

-- Doubling takes few steps.
local function list_of(seed, length)
  while #seed < length do table.move(seed, 1, #seed, #seed + 1) end
  return seed
end

local numbers = list_of({ 5, 3, 8, 1, 9, 2, 7, 4 }, 1 << 15)

local texts = list_of({ big, twin }, 1 << 12)

-- Counts far less than a library loop over `numbers` should cost.
local function count_list() turns = turns + #numbers // 256 end

-- The text `count` times, with its number in place of each question mark.
local function numbered(text, count)
  if not text:find("?", 1, true) then return text:rep(count) end
  local lines = {}
  for n = 1, count do lines[n] = text:gsub("%?", n) end
  return table.concat(lines)
end

-- Runs a statement many times without a jump back or a call of a Lua function between them.
local function unrolled(statement, count)
  local head = "local i, keep, big, twin, digits, numbers, texts, count_list, result = ... "
  assert(load(head .. (statement .. " "):rep(count)))(i, keep, big, twin, digits, numbers, texts, count_list)
end

local function closer(action) return setmetatable({}, { __close = action }) end

local function finalized(action) return setmetatable({}, { __gc = action }) end

local result
