-- LZW compression and decompression, with an Adler-32 checksum.
local ROUNDS = 9

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function compress(text)
  local codes, count, output, phrase = {}, 256, {}, ""
  for byte = 0, 255 do codes[string.char(byte)] = byte + 1 end
  for i = 1, #text do
    local character = text:sub(i, i)
    local longer = phrase .. character
    if codes[longer] then
      phrase = longer
    else
      output[#output + 1] = codes[phrase]
      count = count + 1
      codes[longer], phrase = count, character
    end
  end
  output[#output + 1] = codes[phrase]
  return output
end

local function decompress(codes)
  local phrases = {}
  for byte = 0, 255 do phrases[byte + 1] = string.char(byte) end
  local output = { phrases[codes[1]] }
  for i = 2, #codes do
    local previous = output[i - 1]
    local phrase = phrases[codes[i]] or previous .. previous:sub(1, 1)
    output[i] = phrase
    phrases[#phrases + 1] = previous .. phrase:sub(1, 1)
  end
  return table.concat(output)
end

local function adler32(text)
  local a, b = 1, 0
  for i = 1, #text do
    a = (a + text:byte(i)) % 65521
    b = (b + a) % 65521
  end
  return string.format("%04x%04x", b, a)
end

local words = { "the", "moon", "orbit", "of", "a", "lander", "falls", "towards", "lowest", "point", "and", "\n" }
for _ = 1, ROUNDS do
  local parts = {}
  for i = 1, 80000 do parts[i] = random(20) == 1 and random(1000) or words[random(#words)] end
  local text = table.concat(parts, " ")
  local codes = compress(text)
  assert(decompress(codes) == text)
  print(#text, #codes, adler32(text))
end
