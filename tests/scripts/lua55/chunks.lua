-- flags: --lua=5.5
-- Functions come back from binary chunks whole, where the format's fields are narrower than the compiler's too.
local function again(source, strip) return assert(load(string.dump(assert(load(source, "=c")), strip))) end
for _, strip in ipairs { false, true } do
  for _, count in ipairs { 1, 63, 64, 255, 256, 300, 1023, 1024, 1100, 70000 } do
    local list = again("local t = {" .. ("7,"):rep(count) .. "...} for i = 1, 2 do t[0] = i end return t", strip)(8, 9)
    io.write(#list, ":", list[count + 1], ":", list[0], " ")
  end
  print(again("local function f(...t) return t[2], t.n end global x = 1 return f(4, 5)", strip)())
  x = nil
  print(again("return 'the same', (function() return 'the same' end)(), -1 << 63", strip)())
  print(pcall(again("local t return t.x", strip)))
end
