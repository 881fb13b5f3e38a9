// A C++ host: exceptions inside C functions, and a panic function that throws.
#include <cstdio>
#include <stdexcept>
#include <string>

#include "lua.hpp"

static int parse(lua_State *L) {
  const char *text = luaL_checkstring(L, 1);
  try {
    lua_pushinteger(L, std::stoi(text));
    return 1;
  } catch (const std::invalid_argument &) {
    lua_pushfstring(L, "not a number: %s", text);
  }
  return lua_error(L);
}

int main() {
  lua_State *L = luaL_newstate();
  luaL_openlibs(L);
  lua_register(L, "parse", parse);
  (void)luaL_dostring(L, "print(parse'12', pcall(parse, 'x'))");
  lua_atpanic(L, [](lua_State *L) -> int { throw std::runtime_error(lua_tostring(L, -1)); });
  for (const char *code : {"parse'y'", "error('plain', 0)"}) {
    try {
      luaL_loadstring(L, code);
      lua_call(L, 0, 0);
    } catch (const std::runtime_error &error) {
      std::printf("caught %s\n", error.what());
    }
  }
  lua_close(L);
}
