-- A hot `pcall` catches errors, and keeps its own values, its callee's upvalues and the order of closing.
local log, kept = {}, nil
local function closer(name)
  return setmetatable({}, { __close = function(_, problem)
    log[#log % 4 + 1] = name .. ":" .. tostring(problem)
    if problem == "twice" then error("again", 0) end
  end })
end
local failures = {
  function(i, t) return t.missing.field + i end,
  function(i, t) return i + t end,
  function(i) error("level " .. i % 2, i % 2 + 1) end,
  function(i) local own = i * 2; kept = function() return own end; error(i) end,
  function(i) local guard <close> = closer("a"); error(i % 50 == 0 and "twice" or "once", 0) end,
  function(i) return select(2, pcall(error, i)) // 0 end,
  function(i) return select(2, xpcall(error, function(v) return v + 1 end, i)) < "1" end,
  function(i) if i % 100 == 0 then collectgarbage() end return string.rep() end,
}
for _, fail in ipairs(failures) do
  local run = load([[
    local fail, sum, caught, last = ..., 0.5, 0, nil
    local function attempt(i, t) if i % 3 > 0 then return (fail(i, t)) end return i end
    for i = 1, 600 do
      local pair = { i, sum }
      local ok, result, none = pcall(attempt, i, {})
      if ok then sum = sum + result else caught, last = caught + 1, result end
      sum = sum + pair[1] + (none or 0)
    end
    return sum, caught, (tostring(last):gsub("^.-:(%d+):", "%1:"))]], "=loop")
  print(run(fail))
end
print(kept(), table.concat(log, " "))

-- An inlined `__tostring` has the frame of `tostring` beneath it, which no yield crosses.
local turn
local shown = setmetatable({}, { __tostring = function()
  if turn == 500 then return 7 end
  if turn == 510 then return {} end
  if turn == 520 then return tostring(coroutine.isyieldable()) end
  if turn == 530 then coroutine.yield() end
  if turn == 540 then return debug.getinfo(2, "n").name end
  return "shown"
end })
local function show() return (tostring(shown)) end
coroutine.wrap(function()
  for i = 1, 600 do
    turn = i
    local ok, text = pcall(show)
    if text ~= "shown" then print(i, ok, (text:gsub("^.-:%d+: ", "")), coroutine.isyieldable()) end
  end
end)()

-- An inlined `__close` runs after the results are computed, and may yield, fail or be replaced.
local closed, meta = 0, {}
function meta.__close(_, problem)
  closed = closed + 1
  if turn == 500 then coroutine.yield("closing") end
  if turn == 510 then error("in close", 0) end
  if problem then print(problem) end
end
local function work(i)
  local guard <close> = setmetatable({}, meta)
  if i == 520 then error("in body", 0) end
  if i == 530 then meta.__close = function() closed = closed + 1000 end end
  return closed, i
end
local worker = coroutine.wrap(function()
  for i = 1, 540 do
    turn = i
    local ok, before, same = pcall(work, i)
    if i >= 500 and i % 10 == 0 then print(ok, before, same, closed) end
  end
end)
print(worker())
worker()
