-- A traceback reads compiled frames in place: inlined, recursive, protected, tail-called and parked ones.
local function levels(traceback)
  return (traceback:gsub("[^\n\t<]*%.lua:", ""))
end

local function run(name, body)
  local first = levels(select(2, coroutine.resume(coroutine.create(body), 1)))
  local last
  coroutine.wrap(function()
    for i = 1, 4000 do
      local thread = coroutine.create(body)
      last = levels(select(2, coroutine.resume(thread, i)))
      assert(last == first, last)
    end
  end)()
  print(name, last)
end

local function leaf() local text = debug.traceback("here") return text end
local function tail() return leaf() end
local object = setmetatable({}, { __index = function() local text = leaf() return text end })
function object:method() local text = tail() return text end
local function recurse(depth) if depth == 0 then return (leaf()) end return (recurse(depth - 1)) end

run("inlined", function() return (object:method()) end)
run("metamethod", function() return (object.missing) end)
run("protected", function() return (select(3, pcall(xpcall, leaf, print))) end)
run("unallocated closure", function(i) return ((function() return (leaf(i)) end)()) end)
run("skipped levels", function() return (recurse(30)) end)

local function pause(depth) if depth == 0 then coroutine.yield() else pause(depth - 1) end return depth end
local parked = coroutine.create(function() while true do pcall(pause, 3) end end)
local first
for _ = 1, 4000 do
  coroutine.resume(parked)
  local traceback = levels(debug.traceback(parked))
  first = first or traceback
  assert(traceback == first, traceback)
end
print("parked", first)
