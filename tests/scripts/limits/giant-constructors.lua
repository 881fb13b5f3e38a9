-- In a very large function, constant data runs from the bytecode. It must behave as everywhere else.
local COUNT = 12000

local function text(head, item, tail)
  local lines = {}
  for i = 1, COUNT do lines[i] = item:gsub("@", i) end
  return head .. "\n" .. table.concat(lines, "\n") .. "\n" .. tail
end

local function show(value)
  if type(value) ~= "table" then return math.type(value) == "float" and ("%a"):format(value) or tostring(value) end
  local fields = {}
  for key, field in pairs(value) do fields[#fields + 1] = show(key) .. "=" .. show(field) end
  table.sort(fields)
  return "{" .. table.concat(fields, ",") .. "}#" .. #value
end

-- Each item must be what it is in a small chunk.
for _, item in ipairs({
  "{ @, -@, @.5, 2.0, 'x@', true, false, nil, 1@000000 }",
  "{ id = @, name = 'n', gone = nil, at = { x = 1, y = @.25 }, yes = true }",
  "{ [2] = @, [@] = 'k', [0.5] = a, ['key @'] = false, [a] = a, nil, nil, 3 }",
  "@ % 1000 == 0 and tostring(@) or { {}, { { @ } } }",
}) do
  local giant = assert(load(text("local a = ... return {", item .. ",", "}")))
  local reloaded = assert(load(string.dump(giant, true)))
  local same = 0
  for _, list in ipairs({ giant("a"), giant("a"), reloaded("a") }) do
    for i = 1, COUNT, 97 do
      local small = load("local a = ... return " .. item:gsub("@", i))("a")
      same = same + (#list == COUNT and show(list[i]) == show(small) and 1 or 0)
    end
  end
  print(same)
end

print(pcall(load(text("local a return {", "{ @ },", "{ [a] = 1 },\n" .. ("1,"):rep(2000) .. "}"), "=keys")))
print(pcall(load(text("local t, u = {}", "t.x = @ t.y = 1", "u.z = 1\n" .. ("t.x = 1 "):rep(2000)), "=fields")))

local lines, previous, in_order = 0, 0, true
local traced = load(text("local t = {", "{ x = @ },", "}"), "=traced")
debug.sethook(function(_, line)
  if debug.getinfo(2, "S").source == "=traced" then
    lines, previous, in_order = lines + 1, line, in_order and line > previous
  end
end, "l")
traced()
debug.sethook()
print(lines, in_order)

local sum = 0
local assign = coroutine.wrap(load(text("local t = ...", "t.x = @ t[1] = @ t[@.5] = 1", "return 'done'")))
local proxy = setmetatable({}, { __newindex = function(_, _, value) coroutine.yield(value) end })
local value = assign(proxy)
while value ~= "done" do sum, value = sum + value, assign() end
print(sum)
