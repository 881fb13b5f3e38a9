/* A host that sets a locale with a decimal comma itself, after it has made its state. */

#include <locale.h>

#include "common.h"

static void convert(lua_State *L) {
  lua_pushnumber(L, 2.5);
  TEXT(lua_tolstring(L, -1, NULL));
  lua_pushnumber(L, 2);
  TEXT(luaL_tolstring(L, -1, NULL));
  TEXT(lua_pushfstring(L, "%f %f %d", 2.5, 3.0, 4));
  lua_pushnumber(L, 0.5);
  lua_concat(L, 2);
  TEXT(lua_tostring(L, -1));
  lua_settop(L, 0);
  INT(lua_stringtonumber(L, "2,5"));
  INT(lua_stringtonumber(L, "2.5"));
  lua_pushliteral(L, "4,0");
  INT(lua_isnumber(L, -1));
  INT(lua_tointeger(L, -1));
  INT(luaL_dostring(L, "return tostring(1.5), tonumber('1,5')"));
  show(L, "the stack");
  lua_settop(L, 0);
}

int main(void) {
  lua_State *L = luaL_newstate();
  luaL_openlibs(L);
  convert(L);
  TEXT(setlocale(LC_NUMERIC, "de_DE.UTF-8"));
  convert(L);

  /* A locale that only this thread has counts too. */
  locale_t own = duplocale(LC_GLOBAL_LOCALE);
  TEXT(setlocale(LC_NUMERIC, "C"));
  uselocale(own);
  convert(L);
  uselocale(LC_GLOBAL_LOCALE);
  freelocale(own);
  lua_close(L);
  return 0;
}
