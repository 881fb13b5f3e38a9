/* Tables, metatables, user values, references and C closures. */
#include "common.h"

#define LONG_NAME "a name that is too long for any implementation to intern"

static void access(lua_State *L) {
  static char key;
  lua_createtable(L, 2, 2);
  STEP(lua_pushinteger(L, 1); lua_setfield(L, -2, "x"); lua_pushinteger(L, 2); lua_seti(L, 1, 1));
  STEP(lua_pushnumber(L, 2); lua_pushinteger(L, 4); lua_settable(L, -3); lua_pushinteger(L, 8); lua_rawseti(L, 1, -5));
  STEP(lua_pushboolean(L, 0); lua_pushinteger(L, 16); lua_rawset(L, 1); lua_pushinteger(L, 32); lua_rawsetp(L, 1, &key));
  STEP(lua_pushinteger(L, 64); lua_setfield(L, 1, LONG_NAME));
  INT(lua_getfield(L, 1, "x") + lua_geti(L, 1, 2) + lua_rawgeti(L, 1, -5) + lua_rawgetp(L, 1, &key));
  lua_settop(L, 1);
  STEP(lua_pushinteger(L, 1); lua_gettable(L, -2); lua_pushboolean(L, 0); lua_rawget(L, 1); lua_getfield(L, 1, LONG_NAME));
  lua_Integer sum = 0;
  for (lua_pushnil(L); lua_next(L, 1);) {
    sum += lua_tointeger(L, -1);
    lua_copy(L, -2, -1);
    lua_pushnil(L);
    lua_rawset(L, 1);
  }
  INT(sum);
  STEP(lua_pushnil(L); INT(lua_next(L, 1)); lua_setglobal(L, "g"); INT(lua_getglobal(L, "g")));
  lua_settop(L, 0);
}

static void metamethods(lua_State *L) {
  lua_newuserdatauv(L, 0, 2);
  INT(lua_getmetatable(L, 1));
  run(L, "return {__index = function(_, k) return 'got ' .. k end, __name = 'Thing', __x = function() return 5 end,"
         "  __newindex = function(_, k, v) print('set', k, v) end}");
  lua_setmetatable(L, 1);
  STEP(lua_getfield(L, 1, "a"); lua_geti(L, 1, 3); lua_pushstring(L, "b"); lua_gettable(L, 1));
  STEP(lua_setfield(L, 1, "a"); lua_settable(L, 1); lua_pushnil(L); lua_seti(L, 1, 4));
  STEP(INT(luaL_getmetafield(L, 1, "__name")); INT(luaL_getmetafield(L, 1, "__y")));
  STEP(INT(luaL_callmeta(L, -2, "__x")); INT(luaL_callmeta(L, 1, "__y")));
  STEP(INT(lua_setiuservalue(L, 1, 2)); INT(lua_setiuservalue(L, 1, 3)));
  STEP(for (int n = 0; n <= 3; n++) INT(lua_getiuservalue(L, 1, n)));
  INT(strncmp(luaL_tolstring(L, 1, NULL), "Thing: 0x", 9));
  lua_settop(L, 1);
  STEP(lua_pushinteger(L, 0); lua_getmetatable(L, 1); lua_setmetatable(L, 2); lua_getfield(L, 2, "number"));
  STEP(lua_pushnil(L); lua_setmetatable(L, 2); INT(lua_getmetatable(L, 2)));
  STEP(lua_settop(L, 0); lua_newtable(L); INT(luaL_getsubtable(L, -1, "s")); INT(luaL_getsubtable(L, -2, "s")));
  INT(lua_rawequal(L, 2, 3));
  lua_settop(L, 0);
}

static void references(lua_State *L, int table) {
  int made[6];
  for (int i = 0; i < 6; i++) {
    lua_pushfstring(L, "value %d", i);
    made[i] = luaL_ref(L, table);
  }
  luaL_unref(L, table, made[1]);
  luaL_unref(L, table, made[4]);
  luaL_unref(L, table, LUA_NOREF);
  STEP(lua_pushnil(L); INT(luaL_ref(L, table)));
  STEP(lua_pushboolean(L, 1); INT(luaL_ref(L, table) == made[4]); lua_pushboolean(L, 0); INT(luaL_ref(L, table) == made[1]));
  lua_gc(L, LUA_GCCOLLECT);
  STEP(for (int i = 0; i < 6; i++) lua_rawgeti(L, table, made[i]));
  lua_settop(L, 0);
}

static int count(lua_State *L) {
  lua_pushfstring(L, "%s+", lua_tostring(L, lua_upvalueindex(1)));
  lua_copy(L, -1, lua_upvalueindex(1));
  lua_pushinteger(L, lua_type(L, lua_upvalueindex(2)));
  lua_pushinteger(L, lua_type(L, lua_upvalueindex(256)));
  return 3;
}

static int call_by_address(lua_State *L) {
  lua_CFunction function = lua_tocfunction(L, 1);
  lua_remove(L, 1);
  return function(L);
}

static void closures(lua_State *L) {
  lua_newtable(L);
  lua_pushinteger(L, 1);
  luaL_setfuncs(L, (luaL_Reg[]){{"a", count}, {"b", count}, {"later", NULL}, {NULL, NULL}}, 1);
  STEP(lua_getfield(L, 1, "a"); INT(lua_tocfunction(L, -1) == count); lua_pop(L, 1); lua_setglobal(L, "m"));
  STEP(run(L, "m.a() collectgarbage() m.b() return m.later, m.a()"));
  STEP(lua_settop(L, 0); lua_pushcfunction(L, count); lua_pushcfunction(L, count); INT(lua_rawequal(L, 1, 2)));
  STEP(lua_getglobal(L, "select"); lua_pushcfunction(L, lua_tocfunction(L, 3)); INT(lua_rawequal(L, 3, 4)));
  lua_register(L, "by_address", call_by_address);
  run(L, "print(by_address(string.rep, 'ab', 2), by_address(pcall, function() return 1, 2 end))");
  lua_settop(L, 0);
}

int main(void) {
  lua_State *L = open_state();
  access(L);
  metamethods(L);
  references(L, LUA_REGISTRYINDEX);
  lua_newtable(L);
  references(L, 1);
  closures(L);
  lua_close(L);
  return 0;
}
