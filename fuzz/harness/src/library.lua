-- Results as text that is the same on every correct implementation.
local function show(...)
  local words = table.pack(...)
  for i = 1, words.n do
    local v = words[i]
    if type(v) == "table" then
      words[i] = "{" .. show(table.unpack(v, -1, 12)) .. "}"
    else
      words[i] = type(v) == "function" and "function" or ("%q"):format(v):gsub("\n", "n")
    end
  end
  return table.concat(words, " ")
end

-- Every step of an iterator.
local function all(step, state, control)
  local steps = {}
  for a, b, c in step, state, control do steps[#steps + 1] = show(a, b, c) end
  return table.concat(steps, "; ")
end

-- Calls `f` until it has been compiled, and prints its results, and then what became of the arguments.
local function try(f, arguments)
  for _ = 1, 4 do
    local values = table.pack(arguments())
    print(show(pcall(f, table.unpack(values, 1, values.n))), show(table.unpack(values, 1, values.n)))
  end
end

