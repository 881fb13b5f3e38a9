-- Each metamethod is inlined, and then yields, fails, or is replaced.
local uses = {
  { "__index", function(a, _, i) return a[i] end },
  { "__newindex", function(a, _, i) a[i] = i return rawget(a, i) end },
  { "__call", function(a, _, i) return a(i) end },
  { "__len", function(a) return #a end },
  { "__unm", function(a) return -a end },
  { "__add", function(a, _, i) return i + a end },
  { "__concat", function(a, _, i) return "x" .. i .. a end },
  { "__eq", function(a, b) return a ~= b end },
  { "__lt", function(a, b) return a > b end },
  { "__le", function(a, _, i) return i <= a end },
  { "__close", function(a, _, i) local guard <close> = a return i, i + 1 end },
  { "__tostring", function(a) return tostring(a) end },
}
for _, use in ipairs(uses) do
  local event, apply = use[1], use[2]
  local turn, calls = 0, 0
  local source = "local step = ... return function() return step() end"
  local meta = { [event] = load(source)(function()
    calls = calls + 1
    if turn == 1000 then return coroutine.yield("yielded") end
    if turn == 1100 then error("failed", 0) end
    return "usual"
  end) }
  local a, b = setmetatable({}, meta), setmetatable({}, meta)
  local run = coroutine.wrap(function()
    for i = 1, 1300 do
      turn = i
      if i == 1200 then meta[event] = function() return "replaced" end end
      local ok, result = pcall(apply, a, b, i)
      if i % 100 == 0 and i >= 900 then io.write(" ", tostring(ok), ":", tostring(result)) end
    end
  end)
  io.write(event)
  if run() then run("resumed") end
  print("", calls)
end
