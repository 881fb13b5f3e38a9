-- Solves sudoku puzzles by backtracking from the cell with the fewest candidates.
local ROUNDS = 250

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local Board = {}
Board.__index = Board

function Board.new()
  local self = setmetatable({ cells = {}, guesses = 0 }, Board)
  local rows, columns, boxes = {}, {}, {}
  for i = 1, 9 do rows[i], columns[i], boxes[i] = {}, {}, {} end
  for y = 0, 8 do
    for x = 0, 8 do
      local box = boxes[math.floor(y / 3) * 3 + math.floor(x / 3) + 1]
      table.insert(self.cells, { row = rows[y + 1], column = columns[x + 1], box = box })
    end
  end
  return self
end

local function allows(cell, digit)
  return not (cell.row[digit] or cell.column[digit] or cell.box[digit])
end

local function place(cell, digit)
  cell.digit = digit
  cell.row[digit], cell.column[digit], cell.box[digit] = true, true, true
end

local function clear(cell)
  local digit = cell.digit
  cell.digit, cell.row[digit], cell.column[digit], cell.box[digit] = nil, nil, nil, nil
end

function Board:tightest_cell()
  local found, fewest = nil, 10
  for _, cell in ipairs(self.cells) do
    if not cell.digit then
      local count = 0
      for digit = 1, 9 do
        if allows(cell, digit) then count = count + 1 end
      end
      if count < fewest then found, fewest = cell, count end
      if count <= 1 then break end
    end
  end
  return found
end

function Board:solve()
  local cell = self:tightest_cell()
  if not cell then return true end
  for digit = 1, 9 do
    if allows(cell, digit) then
      self.guesses = self.guesses + 1
      place(cell, digit)
      if self:solve() then return true end
      clear(cell)
    end
  end
  return false
end

local guesses, checksum = 0, 0
for _ = 1, ROUNDS do
  local board = Board.new()
  local first_row = { 1, 2, 3, 4, 5, 6, 7, 8, 9 }
  for x = 1, 9 do place(board.cells[x], table.remove(first_row, random(#first_row))) end
  assert(board:solve())
  for _ = 1, 100 do
    local cell = board.cells[random(81)]
    if cell.digit then clear(cell) end
  end
  assert(board:solve())
  guesses = guesses + board.guesses
  for _, cell in ipairs(board.cells) do checksum = (checksum * 10 + cell.digit) % 1000003 end
end
print(guesses, checksum)
