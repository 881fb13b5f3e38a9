-- A function of io finds its file in an argument, a default or an iterator, and each has its errors.

local path = os.tmpname()

local function show(...)
  local parts = table.pack(...)
  for index = 1, parts.n do
    parts[index] = io.type(parts[index]) or tostring(parts[index]):gsub(path, "PATH"):gsub("0x%x+", "")
  end
  print(table.concat(parts, " | "))
end

show(io.output(path), io.write("one\n", 2, "\nthree"), io.flush(), io.close())
show(pcall(io.write, "x"))
show(pcall(io.flush))
show(pcall(io.close))
show(pcall(io.output, io.output()))
show(pcall(io.output, {}))
io.output(io.stdout)

show(io.input(path), io.read("l", "n"))
local step = io.lines(nil, "L")
show(step(), step(), step())
show(io.input(), io.input():close())
show(pcall(step))
show(pcall(io.read))
show(pcall(io.lines))

local step, state, control, file = io.lines(path, 2, "a")
show(state, control, file, step())
show(step())
show(file, pcall(step))
show(pcall(file.lines, file))
show(pcall(file.write, 1))
show(pcall(io.lines, io.stdin))
show(pcall(io.lines(path, "x")))

show(package.searchpath("a.b", "?;;x/?/?.lua"))
show(package.searchpath("a;b", "/?.z", ""))
show(package.searchpath("", ""))
show(package.searchpath(path, "?.none;?;?.other", ""))

-- The file is neither Lua nor a library.
package.path, package.cpath = path, "?.none"
show(pcall(require, "a.b"))
package.path = "?.missing"
show(pcall(require, "a.b"))
show(package.searchers[4]("root"))
package.cpath = nil
show(pcall(require, "a"))

os.remove(path)
show(io.open(path))
show(pcall(io.input, path))
