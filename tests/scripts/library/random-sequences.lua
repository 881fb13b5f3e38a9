-- Protects the sequence that a seed gives, in every form of math.random.
for _, seed in ipairs {0, 42, -1, math.maxinteger} do
  print(math.randomseed(seed, 3))
  print(math.random(0), math.random(), math.random(1), math.random(6), math.random(-1000, 1000))
  print(math.random(math.mininteger, math.maxinteger), math.random(1 << 40), math.random((1 << 40) + 1))
end
