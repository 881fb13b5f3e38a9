-- A ray tracer whose vectors overload the arithmetic operators.
local ROUNDS = 8
local SIZE = 100

local Vector = {}
Vector.__index = Vector
local function vector(x, y, z) return setmetatable({ x = x, y = y, z = z }, Vector) end
function Vector.__add(a, b) return vector(a.x + b.x, a.y + b.y, a.z + b.z) end
function Vector.__sub(a, b) return vector(a.x - b.x, a.y - b.y, a.z - b.z) end
function Vector.__mul(a, b)
  if type(b) == "number" then return vector(a.x * b, a.y * b, a.z * b) end
  return vector(a.x * b.x, a.y * b.y, a.z * b.z)
end
function Vector:dot(other) return self.x * other.x + self.y * other.y + self.z * other.z end
function Vector:unit() return self * (1 / math.sqrt(self:dot(self))) end

local Sphere = {}
Sphere.__index = Sphere
function Sphere:distance(origin, direction)
  local offset = self.centre - origin
  local along = offset:dot(direction)
  local square = self.radius ^ 2 - offset:dot(offset) + along * along
  if square >= 0 then return along - math.sqrt(square) end
end
function Sphere:normal(point) return (point - self.centre):unit() end
function Sphere:colour() return self.paint end

local Floor = {}
Floor.__index = Floor
function Floor:distance(origin, direction)
  if direction.y < 0 then return (self.height - origin.y) / direction.y end
end
function Floor:normal() return vector(0, 1, 0) end
function Floor:colour(point)
  local dark = (math.floor(point.x) + math.floor(point.z)) % 2 == 0
  return dark and vector(0.2, 0.2, 0.2) or vector(0.9, 0.9, 0.9)
end

local scene = { setmetatable({ height = -1, shine = 0.2 }, Floor) }
for i = 1, 5 do
  scene[#scene + 1] = setmetatable({
    centre = vector(i * 1.3 - 3.9, i % 2 * 0.7 - 0.3, 5 + i % 3),
    radius = 0.5 + i / 20,
    paint = vector(i / 5, 1 - i / 6, 0.5),
    shine = 0.5,
  }, Sphere)
end
local light = vector(-4, 8, -1)

local function nearest(origin, direction)
  local found, best = nil, 1000
  for _, shape in ipairs(scene) do
    local distance = shape:distance(origin, direction)
    if distance and distance > 1e-6 and distance < best then found, best = shape, distance end
  end
  return found, best
end

local function trace(origin, direction, depth)
  local shape, distance = nearest(origin, direction)
  if not shape then return vector(0.3, 0.5, 0.8) end
  local point = origin + direction * distance
  local normal, to_light = shape:normal(point), (light - point):unit()
  local brightness = 0.1
  if not nearest(point, to_light) then brightness = brightness + math.max(0, normal:dot(to_light)) end
  local colour = shape:colour(point) * vector(1, 0.95, 0.9) * brightness
  if depth < 3 then
    local bounced = direction - normal * (2 * direction:dot(normal))
    colour = colour + trace(point, bounced, depth + 1) * shape.shine
  end
  return colour
end

for frame = 1, ROUNDS do
  local eye, sum = vector(frame * 0.1037, 0.513, 0.011), vector(0, 0, 0)
  for y = 1, SIZE do
    for x = 1, SIZE do
      sum = sum + trace(eye, vector(x / SIZE - 0.5, 0.4 - y / SIZE, 1):unit(), 0)
    end
  end
  print(string.format("frame %d: %.1f %.1f %.1f", frame, sum.x, sum.y, sum.z))
end
