// perilune: the whole C API of Lua 5.4, for C++.

#include "lauxlib.h"
#include "lua.h"
#include "lualib.h"
