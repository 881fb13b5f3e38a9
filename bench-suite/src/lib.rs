//! Compares perilune with other Lua implementations.
