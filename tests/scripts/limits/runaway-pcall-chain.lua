-- Protects against quadratic time when endless recursion passes through pcall and each level adds
-- its position to the message: the chain is cut long before the stack is full.
local depth = 0
local function again() depth = depth + 1; assert(pcall(again)) end
for _ = 1, 3 do
  depth = 0
  local ok, message = pcall(again)
  print(ok, message:match("C stack overflow"), depth > 150 and depth < 20000)
end

local function traced() return assert(xpcall(traced, function(message) return message end)) end
print(select(2, pcall(traced)):match("C stack overflow"))
