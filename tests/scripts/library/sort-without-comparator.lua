-- Protects the sorts of integers and of strings that make other comparisons than PUC's, and the order of
-- strings that differ only in their padding or after their first words.
local state = 1
local function random(bits)
  state = state * 6364136223846793005 + 1442695040888963407
  return state >> (64 - bits)
end

local function check(name, length, make)
  local list, digest = {}, 0
  for i = 1, length do list[i] = make(i) end
  table.sort(list)
  for _, item in ipairs(list) do
    if math.type(item) then
      digest = digest * 31 + item
    else
      for i = 1, #item do digest = digest * 31 + item:byte(i) + 1 end
      digest = digest * 31
    end
  end
  print(name, length, digest)
end

for _, bits in ipairs {1, 9, 17, 30, 36, 64} do
  check(bits .. " bits", 600, function() return random(bits) - 100 end)
end
check("lowest", 300, function() return math.mininteger + random(12) end)
check("highest", 300, function() return math.maxinteger - random(12) end)
check("several chunks", 70000, function() return random(20) end)

local pieces = {"", "\0", "a", "\255"}
local function tail() return pieces[random(2) + 1] .. pieces[random(2) + 1] .. pieces[random(2) + 1] end
for _, shared in ipairs {0, 6, 14, 39} do
  check(shared .. " shared", 200, function() return ("x"):rep(shared) .. tail() end)
  check(shared .. " tied", 200, function() return random(1) .. ("x"):rep(shared) .. tail() end)
end
check("all equal", 100, function() return ("x"):rep(50) end)

local below = 0
for shared = 0, 18 do
  for _ = 1, 100 do
    local a, b = ("x"):rep(shared) .. tail(), ("x"):rep(shared) .. tail()
    below = (below * 3 + (a < b and 1 or a <= b and 2 or 0)) % 2147483647
  end
end
print("operators", below)
