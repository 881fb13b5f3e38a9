-- A million weak entries die together while a loop goes on making garbage. Prints the longest frame, in milliseconds
-- of processor time, until they have gone.
-- Usage: weak-pause.lua [entries]
local entries = tonumber(arg[1]) or 1000000

local function measure(name, mode, add)
  local weak, held = setmetatable({}, { __mode = mode }), {}
  for id = 1, entries do
    held[id] = { id = id }
    add(weak, id, held[id])
  end
  collectgarbage()
  held = nil

  local worst, recent, frames = 0, {}, 0
  repeat
    local start = os.clock()
    for i = 1, 300 do recent[(frames * 300 + i) % 50000 + 1] = { i } end
    worst = math.max(worst, os.clock() - start)
    frames = frames + 1
  until frames % 1000 == 0 and next(weak) == nil
  print(string.format("%-28s worst frame %6.1f ms, of %d", name, worst * 1000, frames))
end

measure("weak values in an array", "v", function(weak, id, object) weak[id] = object end)
measure("weak values under strings", "v", function(weak, id, object) weak["key" .. id] = object end)
measure("weak keys with values", "k", function(weak, id, object) weak[object] = { id } end)
