-- Tokenises, parses and evaluates formulas; the faulty ones raise errors.
local ROUNDS = 11000

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function invent(depth)
  if depth == 0 then
    return random(2) == 1 and tostring(random(99)) or ({ "width", "height", "margin" })[random(3)]
  end
  local a, b, form = invent(depth - 1), invent(random(depth) - 1), random(60)
  if form == 1 then return a .. " + * " .. b end
  if form < 12 then return "max(" .. a .. ", " .. b .. ")" end
  if form < 24 then return "(" .. a .. " - " .. b .. ")" end
  return a .. (form < 45 and " + " or " * ") .. b
end

local function tokenise(text)
  local tokens, position = {}, 1
  while position <= #text do
    local character = text:sub(position, position)
    local kind, lexeme = character, character
    if character:match("%d") then
      kind, lexeme = "number", text:match("^%d+", position)
    elseif character:match("%a") then
      kind, lexeme = "name", text:match("^%w+", position)
    end
    if kind ~= " " then tokens[#tokens + 1] = { kind = kind, text = lexeme, position = position } end
    position = position + #lexeme
  end
  tokens[#tokens + 1] = { kind = "end", position = position }
  return tokens
end

local Parser = {}
Parser.__index = Parser
local precedence = { ["+"] = 1, ["-"] = 1, ["*"] = 2 }

function Parser:peek() return self.tokens[self.index] end
function Parser:accept(kind)
  local token = self:peek()
  if token.kind ~= kind then return nil end
  self.index = self.index + 1
  return token
end
function Parser:expect(kind)
  return self:accept(kind) or error({ expected = kind, position = self:peek().position })
end
function Parser:operand()
  if self:accept("(") then
    local inner = self:expression(0)
    self:expect(")")
    return inner
  end
  local name = self:accept("name")
  if not name then return { type = "number", value = tonumber(self:expect("number").text) } end
  if not self:accept("(") then return { type = "variable", name = name.text } end
  local arguments = {}
  repeat table.insert(arguments, self:expression(0)) until not self:accept(",")
  self:expect(")")
  return { type = "call", name = name.text, arguments = arguments }
end
function Parser:expression(weakest)
  local left = self:operand()
  while (precedence[self:peek().kind] or 0) > weakest do
    local operator = self:accept(self:peek().kind).kind
    left = { type = "binary", operator = operator, left = left, right = self:expression(precedence[operator]) }
  end
  return left
end

local visitors = {}
local function evaluate(node, scope) return visitors[node.type](node, scope) end
function visitors.number(node) return node.value end
function visitors.variable(node, scope) return scope[node.name] end
function visitors.call(node, scope)
  return scope[node.name](evaluate(node.arguments[1], scope), evaluate(node.arguments[2], scope))
end
function visitors.binary(node, scope)
  local a, b = evaluate(node.left, scope), evaluate(node.right, scope)
  if node.operator == "+" then return a + b elseif node.operator == "-" then return a - b end
  return a * b % 10007
end

local total, faults = 0, 0
for _ = 1, ROUNDS do
  local parser = setmetatable({ tokens = tokenise(invent(6)), index = 1 }, Parser)
  local ok, result = pcall(parser.expression, parser, 0)
  if ok then
    for width = 1, 5 do
      total = total + evaluate(result, { width = width, height = 40, margin = 3, max = math.max })
    end
  else
    faults = faults + result.position
  end
end
print(total, faults)
