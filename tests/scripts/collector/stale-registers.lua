-- Protects loops that allocate until a finalizer runs: a register that the loop never overwrites
-- used to keep the object alive.
for round = 1, 20 do
  local finalized = false
  local first, second = 1, setmetatable({}, {__gc = function() finalized = true end}) and 2
  repeat first = {} until finalized
end
print("finalized")

-- A long key leaves a wholly weak table together with its value, and stays with one that does.
local weak, kept = setmetatable({}, {__mode = "kv"}), {}
collectgarbage()
local before = collectgarbage("count")
weak[("a"):rep(1 << 20)], weak[("b"):rep(1 << 20)] = kept, {}
collectgarbage()
print((collectgarbage("count") - before + 512) // 1024, weak[("a"):rep(1 << 20)] == kept)
