-- What a program can see of how it was compiled: line events, the locals at each, the order of
-- evaluation, upvalues, results and error messages. The programs are random, and so are their line breaks.
-- With arguments FIRST and LAST, it prints those programs and all that they showed.
local state
local function random(n)
  state = state * 6364136223846793005 + 1442695040888963407
  return (state >> 33) % n + 1
end

local function forms(text)
  local list = {}
  for form in text:gmatch("[^\n]+") do list[#list + 1] = form end
  return list
end

-- Capitals stand for forms. Past a depth, only the first few of a list are chosen.
local grammar = {
  V = { shallow = 7, forms "a\nb\nc\nu\nw\ng\nh" },
  L = { shallow = 14, forms "nil\ntrue\nfalse\n0\n1\n-1\n127\n128\n2.0\n0.5\n70000\n's'\nK\n...\n" },
  O = { shallow = 21, forms "+\n-\n*\n/\n//\n%\n^\n&\n|\n~\n<<\n>>\n..\n==\n~=\n<\n<=\n>\n>=\nand\nor" },
  T = { shallow = 2, forms "V\nV . x\nP . y\nP [ E ]\nV [ V ]\nV [ 1 ]" },
  P = { shallow = 1, forms "V\nT\nC\n( E )" },
  C = { shallow = 2, forms "f ( )\nV : m ( )\nf ( E )\nf ( E , E , E )\nP : m ( E )\nP { F }\nP 's'\nchange ( )" },
  F = { shallow = 1, forms "V\nE\nE , F\nx = E , F\n[ E ] = E ; F\nE ,\ny = E" },
  E = { shallow = 3, forms [[
V
V
L
T
C
P
E O E
E O E
E O E
E and E
E or E
E and E or E
not E
not ( E )
- E
# V
~ V
{ F }
{ }
function ( p , ... ) return V , p end]] },
  S = { shallow = 3, forms [[
V = E
local a
C
T = E
T , T = E , E
V [ a ] , a , u . x , u = E , E , E
T , T = E
T = E , E
local a , b = E
local b , c = E , E , E
local k <const> = L
local c <const> = E ; f ( function ( ) return c end )
local z <close> = closer
local function a ( ) return a , b end
function g . x : y ( ) return self , c end
function b ( ) end
do B end
if E then B end
if E then B else B end
if E then B elseif E then B else B end
while E do B if E then break end B end
while true do B if E then break ; B else B end break end
repeat B until E
repeat local c = E ; f ( function ( ) return c end ) if E then break end until E
for i = 1 , 2 do B end
for a = 2 , 1 , - 1 do f ( function ( ) return a end ) B if E then B break end end
for k , b in next , { 1 , 2 } do B end
for k in next , { 1 } , nil , closer do B if E then break end end
do B if E then goto N end B :: N :: end
do do local b = E ; f ( function ( ) return b end ) goto N end :: N :: B end
do local n = 0 :: N :: n = n + 1 local c = E ; if n < 2 then goto N end end
if E then return end
if E then return E end
if E then return E , E ; end]] },
  B = { shallow = 1, forms "S ;\nS ; S ;\nS ; B" },
}

local function program()
  local words, labels, spread = {}, 0, random(3)
  local function expand(form, depth)
    local label
    for word in form:gmatch("%S+") do
      local rule = grammar[word]
      if rule then
        expand(rule[1][random(depth > 4 and rule.shallow or #rule[1])], depth + 1)
      else
        if word == "N" and not label then labels = labels + 1; label = "l" .. labels end
        words[#words + 1] = word == "N" and label or word
        words[#words + 1] = random(spread) == 1 and "\n" or " "
      end
    end
  end
  expand("S ; S ; S ; return E", 0)
  return "local f, closer, u, w = ...; local K <const> = 3; return function(a, b, c, ...) "
    .. "local function change() a, u = b, w return c end " .. table.concat(words) .. " end"
end

local seen, fuel
local function note(...)
  for i = 1, select("#", ...) do
    local value = select(i, ...)
    local kind = type(value)
    if kind == "table" then value = rawget(value, "name") or kind elseif kind == "function" then value = kind end
    seen[#seen + 1] = value ~= value and "nan" or tostring(value)
  end
end

-- A table on which every operation works, and is noted with its line and what it is called.
local everything = {}
local function witness(name) return setmetatable({ name = name }, everything) end
for event in ("index newindex add sub mul div idiv mod pow band bor bxor shl shr concat unm bnot len call close lt le eq")
  :gmatch("%a+") do
  local is_test = event == "lt" or event == "le" or event == "eq"
  everything["__" .. event] = function(...)
    local own, caller = debug.getinfo(1, "n"), debug.getinfo(2, "l")
    note(event, caller and caller.currentline, own.namewhat, own.name, ...)
    if is_test then return #seen % 2 == 0 end
    return witness(event), #seen % 3 == 0
  end
end

local function hook(_, line)
  if debug.getinfo(2, "S").source ~= "=program" then return end
  note("\nline", line)
  for index = 1, 255 do
    local name = debug.getlocal(2, index)
    if not name or name == "(temporary)" then break end
    note(name)
  end
  fuel = fuel - 1
  if fuel == 0 then error("out of fuel", 0) end
end

local function observe(seed)
  state, seen, fuel = seed, {}, 200
  local source = program()
  local globals = { g = witness "g", h = random(2) == 1 and witness "h", next = next }
  local chunk, message = load(source, "=program", "t", globals)
  if not chunk then return source, message end
  local run = chunk(witness "f", witness "closer", witness "u", witness "w")
  for index = 1, 8 do note((debug.getupvalue(run, index))) end
  local thread = coroutine.create(run)
  debug.sethook(thread, hook, "l")
  note(coroutine.resume(thread, witness "a", witness "b", random(2) == 1 and witness "c", witness "v1", 2))
  return source, table.concat(seen, " ")
end

if ... then
  local first, last = ...
  for seed = tonumber(first), tonumber(last) do print("-- " .. seed, observe(seed)) end
  return
end

for first = 1, 1000, 100 do
  local digest = 0
  for seed = first, first + 99 do
    local _, shown = observe(seed)
    for i = 1, #shown do digest = digest * 31 + shown:byte(i) end
  end
  print(("%d to %d: %016x"):format(first, first + 99, digest))
end
