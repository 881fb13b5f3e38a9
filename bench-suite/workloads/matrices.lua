-- Products of square matrices, by inner products and by sums of rows.
local ROUNDS = 8
local SIZE = 200

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function new_matrix()
  local matrix = {}
  for i = 1, SIZE do
    local row = {}
    for j = 1, SIZE do row[j] = random(2000) / 1000 - 1 end
    matrix[i] = row
  end
  return matrix
end

local function transpose(a)
  local result = {}
  for j = 1, #a do
    local column = {}
    for i = 1, #a do column[i] = a[i][j] end
    result[j] = column
  end
  return result
end

local function multiply_by_inner_products(a, b)
  local columns, result = transpose(b), {}
  for i = 1, #a do
    local row, product = a[i], {}
    for j = 1, #a do
      local column, sum = columns[j], 0
      for k = 1, #a do sum = sum + row[k] * column[k] end
      product[j] = sum
    end
    result[i] = product
  end
  return result
end

local function multiply_by_rows(a, b)
  local result = {}
  for i = 1, #a do
    local product = {}
    for j = 1, #a do product[j] = 0.0 end
    for k = 1, #a do
      local factor, row = a[i][k], b[k]
      for j = 1, #a do product[j] = product[j] + factor * row[j] end
    end
    result[i] = product
  end
  return result
end

local trace = 0
for _ = 1, ROUNDS do
  local a = new_matrix()
  local b = new_matrix()
  local product = multiply_by_rows(multiply_by_inner_products(a, b), a)
  for i = 1, SIZE do trace = trace + product[i][i] end
end
print(string.format("sum of the traces: %.4f", trace))
