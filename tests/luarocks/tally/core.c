#include <lauxlib.h>
#include <lua.h>

static int sum(lua_State *L) {
  lua_Integer total = 0;
  for (int index = 1; index <= lua_gettop(L); index++) total += luaL_checkinteger(L, index);
  lua_pushinteger(L, total);
  return 1;
}

int luaopen_tally_core(lua_State *L) {
  static const luaL_Reg functions[] = {{"sum", sum}, {NULL, NULL}};
  luaL_newlib(L, functions);
  return 1;
}
