-- A computed string is not interned until it becomes a key. It must equal its constant all the same.
local function spell(word) return word:reverse():reverse() end

for _, length in ipairs({ 0, 1, 2, 8, 15, 16, 17, 32, 40, 41 }) do
  local word = ("x"):rep(length)
  local equal, found, seen = 0, 0, { [word] = true }
  local counts = {}
  for i = 1, 1500 do
    local other = i % 3 == 0 and spell(word) or spell(word .. i % 2)
    if other == word then equal = equal + 1 end
    if rawequal(other, spell(word .. 1)) then equal = equal + 1000 end
    if seen[other] then found = found + 1 end
    counts[other] = (counts[other] or 0) + 1
  end
  local keys = 0
  for _ in pairs(counts) do keys = keys + 1 end
  print(length, equal, found, keys, counts[word], counts[word .. "0"])
end

-- A test that has seen only constants meets a computed string.
local function kind(name)
  if name == "add" then return 1 elseif name == "subtract" then return 2 end
  return 0
end
local sum = 0
for i = 1, 3000 do sum = sum + kind(i < 2000 and "subtract" or spell("subtract")) + kind(spell("adder")) end
print(sum)

-- Bytes after a NUL count.
print(spell("a\0b") == "a\0c", spell("a\0") == "a", spell("a\0b") == "a\0b", spell("a\0") > "a")

-- Fields, metamethods and modes under computed names.
local object = setmetatable({ size = 1 }, { [spell("__index")] = function(_, key) return key end })
object[spell("size")] = 2
print(object.size, object.colour, next(object, spell("size")))
local weak = setmetatable({}, { __mode = spell("kv") })
weak[spell("key")], weak[{}] = spell("value"), 1
collectgarbage()
print(weak.key, next(weak, "key"))
