-- Filters a signal with a radix-2 fast Fourier transform and its inverse.
local ROUNDS = 96
local SIZE = 8192

local function reorder(re, im, n)
  local j = 0
  for i = 0, n - 2 do
    if i < j then
      re[i + 1], re[j + 1] = re[j + 1], re[i + 1]
      im[i + 1], im[j + 1] = im[j + 1], im[i + 1]
    end
    local half = math.floor(n / 2)
    while half <= j do
      j = j - half
      half = math.floor(half / 2)
    end
    j = j + half
  end
end

local function transform(re, im, direction)
  local n = #re
  reorder(re, im, n)
  local span = 1
  while span < n do
    local angle = direction * math.pi / span
    local step_re, step_im = math.cos(angle), math.sin(angle)
    for start = 1, n, 2 * span do
      local w_re, w_im = 1.0, 0.0
      for a = start, start + span - 1 do
        local b = a + span
        local t_re = w_re * re[b] - w_im * im[b]
        local t_im = w_re * im[b] + w_im * re[b]
        re[b], im[b] = re[a] - t_re, im[a] - t_im
        re[a], im[a] = re[a] + t_re, im[a] + t_im
        w_re, w_im = w_re * step_re - w_im * step_im, w_re * step_im + w_im * step_re
      end
    end
    span = span * 2
  end
end

local energy = 0
for round = 1, ROUNDS do
  local re, im = {}, {}
  for i = 1, SIZE do
    re[i] = (i * round % 97) / 97 - 0.5
    im[i] = 0.0
  end
  transform(re, im, -1)
  for i = 500, SIZE - 498 do
    re[i], im[i] = 0.0, 0.0
  end
  transform(re, im, 1)
  for i = 1, SIZE do
    energy = energy + (re[i] / SIZE) ^ 2
  end
end
print(string.format("energy below the cut-off: %.4f", energy))
