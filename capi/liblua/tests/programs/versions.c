/* What Lua 5.5 adds to the API, and what both versions have in different forms. */
#include "common.h"

static int count_pieces(lua_State *L, const void *piece, size_t size, void *data) {
  (void)L;
  if (piece == NULL && size == 0) ++*(int *)data;
  return 0;
}

static int upvalue_and_registry(lua_State *L) {
  lua_pushinteger(L, lua_tointeger(L, lua_upvalueindex(2)) + 1);
  lua_copy(L, -1, lua_upvalueindex(2));
  lua_rawgeti(L, LUA_REGISTRYINDEX, LUA_RIDX_MAINTHREAD);
  lua_pushboolean(L, lua_isnone(L, lua_upvalueindex(3)));
  return 3;
}

static void in_both(lua_State *L) {
  int ends = 0;
  run(L, "return function() end");
  INT(lua_dump(L, count_pieces, &ends, 1));
  INT(ends);
  STEP(lua_settop(L, 0); lua_pushnil(L); lua_pushinteger(L, 7); lua_pushcclosure(L, upvalue_and_registry, 2));
  STEP(lua_pushvalue(L, 1); lua_call(L, 0, 0); lua_call(L, 0, 3));
  STEP(lua_settop(L, 0); lua_pushfstring(L, "%f %f", 0.1 + 0.2, 1e15));
  STEP(lua_settop(L, 0); lua_pushcfunction(L, lua_error); lua_pushnil(L); INT(lua_pcall(L, 1, 0, 0)));
  lua_newtable(L);
  for (int i = 0; i < 3; i++) {
    lua_pushboolean(L, 1);
    INT(luaL_ref(L, -2) > 0);
  }
  lua_pushboolean(L, 1);
  INT(luaL_ref(L, LUA_REGISTRYINDEX));
  lua_settop(L, 0);
}

#if LUA_VERSION_NUM >= 505

static void *release(void *data, void *block, size_t old_size, size_t new_size) {
  printf("%s gets back %zu bytes, for %zu\n", (char *)data, old_size, new_size);
  return luaL_alloc(NULL, block, old_size, new_size);
}

static char *repeated(char letter, size_t length) {
  char *text = luaL_alloc(NULL, NULL, 0, length + 1);
  text[length] = '\0';
  return memset(text, letter, length);
}

static void external_strings(lua_State *L) {
  static const char fixed[] = "brief";
  char *text = repeated('x', 300);
  INT(lua_pushexternalstring(L, text, 300, release, "the first") == text);
  INT(lua_tostring(L, -1) == text);
  lua_setglobal(L, "long");
  INT(lua_pushexternalstring(L, fixed, 5, NULL, NULL) == fixed);
  lua_setglobal(L, "short");
  STEP(run(L, "local keys, sum = { [('x'):rep(300)] = 1, brief = 2 }, 0\n"
              "for i = 1, 600 do\n"
              "  sum = sum + long:byte(i % 300 + 1) + keys[long] + keys[short] + #(long .. i .. i)\n"
              "  if i % 200 == 0 then collectgarbage() end\n"
              "end\n"
              "return sum, long:find 'xx$', #long"));
  STEP(lua_settop(L, 0); run(L, "long = nil"); lua_gc(L, LUA_GCCOLLECT));
  lua_pushexternalstring(L, repeated('y', 100), 100, release, "the one that is left");
  lua_setglobal(L, "left");
}

static int extra_arguments(lua_State *L) {
  lua_Debug record;
  lua_getstack(L, 0, &record);
  lua_getinfo(L, "tSr", &record);
  printf("%s: %d extra of %d, %d %d\n", record.short_src, record.extraargs, lua_gettop(L), record.istailcall,
         record.ntransfer);
  luaL_checkinteger(L, 2);
  return 0;
}

static int close_itself(lua_State *L) { return lua_closethread(L, L); }

static int protect(lua_State *L) {
  lua_pcall(L, 0, 0, 0);
  puts("not reached");
  return 0;
}

static void frames_and_threads(lua_State *L) {
  set_globals(L, (luaL_Reg[]){{"extra", extra_arguments}, {"close", close_itself}, {"protect", protect}, {0}});
  STEP(run(L, "local once = setmetatable({}, { __call = extra })\n"
              "local twice = setmetatable({}, { __call = once })\n"
              "once(1)\n"
              "return select(2, pcall(function() once() end)), select(2, pcall(function() twice() end))"));
  STEP(lua_settop(L, 0); run(L, "return coroutine.resume(coroutine.create(function()\n"
                                "  local v <close> = setmetatable({}, { __close = function(...t) print(t.n) end })\n"
                                "  protect(close)\n"
                                "end))"));
  lua_settop(L, 0);
}

static void additions(lua_State *L) {
  char room[LUA_N2SBUFFSZ];
  lua_pushnumber(L, 1.0 / 3);
  lua_pushliteral(L, "1");
  INT(lua_numbertocstring(L, 1, room));
  INT(lua_numbertocstring(L, 2, room));
  TEXT(room);
  for (int parameter = 0; parameter < LUA_GCPN; parameter++) {
    int usual = lua_gc(L, LUA_GCPARAM, parameter, 333);
    printf("%d, then %d\n", usual, lua_gc(L, LUA_GCPARAM, parameter, usual));
  }
  lua_gc(L, LUA_GCINC);
  INT(lua_gc(L, LUA_GCSTEP, (size_t)1 << 33) + lua_gc(L, LUA_GCISRUNNING) >= 1);
}

static void selected_libraries(void) {
  lua_State *L = luaL_newstate();
  luaL_openselectedlibs(L, LUA_GLIBK | LUA_LOADLIBK | LUA_STRLIBK, LUA_MATHLIBK | LUA_STRLIBK);
  STEP(run(L, "return io, math, package.preload.string, require 'math'.floor(2.5), #string.dump(load '') > 0"));
  run(L, "return string.dump(function() return 5 end)");
  size_t size;
  const char *chunk = lua_tolstring(L, -1, &size);
  INT(luaL_loadbufferx(L, chunk, size, "=fixed", "B"));
  lua_call(L, 0, 1);
  INT(lua_tointeger(L, -1));
  lua_close(L);
}

#endif

int main(void) {
  lua_State *L = open_state();
  in_both(L);
#if LUA_VERSION_NUM >= 505
  external_strings(L);
  frames_and_threads(L);
  additions(L);
  selected_libraries();
#endif
  lua_close(L);
  return 0;
}
