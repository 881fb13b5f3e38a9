/* The cache of compiled files: off until it is asked for, and then shared by all states. */
#include "common.h"

#ifndef LUA_CACHELIB
#error "hosts look for this"
#endif

static void write_version(const char *path, int version) {
  FILE *file = fopen(path, "w");
  fprintf(file, "return %d .. (Suffix or '')", version);
  fclose(file);
}

static lua_State *open_with_cache(void) {
  lua_State *L = open_state();
  luaL_requiref(L, LUA_CACHELIB, luaopen_cache, 1);
  lua_pop(L, 1);
  run(L, "package.path = '?.lua'");
  return L;
}

int main(void) {
  lua_State *L = open_with_cache();
  write_version("a.lua", 1);
  run(L, "print(cache.mode(), dofile 'a.lua')");
  write_version("a.lua", 2);
  luaL_initcodecache();
  run(L, "print(cache.mode(), dofile 'a.lua')");
  lua_close(L);

  write_version("a.lua", 3);
  L = open_with_cache();
  run(L, "Suffix = '!' print(dofile 'a.lua', (require 'a'), cache.loadfile('a.lua', 'bt', {Suffix = '?'})())");
  STEP(luaL_loadfilex(L, "a.lua", NULL); lua_call(L, 0, 1); luaL_loadfilex_(L, "a.lua", NULL); lua_call(L, 0, 1));
  lua_settop(L, 0);
  run(L, "print(loadfile('a.lua', 'b'))");
  INT(luaL_loadfilex(L, "absent.lua", NULL) == LUA_ERRFILE && luaL_loadfilex_(L, "absent.lua", NULL) == LUA_ERRFILE);

  lua_State *other = open_with_cache();
  write_version("b.lua", 1);
  run(other, "cache.mode 'EXIST' print(cache.mode(), dofile 'a.lua', dofile 'b.lua')");
  write_version("b.lua", 2);
  run(other, "print(dofile 'b.lua') cache.mode 'OFF' print(dofile 'a.lua') print(pcall(cache.mode, 'on'))");
  run(L, "print(cache.mode(), dofile 'a.lua') local kept = loadfile 'a.lua' cache.clear() print(kept(), dofile 'a.lua')");
  lua_close(other);
  lua_close(L);
  return 0;
}
