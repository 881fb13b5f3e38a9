-- Counts primes with a sieve. Run it again with --jit=off, or with --jit-report.
local limit = tonumber(arg[1]) or 20000000
local started, composite, count = os.clock(), {}, 0
for n = 1, limit do composite[n] = false end
for n = 2, limit do
  if not composite[n] then
    count = count + 1
    for multiple = n * n, limit, n do composite[multiple] = true end
  end
end
print(("%d primes up to %d, in %.2f s"):format(count, limit, os.clock() - started))
