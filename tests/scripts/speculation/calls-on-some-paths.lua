-- After a call that only some paths make, guards fail with the right state on either path.
local function walk(state, depth)
  state.visits = state.visits + 1
  if depth == 0 then return end
  for i = 1, 3 do
    state.trail[depth] = state.trail[depth] + i
    walk(state, depth - 1)
    state.trail[depth] = state.trail[depth] - 1
    state.total = state.total + state.trail[i]
    if state.visits % state.period == 0 then state:disturb(i) end
  end
end

local disturbances = {
  function(state, i) state.trail[i] = state.trail[i] + 0.5 end,
  function(state, i) state["extra" .. state.visits % 7] = i end,
  function(state) state.trail = { table.unpack(state.trail) } end,
  function(state) state.total = state.total + 0.25 end,
}

for kind, disturb in ipairs(disturbances) do
  local state = { visits = 0, total = 0, period = 9001, trail = { 0, 0, 0, 0, 0, 0 }, disturb = disturb }
  for _ = 1, 40 do walk(state, 6) end
  print(kind, state.visits, state.total, table.concat(state.trail, " "))
end
