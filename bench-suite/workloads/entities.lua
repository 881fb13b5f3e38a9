-- A game loop over a class hierarchy, with events and short-lived objects.
local ROUNDS = 11000

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function class(parent)
  local new_class = {}
  new_class.__index = new_class
  return setmetatable(new_class, {
    __index = parent,
    __call = function(self, ...)
      local object = setmetatable({}, self)
      object:init(...)
      return object
    end,
  })
end

local World = class()
function World:init() self.entities, self.listeners = {}, {} end
function World:add(entity) table.insert(self.entities, entity) end
function World:on(event, listener)
  self.listeners[event] = self.listeners[event] or {}
  table.insert(self.listeners[event], listener)
end
function World:emit(event, ...)
  for _, listener in ipairs(self.listeners[event] or {}) do listener(...) end
end
function World:update(dt)
  for i = #self.entities, 1, -1 do
    local entity = self.entities[i]
    entity:update(self, dt)
    if entity.dead then table.remove(self.entities, i) end
  end
end

local Entity = class()
function Entity:init(x, y) self.x, self.y = x, y end
function Entity:distance_to(other) return math.sqrt((self.x - other.x) ^ 2 + (self.y - other.y) ^ 2) end

local Mover = class(Entity)
function Mover:init(x, y, dx, dy)
  Entity.init(self, x, y)
  self.dx, self.dy = dx, dy
end
function Mover:update(_, dt)
  self.x, self.y = self.x + self.dx * dt, self.y + self.dy * dt
  if self.x < 0 or self.x > 200 then self.dx = -self.dx end
  if self.y < 0 or self.y > 200 then self.dy = -self.dy end
end

local Monster = class(Mover)
function Monster:init()
  Mover.init(self, random(200), random(200), random(9) - 5, random(9) - 5)
  self.health = 20
end
function Monster:hurt(world, damage)
  self.health = self.health - damage
  if self.health <= 0 and not self.dead then
    self.dead = true
    world:emit("kill", self)
  end
end

local Missile = class(Mover)
function Missile:init(source, target)
  Mover.init(self, source.x, source.y, 0, 0)
  self.target, self.fuel = target, 40
end
function Missile:update(world, dt)
  local distance = self:distance_to(self.target)
  if distance < 4 then
    self.target:hurt(world, random(6))
    world:emit("hit", self, self.target)
    self.dead = true
  else
    self.dx = (self.target.x - self.x) / distance * 16
    self.dy = (self.target.y - self.y) / distance * 16
    Mover.update(self, world, dt)
    self.fuel = self.fuel - 1
    if self.fuel == 0 then self.dead = true end
  end
end

local Turret = class(Entity)
function Turret:init()
  Entity.init(self, random(200), random(200))
  self.cooldown = random(10)
end
function Turret:update(world)
  self.cooldown = self.cooldown - 1
  if self.cooldown > 0 then return end
  self.cooldown = 10
  for _, other in ipairs(world.entities) do
    if other.health and self:distance_to(other) < 40 then return world:add(Missile(self, other)) end
  end
end

local world, hits, kills = World(), 0, 0
world:on("hit", function() hits = hits + 1 end)
world:on("kill", function() kills = kills + 1 end)
world:on("kill", function() world:add(Monster()) end)
for _ = 1, 200 do world:add(Monster()) end
for _ = 1, 40 do world:add(Turret()) end
for _ = 1, ROUNDS do world:update(0.25) end
print(hits, kills, #world.entities)
