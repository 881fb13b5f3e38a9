-- `next` does not convert a float key, as indexing does.
print(pcall(next, {10, 20}, 1.0))
print(next({10, 20}, 1))
