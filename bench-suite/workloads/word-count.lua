-- Counts words and pairs of words in a text, then wraps it into lines.
local ROUNDS = 13

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local syllables = { "an", "ber", "co", "da", "el", "fi", "gor", "hu", "in", "ly", "mo", "ter" }

local function invent_text(sentences)
  local parts = {}
  for i = 1, sentences do
    local words = {}
    for j = 1, 4 + random(10) do
      local word = ""
      for _ = 1, random(3) do word = word .. syllables[random(random(#syllables))] end
      words[j] = word
    end
    parts[i] = table.concat(words, " "):gsub("^%l", string.upper) .. (random(5) == 1 and "?" or ".")
  end
  return table.concat(parts, "  ")
end

local function commonest(counts)
  local best, distinct = nil, 0
  for key, count in pairs(counts) do
    distinct = distinct + 1
    if not best or count > counts[best] or (count == counts[best] and key < best) then best = key end
  end
  return string.format("%q %d times, of %d", best, counts[best], distinct)
end

local function wrap(text, width)
  local lines, line = {}, ""
  for word in text:gmatch("%S+") do
    if #line + #word >= width then
      lines[#lines + 1] = line
      line = word
    else
      line = line == "" and word or line .. " " .. word
    end
  end
  lines[#lines + 1] = line
  return lines
end

for _ = 1, ROUNDS do
  local text, words, phrases = invent_text(6000), {}, {}
  for sentence in text:gmatch("[^.?]+") do
    local previous
    for word in sentence:lower():gmatch("%a+") do
      words[word] = (words[word] or 0) + 1
      if previous then
        local phrase = previous .. " " .. word
        phrases[phrase] = (phrases[phrase] or 0) + 1
      end
      previous = word
    end
  end
  print(commonest(words), commonest(phrases), #wrap(text, 72))
end
