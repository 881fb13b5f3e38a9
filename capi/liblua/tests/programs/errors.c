/* Argument checks, errors through C frames, to-be-closed slots, panics and warnings. */
#include "common.h"
#include <setjmp.h>

static int check(lua_State *L) {
  static const char *const names[] = {"integer", "number", "string", "table", "any", "option", "defaults", "last",
                                      "own", "udata", "stack", "version", "length", "next", "key", NULL};
  size_t length;
  switch (luaL_checkoption(L, 1, NULL, names)) {
    case 0: lua_pushinteger(L, luaL_checkinteger(L, 2)); break;
    case 1: lua_pushnumber(L, luaL_checknumber(L, 2)); break;
    case 2: luaL_checklstring(L, 2, &length); lua_pushinteger(L, length); break;
    case 3: luaL_checktype(L, 2, LUA_TTABLE); break;
    case 4: luaL_checkany(L, 2); break;
    case 5: lua_pushinteger(L, luaL_checkoption(L, 2, "table", names)); break;
    case 6: lua_pushfstring(L, "%I %f %s", luaL_optinteger(L, 2, 1), luaL_optnumber(L, 2, 2),
                            luaL_optlstring(L, 2, "three", &length)); break;
    case 7: luaL_checkinteger(L, -1); break;
    case 8: luaL_argcheck(L, lua_isnone(L, 2), 2, "unwanted"); luaL_argexpected(L, 0, 1, "wish"); break;
    case 9: luaL_checkudata(L, 2, LUA_FILEHANDLE); lua_pushboolean(L, !luaL_testudata(L, 2, "other")); break;
    case 10: luaL_checkstack(L, 1000001, lua_tostring(L, 2)); break;
    case 11: luaL_checkversion_(L, 503, luaL_checkinteger(L, 2)); break;
    case 12: luaL_len(L, 2); break;
    case 13: lua_newtable(L); lua_pushvalue(L, 2); lua_next(L, -2); break;
    case 14: lua_settop(L, 2); lua_newtable(L); lua_insert(L, 2); lua_pushboolean(L, 1); lua_settable(L, 2); break;
  }
  return 1;
}

static int fail(lua_State *L) {
  if (lua_gettop(L) == 0) luaL_error(L, "failed %d, %f, %s", 1, 2.0, "three");
  luaL_where(L, 1);
  lua_insert(L, 1);
  return lua_error(L);
}

static int call(lua_State *L) {
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}

static int by_lua_order(const void *a, const void *b, void *L) {
  lua_pushvalue(L, 1);
  lua_pushinteger(L, *(const int *)a - *(const int *)b);
  lua_call(L, 1, 0);
  return 0;
}

/* The error crosses frames of the C library. */
static int sort(lua_State *L) {
  qsort_r((int[]){3, 1}, 2, sizeof(int), by_lua_order, L);
  return 0;
}

static int closing(lua_State *L) {
  lua_Integer how = luaL_checkinteger(L, 3);
  lua_toclose(L, 1);
  lua_toclose(L, 2);
  if (how == 1) STEP(lua_closeslot(L, 2));
  if (how == 2) STEP(lua_pop(L, 2));
  if (how == 3) luaL_error(L, "on the way");
  lua_pushliteral(L, "result");
  return 1;
}

static void statuses(lua_State *L) {
  STEP(run(L, "return function(e) return 'handled ' .. e end, error, 'x'"); INT(lua_pcall(L, 1, 3, -3)));
  STEP(lua_settop(L, 0); run(L, "return error, error, 1"); INT(lua_pcall(L, 1, 0, 1)); lua_settop(L, 0));
  STEP(lua_pushinteger(L, 1); lua_pushnil(L); INT(lua_pcall(L, 0, 0, 0)));
  STEP(lua_settop(L, 0); run(L, "return select, 2, 'a', 'b'"); INT(lua_pcall(L, 3, 3, 0)));
  lua_settop(L, 0);
}

static jmp_buf recovery;

static int escape(lua_State *L) {
  printf("panic: %s\n", lua_tostring(L, -1));
  longjmp(recovery, 1);
}

static void panics(lua_State *L) {
  INT(lua_atpanic(L, escape) != NULL);
  if (!setjmp(recovery)) {
    run(L, "return function() local _ <close> = closer'unprotected' fail() end");
    lua_call(L, 0, 0);
  }
  lua_settop(L, 0);
  if (!setjmp(recovery)) {
    lua_pushnil(L);
    lua_getfield(L, -1, "x");
  }
  STEP(lua_settop(L, 0); run(L, "return 'still works'"));
}

static void note_warning(void *label, const char *piece, int continues) {
  printf("%s [%s] %d\n", (char *)label, piece, continues);
}

static void refuse_warning(void *L, const char *piece, int continues) {
  luaL_error(L, "no warnings, please: %s %d", piece, continues);
}

int main(void) {
  lua_State *L = open_state();
  set_globals(L, (luaL_Reg[]){{"check", check}, {"fail", fail}, {"call", call}, {"sort", sort}, {"closing", closing}, {0}});
  run(L, "local function try(...) print(pcall(function(...) return (check(...)) end, ...)) end\n"
         "for _, v in ipairs{3, '4', 2.5, 'x', false} do try('integer', v) try('number', v) try('string', v) end\n"
         "try'table' try('table', io.stdout) try'any' try('any', nil) try'option' try('option', 'no')\n"
         "try'defaults' try('defaults', 8) try('last', {}) try('own', 1) try'own' try('udata', io.stdin)\n"
         "try('udata', {}) try'stack' try('stack', 'why') try('version', 136) try('version', 68)\n"
         "try('length', setmetatable({}, {__len = function() return 'x' end})) try('length', 1)\n"
         "try('next', 'absent') try'key' try('key', 0/0)\n"
         "print(pcall(function() local t = {m = check} t:m() end))\n"
         "print(pcall(check)) print(pcall(function() fail() end)) print(pcall(fail, 42))\n"
         "print(pcall(call, call, function() call(fail) end)) print(pcall(sort, error))\n"
         "local function again() call(again) end print(select(2, pcall(again)):match'C stack overflow')\n"
         "local sum = 0 for i = 1, 3000 do sum = sum + select(2, pcall(call, fail, i)) + call(math.abs, i) end print(sum)\n"
         "function closer(name) return setmetatable({}, {__close = function(_, e) print('close', name, e) end}) end\n"
         "for how = 0, 3 do print(pcall(closing, closer(1), closer(2), how)) end\n"
         "print(pcall(closing, false, {}, 0))\n"
         "local pause = setmetatable({}, {__close = function() coroutine.yield'paused' end})\n"
         "local co = coroutine.wrap(closing) print(co(pause, pause, 0), co(), co())");
  statuses(L);
  panics(L);
  lua_setwarnf(L, note_warning, "warning");
  lua_warning(L, "from C", 0);
  run(L, "warn('a', 'b') setmetatable({}, {__gc = function() error('late', 0) end})");
  lua_gc(L, LUA_GCCOLLECT);
  lua_setwarnf(L, refuse_warning, L);
  run(L, "print(pcall(warn, 'one')) print(pcall(warn, 'two'))");
  lua_setwarnf(L, NULL, NULL);
  lua_warning(L, "unheard", 0);
  lua_close(L);
  return 0;
}
