//! Lua 5.4 with an optimising JIT compiler.
