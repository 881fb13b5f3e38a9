-- Pashto's decimal point is U+066B. PUC Lua uses only its first byte, so this output is not PUC's.
assert(os.setlocale("ps_AF.UTF-8", "numeric"))
print(2.5, 2.0, -1.2345678901234e-300, ("%q"):format(2.5))
print(tonumber(tostring(2.5)) == 2.5, tonumber("2.5") == 2.5, tonumber(("%f"):format(2.5)) == 2.5)
local file = io.tmpfile()
file:write(2.5, " ", 2.0):seek("set")
print(file:read("n", "n"))
