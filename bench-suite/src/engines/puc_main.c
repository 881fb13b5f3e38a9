/* A front end for the lua-src library, which ships without one: `lua -v` or `lua script [args]`. */
#include <stdio.h>
#include <string.h>

#include "lauxlib.h"
#include "lua.h"
#include "lualib.h"

int main(int count, char **words) {
  if (count < 2 || strcmp(words[1], "-v") == 0) {
    puts(LUA_RELEASE);
    return 0;
  }
  lua_State *state = luaL_newstate();
  if (state == NULL || !lua_checkstack(state, count + LUA_MINSTACK)) {
    fputs("not enough memory\n", stderr);
    return 1;
  }
  luaL_openlibs(state);
  lua_gc(state, LUA_GCGEN, 0, 0); /* The mode that the `lua` command starts in. */
  lua_newtable(state);
  for (int i = 0; i < count; i++) {
    lua_pushstring(state, words[i]);
    lua_seti(state, -2, i - 1);
  }
  lua_setglobal(state, "arg");

  int status = luaL_loadfile(state, words[1]);
  if (status == LUA_OK) {
    for (int i = 2; i < count; i++) lua_pushstring(state, words[i]);
    status = lua_pcall(state, count - 2, 0, 0);
  }
  if (status != LUA_OK) {
    const char *message = lua_tostring(state, -1);
    fprintf(stderr, "%s\n", message ? message : "the error is not a string");
  }
  lua_close(state);
  return status != LUA_OK;
}
