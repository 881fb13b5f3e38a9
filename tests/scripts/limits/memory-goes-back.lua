-- After a peak, resident memory returns to the system: blocks, stacks and large strings alike.
local function resident()
  local status <close> = assert(io.open("/proc/self/status"))
  return tonumber(status:read("a"):match("VmRSS:%s*(%d+)"))
end
local before, held = resident(), {}
for i = 1, 400000 do held[i] = {i, name = "item" .. i} end
for i = 1, 4000 do held[-i] = ("x"):rep(20000) .. i end
local pin = ("y"):rep(20000)
local peak = resident()
held = nil
collectgarbage()
collectgarbage()
print(resident() - before < (peak - before) / 3 and #pin > 0)
