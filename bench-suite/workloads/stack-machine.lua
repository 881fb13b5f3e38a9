-- Assembles and runs a program for a stack machine: the longest Collatz chain.
local ROUNDS = 9700

local PUSH, LOAD, STORE, ADD, MUL, DIV, MOD, LESS, JUMP, UNLESS, HALT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
local opcodes = { push = PUSH, load = LOAD, store = STORE, add = ADD, mul = MUL, div = DIV, mod = MOD,
  less = LESS, jump = JUMP, unless = UNLESS, halt = HALT }

local function assemble(source)
  local code, labels = {}, {}
  for word, operand in source:gmatch("([%a:]+)=?(%w*)") do
    if word:sub(-1) == ":" then
      labels[word:sub(1, -2)] = #code + 1
    else
      code[#code + 1] = { op = assert(opcodes[word]), operand = tonumber(operand) or operand }
    end
  end
  for _, instruction in ipairs(code) do
    instruction.operand = labels[instruction.operand] or instruction.operand
  end
  return code
end

local function run(code, variables)
  local stack, top, pc, steps = {}, 0, 1, 0
  while true do
    local instruction = code[pc]
    local op = instruction.op
    pc, steps = pc + 1, steps + 1
    if op == PUSH then
      top = top + 1
      stack[top] = instruction.operand
    elseif op == LOAD then
      top = top + 1
      stack[top] = variables[instruction.operand]
    elseif op == STORE then
      variables[instruction.operand] = stack[top]
      top = top - 1
    elseif op == JUMP then
      pc = instruction.operand
    elseif op == UNLESS then
      if not stack[top] then pc = instruction.operand end
      top = top - 1
    elseif op == HALT then
      return stack[top], steps
    else
      local a, b = stack[top - 1], stack[top]
      top = top - 1
      if op == ADD then stack[top] = a + b
      elseif op == MUL then stack[top] = a * b
      elseif op == DIV then stack[top] = math.floor(a / b)
      elseif op == MOD then stack[top] = a % b
      else stack[top] = a < b end
    end
  end
end

print(run(assemble([[
  outer:  load=start load=limit less unless=done
          load=start store=n push=0 store=length
  inner:  push=1 load=n less unless=ended
          load=length push=1 add store=length
          load=n push=2 mod push=1 less unless=odd
          load=n push=2 div store=n jump=inner
  odd:    load=n push=3 mul push=1 add store=n jump=inner
  ended:  load=best load=length less unless=next
          load=length store=best
  next:   load=start push=1 add store=start jump=outer
  done:   load=best halt
]]), { start = 1, best = 0, limit = ROUNDS }))
