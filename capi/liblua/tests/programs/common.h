/* What the test programs share. Each prints the same on every implementation of one version of Lua. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lauxlib.h"
#include "lua.h"
#include "lualib.h"

#define INT(expression) printf("%s = %lld\n", #expression, (long long)(expression))
#define NUMBER(expression) printf("%s = %.14g\n", #expression, (double)(expression))
#define TEXT(expression) printf("%s = %s\n", #expression, or_null(expression))
/* Runs statements, and shows the stack after them. */
#define STEP(...) do { __VA_ARGS__; show(L, #__VA_ARGS__); } while (0)

static inline const char *or_null(const char *text) { return text ? text : "NULL"; }

static inline void show(lua_State *L, const char *label) {
  printf("%s:", label);
  for (int i = 1; i <= lua_gettop(L); i++) {
    switch (lua_type(L, i)) {
      case LUA_TSTRING: printf(" '%s'", lua_tostring(L, i)); break;
      case LUA_TBOOLEAN: printf(lua_toboolean(L, i) ? " true" : " false"); break;
      case LUA_TNUMBER:
        if (lua_isinteger(L, i)) printf(" %lld", lua_tointeger(L, i));
        else printf(" %gf", lua_tonumber(L, i));
        break;
      default: printf(" %s", luaL_typename(L, i));
    }
  }
  putchar('\n');
}

static inline lua_State *new_state(lua_Alloc allocator, void *data) {
#if LUA_VERSION_NUM >= 505
  return lua_newstate(allocator, data, luaL_makeseed(NULL));
#else
  return lua_newstate(allocator, data);
#endif
}

static inline lua_State *open_state(void) {
  lua_State *L = luaL_newstate();
  luaL_openlibs(L);
  return L;
}

/* Runs a chunk and leaves its results. */
static inline void run(lua_State *L, const char *code) {
  if (luaL_loadbuffer(L, code, strlen(code), "=test") || lua_pcall(L, 0, LUA_MULTRET, 0)) {
    printf("FAILED: %s\n", lua_tostring(L, -1));
    exit(1);
  }
}

static inline void set_globals(lua_State *L, const luaL_Reg *functions) {
  lua_pushglobaltable(L);
  luaL_setfuncs(L, functions, 0);
  lua_pop(L, 1);
}
