-- Without debug information, every kind of local still keeps its object alive to the end of its scope.
local bodies = {
  { "parameter", "(function(guard) WORK end)(make())" },
  { "vararg", "(function(...) WORK end)(make())" },
  { "second result", "local _, guard = select(1, 0, make()) WORK" },
  { "assigned later", "local guard if state then guard = make() end WORK" },
  { "loop variable", "for guard in make do WORK break end" },
  { "loop state", "for _ in function() return 1 end, make() do WORK break end" },
  { "in a table", "local box = { make() } WORK" },
  { "in a closure", "local f do local guard = make() f = function() return guard end end WORK" },
  { "until", "repeat local guard = make() WORK until true" },
}
local work = [[
  for i = 1, 100000 do state[1] = { i } end
  state.early = state.finalized
]]
for _, body in ipairs(bodies) do
  local source = "local state, make = ...; " .. body[2]:gsub("WORK", function() return work end)
  local state = { finalized = false }
  local function make() return setmetatable({}, { __gc = function() state.finalized = true end }) end
  load(string.dump(load(source), true))(state, make)
  print(body[1], state.early)
end
