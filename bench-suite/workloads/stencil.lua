-- Heat spreading over a plate, by a five-point stencil, and a wave on a string.
local STEPS = 400
local SIZE = 256
local LENGTH = 20000

local function new_plate()
  local plate = {}
  for y = 1, SIZE do
    local row = {}
    for x = 1, SIZE do row[x] = y == 1 and 100.0 or 0.0 end
    plate[y] = row
  end
  return plate
end

local function spread(from, to)
  for y = 2, SIZE - 1 do
    local above, row, below, result = from[y - 1], from[y], from[y + 1], to[y]
    for x = 2, SIZE - 1 do
      result[x] = 0.25 * (above[x] + below[x] + row[x - 1] + row[x + 1])
    end
  end
end

local plate, spare = new_plate(), new_plate()
for _ = 1, STEPS do
  spread(plate, spare)
  plate, spare = spare, plate
end
local heat = 0.0
for _, row in ipairs(plate) do
  for _, temperature in ipairs(row) do heat = heat + temperature end
end

local before, now = {}, {}
for x = 1, LENGTH do
  now[x] = x % 100 / 100
  before[x] = now[x]
end
for _ = 1, STEPS do
  for x = 2, LENGTH - 1 do
    before[x] = 2 * now[x] - before[x] + 0.5 * (now[x - 1] - 2 * now[x] + now[x + 1])
  end
  before, now = now, before
end
local energy = 0.0
for x = 1, LENGTH do energy = energy + now[x] * now[x] end
print(string.format("heat %.4f, energy %.4f", heat, energy))
