local a, b, c = {}, {}, {}
for i = 1, 1000 do a[i], b[i], c[i] = i, i, i end
local function run() local s = 0 for i = 1, #a do c[i] = 7 end return s end
local t = 0 for _ = 1, 300000 do t = t + run() end
print(t, a[7], c[9])
