-- Only a damaged chunk can have a closure capture a register in which a call is made. It must still run.
local chunk = string.dump(load([[
  local count, step, captured = ..., 1, nil
  local function assign(value) captured = value end
  local function add(sum) return sum + step end
  local function next_of(limit, index) if index < limit then return index + step end end
  local sum = 0
  for _ = 1, count do sum = add(add(sum)) end
  for _ in next_of, count, 0 do sum = add(sum) end
  return sum
]]), true)

-- The list of `assign`'s upvalues: one, from register 2.
local before, after = chunk:match("^(.-\x81\1)\2(\0\x80.*)$")
local loaded, right = 0, 0
for register = 0, 30 do
  local damaged = load(before .. string.char(register) .. after)
  if damaged then
    loaded = loaded + 1
    for _ = 1, 3 do right = right + (damaged(20000) == 60000 and 1 or 0) end
  end
end
print(loaded > 12, right == 3 * loaded)
