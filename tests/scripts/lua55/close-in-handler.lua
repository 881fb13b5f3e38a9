-- flags: --lua=5.5
-- A message handler that closes the running coroutine ends it. The `xpcall` used to catch that, and go on.
local function closer(name)
  return setmetatable({}, { __close = function(...) print(name, select("#", ...)) end })
end

local quitter = coroutine.create(function()
  local _ <close> = closer("outer")
  print(xpcall(function()
    local _ <close> = closer("inner")
    error("failed")
  end, function() coroutine.close() end))
  print("not reached")
end)
print(coroutine.resume(quitter))
print(coroutine.status(quitter))
