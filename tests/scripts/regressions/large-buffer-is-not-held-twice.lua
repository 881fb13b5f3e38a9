-- flags: --max-memory=32M
-- A buffer that grows to most of the limit must not be copied there, which would make both copies resident.
local function megabytes(key)
  local file <close> = assert(io.open("/proc/self/status"))
  return file:read("a"):match(key .. ":%s*(%d+)") // 1024
end
local before = megabytes "VmRSS"

-- Once it has freed a block this large, glibc serves the buffer from its heap, where growing may copy.
local large = (" "):rep(24 << 20)
large = nil
collectgarbage()

local piece, pieces, obstacles = (" "):rep(64 << 10), 0, {}
print(load(function()
  pieces = pieces + 1
  if pieces % 8 == 0 then obstacles[#obstacles + 1] = ("x"):rep(5000) .. pieces end
  if pieces > 27 * 16 then error("the reader gives up", 0) end
  return piece
end))
print(megabytes "VmHWM" - before < 44)
