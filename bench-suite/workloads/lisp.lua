-- A small Lisp that walks its syntax tree, with chained environments.
local ROUNDS = 20
local unpack = table.unpack or unpack

local function read(source)
  local stack = { {} }
  for token in source:gsub("[()]", " %0 "):gmatch("%S+") do
    if token == "(" then
      table.insert(stack, {})
    else
      local item = token == ")" and table.remove(stack) or tonumber(token) or token
      table.insert(stack[#stack], item)
    end
  end
  return stack[1]
end

local forms = {}

local function eval(expression, scope)
  local kind = type(expression)
  if kind == "number" then return expression end
  if kind == "string" then
    while scope.names[expression] == nil do scope = scope.parent end
    return scope.names[expression]
  end
  local form = forms[expression[1]]
  if form then return form(expression, scope) end
  local callee, arguments = eval(expression[1], scope), {}
  for i = 2, #expression do arguments[i - 1] = eval(expression[i], scope) end
  if type(callee) == "function" then return callee(unpack(arguments)) end
  local names = {}
  for i, name in ipairs(callee.parameters) do names[name] = arguments[i] end
  return eval(callee.body, { names = names, parent = callee.scope })
end

forms["if"] = function(form, scope) return eval(eval(form[2], scope) and form[3] or form[4], scope) end
function forms.lambda(form, scope) return { parameters = form[2], body = form[3], scope = scope } end
function forms.define(form, scope) scope.names[form[2]] = eval(form[3], scope) end

local empty = {}
local globals = { names = {
  ["+"] = function(a, b) return a + b end,
  ["-"] = function(a, b) return a - b end,
  ["*"] = function(a, b) return a * b end,
  ["<"] = function(a, b) return a < b end,
  ["null?"] = function(list) return list == empty end,
  mod = function(a, b) return a % b end,
  cons = function(head, tail) return { head = head, tail = tail } end,
  car = function(pair) return pair.head end,
  cdr = function(pair) return pair.tail end,
  empty = empty,
} }

for _, definition in ipairs(read([[
  (define fib (lambda (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2))))))
  (define numbers (lambda (n x) (if (< n 1) empty (cons x (numbers (- n 1) (mod (* x 75) 65537))))))
  (define fold (lambda (f z list) (if (null? list) z (fold f (f z (car list)) (cdr list)))))
  (define insert (lambda (list x)
    (if (null? list) (cons x empty)
      (if (< x (car list)) (cons x list) (cons (car list) (insert (cdr list) x))))))
  (define digest (lambda (list) (fold (lambda (h x) (mod (+ (* h 31) x) 1000003)) 0 list)))
]])) do
  eval(definition, globals)
end

for round = 1, ROUNDS do
  local program = string.format("(+ (fib 18) (digest (fold insert empty (numbers 150 %d))))", round)
  print(eval(read(program)[1], globals))
end
