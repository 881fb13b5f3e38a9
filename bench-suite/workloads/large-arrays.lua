-- Builds arrays of millions of elements from nothing, in the ways that programs do.
local ROUNDS = 4
local COUNT = 3000000

local checksum = 0
for round = 1, ROUNDS do
  local numbers = {}
  for i = 1, COUNT do numbers[i] = i * round end
  local halves = {}
  for _, number in ipairs(numbers) do halves[#halves + 1] = number / 2 end
  local multiples = {}
  for i = 1, #numbers do
    if numbers[i] % 3 == 0 then table.insert(multiples, numbers[i]) end
  end
  checksum = checksum + #multiples + halves[#halves] + multiples[#multiples]
end
print(string.format("%.1f", checksum))
