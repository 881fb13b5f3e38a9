-- Running a giant constructor must take little more memory than its table (Linux: reads the resident size).
local function resident_bytes() return select(2, io.open("/proc/self/statm"):read("n", "n")) * 4096 end
local count = 4000000
local build = assert(load("return {" .. ("7,"):rep(count) .. "}"))
collectgarbage()
local before = resident_bytes()
local list = build()
print(#list, (resident_bytes() - before) / count < 16)
