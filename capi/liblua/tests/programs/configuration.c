/* Reading a configuration file, other ways to load and dump, and opening libraries one by one. */
#include "common.h"
#include <errno.h>

static void write_file(const char *path, const char *text) {
  FILE *file = fopen(path, "w");
  fputs(text, file);
  fclose(file);
}

static void read_configuration(lua_State *L, const char *path) {
  int status = luaL_loadfilex(L, path, "t");
  if (status == LUA_OK) {
    lua_newtable(L);
    lua_insert(L, 1);
    lua_pushvalue(L, 1);
    lua_setupvalue(L, 2, 1);
    status = lua_pcall(L, 0, 0, 0);
  }
  if (status == LUA_OK) {
    lua_getfield(L, 1, "width");
    lua_getfield(L, 1, "colour");
    for (int i = 1; i <= luaL_len(L, 3); i++) lua_geti(L, 3, i);
  }
  printf("%d ", status);
  show(L, path);
  lua_settop(L, 0);
}

static const char *read_byte(lua_State *L, void *data, size_t *size) {
  const char **cursor = data;
  if (**cursor == '!') luaL_error(L, "the reader failed");
  *size = **cursor != 0;
  return (*cursor)++;
}

static struct { char bytes[1000]; size_t size; } dumped;

static int collect(lua_State *L, const void *piece, size_t size, void *refusal) {
  (void)L;
  if (size > 0) memcpy(dumped.bytes + dumped.size, piece, size);
  dumped.size += size;
  return refusal ? 7 : 0;
}

static void chunks(lua_State *L) {
  STEP(INT(lua_load(L, read_byte, &(const char *){"return !"}, NULL, NULL)));
  STEP(INT(lua_load(L, read_byte, &(const char *){"return +"}, NULL, NULL)));
  STEP(INT(luaL_loadstring(L, "x = = 1")); lua_remove(L, 1); lua_remove(L, 1));
  STEP(INT(lua_load(L, read_byte, &(const char *){"return _VERSION, ..."}, "=bytes", "t")));
  INT(lua_dump(L, collect, L, 0));
  for (int strip = 0; strip < 2; strip++) {
    dumped.size = 0;
    INT(lua_dump(L, collect, NULL, strip));
    INT(dumped.size);
  }
  STEP(INT(luaL_loadbufferx(L, dumped.bytes, dumped.size, "=dump", "t")));
  STEP(INT(luaL_loadbufferx(L, dumped.bytes, dumped.size - 3, "=dump", "b")));
  STEP(lua_settop(L, 0); luaL_loadbufferx(L, dumped.bytes, dumped.size, "=dump", "b"); lua_call(L, 0, 1));
#if LUA_VERSION_NUM < 505
  STEP(lua_getglobal(L, "print"); INT(lua_dump(L, collect, NULL, 0)));
#endif
  lua_settop(L, 0);
}

static int open_own(lua_State *L) {
  lua_pushfstring(L, "module %s", lua_tostring(L, 1));
  return 1;
}

static void libraries(lua_State *L) {
  const luaL_Reg all[] = {
      {LUA_GNAME, luaopen_base},        {LUA_COLIBNAME, luaopen_coroutine}, {LUA_DBLIBNAME, luaopen_debug},
      {LUA_IOLIBNAME, luaopen_io},      {LUA_MATHLIBNAME, luaopen_math},    {LUA_OSLIBNAME, luaopen_os},
      {LUA_STRLIBNAME, luaopen_string}, {LUA_TABLIBNAME, luaopen_table},    {LUA_LOADLIBNAME, luaopen_package},
      {LUA_UTF8LIBNAME, luaopen_utf8}};
  for (int i = 0; i < 10; i++) luaL_requiref(L, all[i].name, all[i].func, i < 9);
  STEP(luaL_requiref(L, "own", open_own, 0); luaL_requiref(L, "own", luaopen_os, 1));
  lua_settop(L, 0);
  run(L, "io.write(('%s'):format(utf8), ' ', require'utf8'.char(65), ' ', own, ' ', math.max(1, 2), ' ',\n"
         "  table.concat{os.date('!%Y', 0), coroutine.status(coroutine.running()), debug.getinfo(1).what}, '\\n')");
  STEP(INT(luaopen_math(L)); INT(lua_getfield(L, -1, "pi")));
  lua_settop(L, 0);
}

static void results(lua_State *L) {
  STEP(errno = ENOENT; luaL_fileresult(L, 0, "name"); luaL_fileresult(L, 1, NULL); errno = 0; luaL_fileresult(L, 0, NULL));
  STEP(lua_settop(L, 0); errno = 0; luaL_execresult(L, 0); luaL_execresult(L, 3 << 8); luaL_execresult(L, 9));
  STEP(lua_settop(L, 0); errno = ECHILD; luaL_execresult(L, -1));
}

int main(void) {
  lua_State *L = luaL_newstate();
  write_file("good.lua", "\xef\xbb\xbf#!/bin/lua\r\nwidth = 4 * 20\r\ncolour = {0.5, 'red'}");
  write_file("broken.lua", "# comment\nwidth = = 3");
  write_file("failing.lua", "width = os.getenv'W'");
  const char *paths[] = {"good.lua", "broken.lua", "failing.lua", "absent.lua", "."};
  for (int i = 0; i < 5; i++) read_configuration(L, paths[i]);
  libraries(L);
  chunks(L);
  results(L);
  lua_close(L);
  return 0;
}
