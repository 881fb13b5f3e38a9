//! Internal to perilune: the Lua standard libraries.
