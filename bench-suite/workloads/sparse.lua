-- Conjugate gradients on a sparse matrix in compressed rows: heat on a plate.
local ROUNDS = 7
local SIDE = 100

local function plate(side)
  local matrix = { size = side * side, starts = {}, columns = {}, values = {} }
  local function add(column, value)
    table.insert(matrix.columns, column)
    table.insert(matrix.values, value)
  end
  for y = 1, side do
    for x = 1, side do
      local i = (y - 1) * side + x
      matrix.starts[i] = #matrix.values + 1
      if y > 1 then add(i - side, -1.0) end
      if x > 1 then add(i - 1, -1.0) end
      add(i, 4.01)
      if x < side then add(i + 1, -1.0) end
      if y < side then add(i + side, -1.0) end
    end
  end
  matrix.starts[matrix.size + 1] = #matrix.values + 1
  return matrix
end

local function multiply(matrix, x, result)
  local starts, columns, values = matrix.starts, matrix.columns, matrix.values
  for row = 1, matrix.size do
    local sum = 0
    for k = starts[row], starts[row + 1] - 1 do
      sum = sum + values[k] * x[columns[k]]
    end
    result[row] = sum
  end
end

local function dot(a, b)
  local sum = 0
  for i = 1, #a do sum = sum + a[i] * b[i] end
  return sum
end

local function solve(matrix, b)
  local x, residual, direction, product = {}, {}, {}, {}
  for i = 1, #b do x[i], residual[i], direction[i] = 0, b[i], b[i] end
  local size = dot(residual, residual)
  for _ = 1, 80 do
    multiply(matrix, direction, product)
    local alpha = size / dot(direction, product)
    for i = 1, #x do
      x[i] = x[i] + alpha * direction[i]
      residual[i] = residual[i] - alpha * product[i]
    end
    local previous = size
    size = dot(residual, residual)
    local beta = size / previous
    for i = 1, #x do direction[i] = residual[i] + beta * direction[i] end
  end
  return x
end

local matrix = plate(SIDE)
for round = 1, ROUNDS do
  local heat = {}
  for i = 1, matrix.size do heat[i] = i % (round + 6) / 10 end
  local x = solve(matrix, heat)
  print(string.format("plate %d: %.3f", round, math.sqrt(dot(x, x))))
end
