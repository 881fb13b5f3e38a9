-- Protects string.format's own number printing: every flag gives what C's printf does.
local function row(formats, ...)
  for format in formats:gmatch("[^|]+") do
    local cells = {}
    for i, value in ipairs {...} do cells[i] = format:format(value) end
    print(format, table.concat(cells, "|"))
  end
end

row("%d|%5d|%-5d|%05d|%+d|% d|%.3d|%.0d|%+08.3d|%u|%x|%#x|%#08X|%o|%#o|%#.0o|%-#6x", 0, 7, -42, math.mininteger)
row("%f|%.0f|%.1f|%.2f|%08.2f|%+.3f|%-9.1f|%#.0f|%.20f|%e|%.2E|%a", 0.0, -0.0, 0.5, 1.5, 0.125, -2.675, 1e15, 1e-7, 1 / 0)
row("%g|%.0g|%.3g|%.14g|%.17g|%#g|%010g|%G", 0.0, 0.1, 100, 999.5, 0.0001, 0.00099999999, 999999.5, -1e14, 1e100)
row("%s|%5s|%-5s|%.2s|%5.1s|%q", "", "abc", true, 12, 1.5)
row("%q", "a\n\r1\"\\\0012\127\200", math.mininteger, 1 / 0, 2 ^ 53)
io.write(1.0, " ", -0.0, " ", 1e100, " ", 2 ^ 53, " ", 10, "\n")
