-- CRC-32, Jenkins's one-at-a-time hash and SHA-1's compression, on 32-bit words.
-- LuaJIT has a library in place of the bitwise operators, so it gets the same steps in its own terms.
local ROUNDS = 40
local WORDS = 16 * 1024

local WITH_OPERATORS = [[
local hashes, remainders = {}, {}
for byte = 0, 255 do
  local crc = byte
  for _ = 1, 8 do crc = crc & 1 == 1 and 0xEDB88320 ~ (crc >> 1) or crc >> 1 end
  remainders[byte + 1] = crc
end

function hashes.crc(bytes)
  local crc = 0xFFFFFFFF
  for i = 1, #bytes do crc = remainders[((crc ~ bytes[i]) & 0xFF) + 1] ~ (crc >> 8) end
  return crc ~ 0xFFFFFFFF
end

function hashes.jenkins(bytes)
  local hash = 0
  for i = 1, #bytes do
    hash = (hash + bytes[i]) & 0xFFFFFFFF
    hash = (hash + (hash << 10)) & 0xFFFFFFFF
    hash = hash ~ (hash >> 6)
  end
  return hash
end

local function rotate(word, count) return ((word << count) | (word >> (32 - count))) & 0xFFFFFFFF end

function hashes.sha(words)
  local state, w = { 0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0 }, {}
  for start = 0, #words - 16, 16 do
    for i = 1, 16 do w[i] = words[start + i] end
    for i = 17, 80 do w[i] = rotate(w[i - 3] ~ w[i - 8] ~ w[i - 14] ~ w[i - 16], 1) end
    local a, b, c, d, e = state[1], state[2], state[3], state[4], state[5]
    for i = 1, 80 do
      local mixed
      if i <= 20 then mixed = (d ~ (b & (c ~ d))) + 0x5A827999
      elseif i <= 40 then mixed = (b ~ c ~ d) + 0x6ED9EBA1
      elseif i <= 60 then mixed = ((b & c) | (d & (b | c))) + 0x8F1BBCDC
      else mixed = (b ~ c ~ d) + 0xCA62C1D6 end
      a, b, c, d, e = (rotate(a, 5) + mixed + e + w[i]) & 0xFFFFFFFF, a, rotate(b, 30), c, d
    end
    for i, word in ipairs({ a, b, c, d, e }) do state[i] = (state[i] + word) & 0xFFFFFFFF end
  end
  return state[1]
end
return hashes
]]

local WITH_LIBRARY = [[
local band, bor, bxor, lshift, rshift, rol, tobit =
  bit.band, bit.bor, bit.bxor, bit.lshift, bit.rshift, bit.rol, bit.tobit
local hashes, remainders = {}, {}
for byte = 0, 255 do
  local crc = byte
  for _ = 1, 8 do crc = band(crc, 1) == 1 and bxor(0xEDB88320, rshift(crc, 1)) or rshift(crc, 1) end
  remainders[byte + 1] = crc
end

function hashes.crc(bytes)
  local crc = -1
  for i = 1, #bytes do crc = bxor(remainders[band(bxor(crc, bytes[i]), 0xFF) + 1], rshift(crc, 8)) end
  return bxor(crc, -1) % 2 ^ 32
end

function hashes.jenkins(bytes)
  local hash = 0
  for i = 1, #bytes do
    hash = tobit(hash + bytes[i])
    hash = tobit(hash + lshift(hash, 10))
    hash = bxor(hash, rshift(hash, 6))
  end
  return hash % 2 ^ 32
end

function hashes.sha(words)
  local state, w = { 0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0 }, {}
  for start = 0, #words - 16, 16 do
    for i = 1, 16 do w[i] = words[start + i] end
    for i = 17, 80 do w[i] = rol(bxor(w[i - 3], w[i - 8], w[i - 14], w[i - 16]), 1) end
    local a, b, c, d, e = state[1], state[2], state[3], state[4], state[5]
    for i = 1, 80 do
      local mixed
      if i <= 20 then mixed = bxor(d, band(b, bxor(c, d))) + 0x5A827999
      elseif i <= 40 then mixed = bxor(b, c, d) + 0x6ED9EBA1
      elseif i <= 60 then mixed = bor(band(b, c), band(d, bor(b, c))) + 0x8F1BBCDC
      else mixed = bxor(b, c, d) + 0xCA62C1D6 end
      a, b, c, d, e = tobit(rol(a, 5) + mixed + e + w[i]), a, rol(b, 30), c, d
    end
    for i, word in ipairs({ a, b, c, d, e }) do state[i] = tobit(state[i] + word) end
  end
  return state[1] % 2 ^ 32
end
return hashes
]]

local hashes = assert(load(WITH_OPERATORS) or load(WITH_LIBRARY))()

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local words, bytes = {}, {}
for i = 1, WORDS do words[i] = random(2147483647) end
for i = 1, 16 * WORDS do bytes[i] = random(256) - 1 end
local crc, jenkins, sha = 0, 0, 0
for round = 1, ROUNDS do
  bytes[round], words[round] = round, round
  crc, jenkins, sha = crc + hashes.crc(bytes), jenkins + hashes.jenkins(bytes), sha + hashes.sha(words)
end
print(string.format("%.0f %.0f %.0f", crc, jenkins, sha))
