-- Conway's Game of Life on a torus, with a new grid for each generation.
local ROUNDS = 270
local WIDTH, HEIGHT = 96, 64

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function neighbours(grid, x, y)
  local count = 0
  for dy = -1, 1 do
    for dx = -1, 1 do
      if (dx ~= 0 or dy ~= 0) and grid[(y + dy - 1) % HEIGHT + 1][(x + dx - 1) % WIDTH + 1] then
        count = count + 1
      end
    end
  end
  return count
end

local function new_grid(is_alive)
  local grid, population = {}, 0
  for y = 1, HEIGHT do
    grid[y] = {}
    for x = 1, WIDTH do
      grid[y][x] = is_alive(x, y)
      if grid[y][x] then population = population + 1 end
    end
  end
  return grid, population
end

local grid, population = new_grid(function() return random(3) == 1 end)
for generation = 1, ROUNDS do
  grid, population = new_grid(function(x, y)
    local count = neighbours(grid, x, y)
    return count == 3 or (count == 2 and grid[y][x])
  end)
  if generation % 20 == 0 then print(generation, population) end
end
