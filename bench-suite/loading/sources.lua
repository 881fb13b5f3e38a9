-- Compiles each of the given source files 100 times, without running it.
-- Usage: sources.lua FILE...
local sources = {}
for _, path in ipairs(arg) do
  local file = assert(io.open(path, "rb"))
  sources[#sources + 1] = file:read("a"):gsub("^#[^\n]*", "")
  file:close()
end

local loaded = 0
for _ = 1, 100 do
  for _, source in ipairs(sources) do
    if load(source) then loaded = loaded + 1 end
  end
end
print(loaded // 100 .. " of " .. #sources .. " files compile")
