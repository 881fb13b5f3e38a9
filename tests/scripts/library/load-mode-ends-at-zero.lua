-- The mode of `load` ends at a zero byte. Letters after one used to allow their kind of chunk.
print(load("return 1", "=text", "b\0t"))
print(load(string.dump(function() end), "=binary", "t\0b"))
print(load("return 1", "=text", "t\0B")())
