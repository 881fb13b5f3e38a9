-- A least-recently-used cache: a large live heap that is steadily replaced.
local ROUNDS = 150000
local CAPACITY = 30000

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local Cache = {}
Cache.__index = Cache

function Cache.new(capacity)
  local ring = {}
  ring.older, ring.newer = ring, ring
  return setmetatable({ capacity = capacity, size = 0, entries = {}, ring = ring }, Cache)
end

local function unlink(entry)
  entry.older.newer, entry.newer.older = entry.newer, entry.older
end

function Cache:make_newest(entry)
  entry.older, entry.newer = self.ring.older, self.ring
  entry.older.newer, self.ring.older = entry, entry
end

function Cache:fetch(key, produce)
  local entry = self.entries[key]
  if entry then
    unlink(entry)
  else
    entry = { key = key, value = produce(key) }
    self.entries[key], self.size = entry, self.size + 1
    if self.size > self.capacity then
      local oldest = self.ring.newer
      unlink(oldest)
      self.entries[oldest.key], self.size = nil, self.size - 1
    end
  end
  self:make_newest(entry)
  return entry.value
end

local misses = 0
local function load_profile(key)
  misses = misses + 1
  return { title = key:upper(), visits = {}, position = { x = random(100), y = random(100) } }
end

local cache, checksum = Cache.new(CAPACITY), 0
for time = 1, ROUNDS do
  local profile = cache:fetch("user:" .. random(random(120000)), load_profile)
  profile.visits[#profile.visits % 4 + 1] = { time = time }
  checksum = (checksum + profile.position.x * #profile.visits + #profile.title) % 1000003
end
print(misses, checksum)
