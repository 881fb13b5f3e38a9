/* A C module with a submodule and an object that needs the module's code when it is finalized. */
#include "lauxlib.h"

static int hello(lua_State *L) {
  lua_pushfstring(L, "hello, %s", luaL_checkstring(L, 1));
  return 1;
}

static int farewell(lua_State *L) {
  (void)L;
  puts("finalized");
  return 0;
}

int luaopen_greet(lua_State *L) {
  static const luaL_Reg functions[] = {{"hello", hello}, {"__gc", farewell}, {NULL, NULL}};
  luaL_newlib(L, functions);
  lua_pushvalue(L, -1);
  lua_setmetatable(L, -2);
  return 1;
}

int luaopen_greet_inner(lua_State *L) {
  lua_pushfstring(L, "%s from %s", lua_tostring(L, 1), lua_tostring(L, 2));
  return 1;
}
