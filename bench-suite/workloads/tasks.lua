-- Coroutines as cooperative tasks that talk over bounded channels, and as generators.
local ROUNDS = 320

local ready = {}

local function spawn(body) table.insert(ready, coroutine.create(body)) end

local function run()
  while #ready > 0 do
    local batch = ready
    ready = {}
    for _, task in ipairs(batch) do
      local ok, waiters = coroutine.resume(task)
      assert(ok, waiters)
      if waiters then table.insert(waiters, task) end
    end
  end
end

local function wake(waiters)
  if #waiters > 0 then table.insert(ready, table.remove(waiters, 1)) end
end

local Channel = {}
Channel.__index = Channel
function Channel.new() return setmetatable({ items = {}, senders = {}, receivers = {} }, Channel) end
function Channel:send(item)
  while #self.items >= 2 do coroutine.yield(self.senders) end
  table.insert(self.items, item)
  wake(self.receivers)
end
function Channel:receive()
  while #self.items == 0 do coroutine.yield(self.receivers) end
  wake(self.senders)
  return table.remove(self.items, 1)
end

local function permutations(items)
  local function generate(n)
    if n <= 1 then return coroutine.yield(items) end
    for i = 1, n do
      items[i], items[n] = items[n], items[i]
      generate(n - 1)
      items[i], items[n] = items[n], items[i]
    end
  end
  return coroutine.wrap(function() generate(#items) end)
end

local checksum = 0
for round = 1, ROUNDS do
  local source = Channel.new()
  spawn(function()
    for order in permutations({ 1, 2, 3, 4, 5, round }) do source:send(order[1] * 10 + order[6]) end
    source:send(false)
  end)
  local last = source
  for stage = 1, 4 do
    local input, output = last, Channel.new()
    spawn(function()
      repeat
        local item = input:receive()
        output:send(item and item * stage + 1)
      until not item
    end)
    last = output
  end
  spawn(function()
    local item = last:receive()
    while item do
      checksum = (checksum * 31 + item) % 1000003
      item = last:receive()
    end
  end)
  run()
end
print(checksum)
