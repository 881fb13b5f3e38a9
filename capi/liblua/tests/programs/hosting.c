/* What hosts take for granted beside the manual. */
#include "common.h"

#include <dlfcn.h>
#include <unistd.h>

/* A host with one thread may call setenv at any time, so no other thread may read the environment. */
char *getenv(const char *name) {
  if (gettid() != getpid()) printf("getenv(%s) on another thread\n", name);
  return ((char *(*)(const char *))dlsym(RTLD_NEXT, "getenv"))(name);
}

/* The error value points into this function's frame. */
static int fail(lua_State *L) {
  char detail[] = "sensor 7 is offline";
  lua_pushlightuserdata(L, detail);
  if (lua_gettop(L) == 1) return lua_error(L);
  lua_call(L, 1, 0);
  return 0;
}

static int handled;

static int describe(lua_State *L) {
  char junk[4096];
  memset(junk, '?', sizeof junk);
  __asm__ volatile("" : : "r"(junk) : "memory");
  handled++;
  lua_pushlstring(L, lua_touserdata(L, 1), 19);
  return 1;
}

static void check_handlers(lua_State *L) {
  lua_register(L, "fail", fail);
  lua_register(L, "describe", describe);
  STEP(lua_pushcfunction(L, describe); lua_pushcfunction(L, fail); lua_pcall(L, 0, 0, 1));
  lua_settop(L, 0);
  run(L, "return xpcall(fail, describe)");
  run(L, "return xpcall(fail, describe, error)");
  run(L, "return xpcall(fail, describe, function(detail) fail(function() error(detail) end) end)");
  run(L, "return xpcall(function() return (pcall(fail)) end, describe)");
  run(L, "return xpcall(function() return (load(fail)) end, tostring)");
  run(L, "return xpcall(function() return (coroutine.resume(coroutine.create(fail))) end, describe)");
  show(L, "handled");
  INT(handled);
  lua_settop(L, 0);
}

/* Images own 256 KB each outside the heap. Each lives for two frames. */
static int images, most_images;

static int release_image(lua_State *L) {
  (void)L;
  images--;
  return 0;
}

static void check_steps(lua_State *L, int kilobytes, int most) {
  lua_gc(L, LUA_GCCOLLECT);
  most_images = images;
  for (int frame = 0; frame < 3000; frame++) {
    lua_newuserdatauv(L, 8, 0);
    luaL_setmetatable(L, "image");
    lua_setglobal(L, frame % 2 ? "front" : "back");
    if (++images > most_images) most_images = images;
#if LUA_VERSION_NUM < 505
    lua_gc(L, LUA_GCSTEP, kilobytes);
#else
    lua_gc(L, LUA_GCSTEP, (size_t)kilobytes * 1024);
#endif
  }
  INT(most_images < most);
}

int main(void) {
  lua_State *L = open_state();
  puts(LUA_ROOT " " LUA_LDIR " " LUA_CDIR);
  lua_pushliteral(L, LUA_PATH_DEFAULT);
  lua_pushliteral(L, LUA_CPATH_DEFAULT);
  run(L, "return package.path, package.cpath");
  INT(getenv("LUA_PATH") || getenv("LUA_PATH" LUA_VERSUFFIX) || lua_rawequal(L, 1, 3));
  INT(getenv("LUA_CPATH") || getenv("LUA_CPATH" LUA_VERSUFFIX) || lua_rawequal(L, 2, 4));
  lua_settop(L, 0);

  run(L, "for _ = 1, 2 do load 'local sum = 0 for i = 1, 5e6 do sum = sum + i end'() end");
  check_handlers(L);

  luaL_newmetatable(L, "image");
  lua_pushcfunction(L, release_image);
  lua_setfield(L, -2, "__gc");
  run(L, "World = {} for i = 1, 2000 do World[i] = {name = 'e' .. i} end");
  check_steps(L, 256, 32);
  check_steps(L, 0, 128);
  lua_close(L);
  return 0;
}
