-- A collection by small steps ends, although each step has more to scan again than it was asked to do.
collectgarbage("incremental")
collectgarbage("stop")
local written, kept = {}, {}
for i = 1, 1000 do written[-i] = kept end
local steps = 0
repeat
  written[-1] = kept
  steps = steps + 1
until collectgarbage("step", 1) or steps == 100000
print(steps < 1000)
