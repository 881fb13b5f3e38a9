//! Internal to perilune: Lua 5.4 bytecode, its source compiler and binary chunks.
