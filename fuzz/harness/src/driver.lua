-- Runs a program, on either implementation, and returns what it gave to `print` and to `private`.
local source = ...
local concat, select, tostring, type = table.concat, select, tostring, type

local function recorder(lines)
  return function(...)
    local words = { ... }
    for i = 1, select("#", ...) do
      local kind = type(words[i])
      local has_address = kind == "table" or kind == "function" or kind == "thread" or kind == "userdata"
      words[i] = has_address and kind or tostring(words[i])
    end
    lines[#lines + 1] = concat(words, "\t")
  end
end

local public, own = {}, {}
local record = recorder(public)
print, private = record, recorder(own)
dofile, loadfile, debug.debug = nil, nil, nil

local program, message = load(source, "=program", "t")
if program then record(pcall(program)) else record("refused", message) end
return concat(public, "\n"), concat(own, "\n")
