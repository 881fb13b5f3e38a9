/* A directory iterator with a finalizer, streams shared with the io library, and the collector. */
#include "common.h"
#include <dirent.h>
#include <limits.h>

static int open_count;

static int close_directory(lua_State *L) {
  DIR **directory = luaL_checkudata(L, 1, "Directory");
  if (*directory) open_count -= closedir(*directory) == 0;
  *directory = NULL;
  return 0;
}

static int next_entry(lua_State *L) {
  struct dirent *entry = readdir(*(DIR **)lua_touserdata(L, lua_upvalueindex(1)));
  lua_pushstring(L, entry ? entry->d_name : NULL);
  return 1;
}

static int entries(lua_State *L) {
  const char *path = luaL_checkstring(L, 1);
  DIR **directory = lua_newuserdata(L, sizeof(DIR *));
  *directory = NULL;
  luaL_setmetatable(L, "Directory");
  if (!(*directory = opendir(path))) return luaL_fileresult(L, 0, path);
  open_count++;
  lua_pushcclosure(L, next_entry, 1);
  return 1;
}

static int close_stream(lua_State *L) {
  luaL_Stream *stream = luaL_checkudata(L, 1, LUA_FILEHANDLE);
  printf("closing a stream, marked %s\n", stream->closef ? "open" : "closed");
  return luaL_fileresult(L, fclose(stream->f) == 0, NULL);
}

static int memory_stream(lua_State *L) {
  static char text[] = "line one\n42";
  luaL_Stream *stream = lua_newuserdatauv(L, sizeof *stream, 0);
  *stream = (luaL_Stream){fmemopen(text, strlen(text), "r"), close_stream};
  luaL_setmetatable(L, LUA_FILEHANDLE);
  return 1;
}

/* Writes to a file of the io library, and closes it as that library would. */
static int write_and_close(lua_State *L) {
  luaL_Stream *stream = luaL_checkudata(L, 1, LUA_FILEHANDLE);
  lua_CFunction close = stream->closef;
  fputs("from C", stream->f);
  stream->closef = NULL;
  return close(L);
}

static int in_finalizer(lua_State *L) {
  INT(lua_gc(L, LUA_GCCOUNT));
  return 0;
}

static long bytes_in_use(lua_State *L) { return lua_gc(L, LUA_GCCOUNT) * 1024L + lua_gc(L, LUA_GCCOUNTB); }

static void collector(lua_State *L) {
  lua_gc(L, LUA_GCINC, 160, 400, 0);
#if LUA_VERSION_NUM < 505
  INT(lua_gc(L, LUA_GCSETPAUSE, 200));
  INT(lua_gc(L, LUA_GCSETSTEPMUL, 100));
  /* Values out of range give the largest that is kept, and percentages go in steps of four. */
  lua_gc(L, LUA_GCINC, INT_MAX, 150, 0);
  INT(lua_gc(L, LUA_GCSETSTEPMUL, INT_MAX));
  INT(lua_gc(L, LUA_GCSETSTEPMUL, 100));
  INT(lua_gc(L, LUA_GCSETPAUSE, 200));
  const int step = 10;
#else
  const size_t step = 10240;
#endif
  lua_gc(L, LUA_GCSTOP);
  INT(lua_gc(L, LUA_GCISRUNNING));
  long before = bytes_in_use(L);
  lua_newuserdata(L, 100000);
  lua_pop(L, 1);
  INT((bytes_in_use(L) - before) / 1000);
  for (int cycles = 0; cycles < 2;) cycles += lua_gc(L, LUA_GCSTEP, step);
  INT(bytes_in_use(L) < before + 50000);
  lua_gc(L, LUA_GCRESTART);
  INT(lua_gc(L, LUA_GCISRUNNING));
  INT(lua_gc(L, LUA_GCGEN, 0, 0));
  INT(lua_gc(L, LUA_GCGEN, 25, 0));
  INT(lua_gc(L, 99));
#if LUA_VERSION_NUM < 505
  INT(lua_setcstacklimit(L, 1000));
#endif
}

int main(void) {
  lua_State *L = open_state();
  luaL_newmetatable(L, "Directory");
  luaL_setfuncs(L, (luaL_Reg[]){{"__gc", close_directory}, {0}}, 0);
  set_globals(L, (luaL_Reg[]){{"entries", entries}, {"memory_stream", memory_stream},
                              {"write_and_close", write_and_close}, {"in_finalizer", in_finalizer}, {0}});
  run(L, "local file = io.open('b', 'w') file:write'from Lua, ' print(write_and_close(file), io.type(file))\n"
         "print(io.lines'b'()) print(write_and_close(io.popen('cat > a; exit 3', 'w')))\n"
         "local names = {} for name in entries'.' do names[#names + 1] = name end\n"
         "table.sort(names) print(table.concat(names, ' ')) print(entries'absent')\n"
         "for i = 1, 100 do entries'.'() end kept = entries'.'\n"
         "local stream = memory_stream() print(io.type(stream), stream:read('l', 'n'))\n"
         "print(stream:close(), io.type(stream)) do local _ <close> = memory_stream() end\n"
         "kept_stream = memory_stream() setmetatable({}, {__gc = in_finalizer})");
  lua_gc(L, LUA_GCCOLLECT);
  INT(open_count);
  collector(L);
  lua_close(L);
  INT(open_count);
  return 0;
}
