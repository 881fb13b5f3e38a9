/* The stack, conversions, formatting and operators. */
#include "common.h"

static void move_about(lua_State *L) {
  STEP(for (int i = 1; i <= 6; i++) lua_pushinteger(L, i));
  for (int by = -5; by <= 5; by++) STEP(lua_rotate(L, 2, by));
  STEP(lua_insert(L, 1); lua_insert(L, -1));
  STEP(lua_remove(L, -3); lua_replace(L, 2));
  STEP(lua_copy(L, 1, -1); lua_pushvalue(L, 2); lua_settop(L, 7));
  INT(lua_absindex(L, -2));
  INT(lua_absindex(L, LUA_REGISTRYINDEX));
  INT(lua_checkstack(L, 2000000));
  INT(lua_checkstack(L, 50000));
  lua_gc(L, LUA_GCCOLLECT);
  for (int i = 0; i < 49990; i++) lua_pushfstring(L, "%d", i % 100);
  TEXT(lua_tostring(L, 40049));
  STEP(lua_settop(L, -49996));
  lua_settop(L, 0);
}

static void convert(lua_State *L) {
  run(L, "return nil, false, 7, 2.0, 2.5, ' 0x10 ', '1e2', 'a\\0b', {1, 2}, print, load'', coroutine.create(print)");
  lua_pushlightuserdata(L, &L);
  lua_newuserdatauv(L, 24, 0);
  for (int i = 1; i <= lua_gettop(L) + 1; i++) {
    int is_integer, is_float;
    lua_Integer integer = lua_tointegerx(L, i, &is_integer);
    lua_Number number = lua_tonumberx(L, i, &is_float);
    printf("%s: is %d%d%d%d%d, to %d %d/%lld %d/%g %d%d%d%d, length %llu", luaL_typename(L, i),
           lua_isnumber(L, i), lua_isinteger(L, i), lua_isstring(L, i), lua_iscfunction(L, i),
           lua_isuserdata(L, i), lua_toboolean(L, i), is_integer, integer, is_float, number,
           !!lua_touserdata(L, i), !!lua_tothread(L, i), !!lua_topointer(L, i), !!lua_tocfunction(L, i),
           lua_rawlen(L, i));
    size_t length = 99;
    const char *text = lua_tolstring(L, i, &length);
    printf(", text %s/%zu, then %s\n", or_null(text), length, luaL_typename(L, i));
  }
  lua_settop(L, 0);
  INT(lua_stringtonumber(L, " 12 "));
  INT(lua_stringtonumber(L, "0x.8p1"));
  INT(lua_stringtonumber(L, "12a"));
  STEP(lua_pushnil(L); lua_pushboolean(L, 5); lua_pushstring(L, NULL); lua_pushlstring(L, NULL, 0));
  lua_settop(L, 0);
}

static const char *format_list(lua_State *L, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const char *text = lua_pushvfstring(L, format, arguments);
  va_end(arguments);
  return text;
}

static int bad_format(lua_State *L) { return !lua_pushfstring(L, "%x", 1); }

static void format(lua_State *L) {
  char reused[8] = "one";
  STEP(lua_pushstring(L, reused); strcpy(reused, "on"); lua_pushstring(L, reused));
  TEXT(lua_pushfstring(L, "%s|%s|%d|%I|%f|%f|%c|%p|%%", "a", (char *)0, -3, LUA_MININTEGER, 1.0, 0.1, 'z', (void *)255));
  TEXT(lua_pushfstring(L, "%f %d %f %d %f %d %f %d %f %d %f %f %f %f %s %f", 1., 2, 3., 4, 5., 6, 7., 8, 9., 10,
                       11., 12., 13., 14., "15", 16.));
  TEXT(format_list(L, "%d %f %s %d %d %d", 1, 2.5, "3", 4, 5, 6));
  const char *utf8 = lua_pushfstring(L, "%U%U%U%U%U%U%U", 0x7fL, 0x80L, 0x7ffL, 0x800L, 0x10000L, 0x200000L, 0x7fffffffL);
  for (; *utf8; utf8++) printf("%02x", (unsigned char)*utf8);
  putchar('\n');
  STEP(lua_settop(L, 0); lua_pushcfunction(L, bad_format); lua_pcall(L, 0, 0, 0));
  lua_settop(L, 0);
}

static void operate(lua_State *L) {
  for (int op = LUA_OPADD; op <= LUA_OPBNOT; op++) {
    lua_pushinteger(L, -7);
    if (op < LUA_OPUNM) lua_pushnumber(L, 2);
    lua_arith(L, op);
  }
  show(L, "operators");
  STEP(lua_settop(L, 0); lua_pushstring(L, "4"); lua_pushinteger(L, 1); lua_arith(L, LUA_OPADD));
  STEP(lua_concat(L, 1); lua_concat(L, 0));
  STEP(lua_pushnumber(L, 1.5); lua_concat(L, 3); lua_len(L, 1));
  lua_settop(L, 0);
  run(L, "local function say(text) return function() return text end end\n"
         "local meta = {__add = say'sum', __unm = say'minus', __concat = say'joined', __len = say(9),"
         "  __eq = say(1), __lt = say(false), __le = say(true)}\n"
         "return setmetatable({}, meta), setmetatable({}, meta)");
  for (int op = LUA_OPEQ; op <= LUA_OPLE; op++) INT(lua_compare(L, 1, 2, op));
  INT(lua_compare(L, 8, 9, LUA_OPEQ) + lua_rawequal(L, 8, 9) + lua_rawequal(L, 1, 2));
  INT(lua_rawequal(L, 1, -2));
  INT(luaL_len(L, 1));
  STEP(lua_pushvalue(L, 1); lua_arith(L, LUA_OPUNM); lua_pushvalue(L, 1); lua_arith(L, LUA_OPADD));
  STEP(lua_pushvalue(L, 1); lua_concat(L, 2); lua_len(L, 1));
}

int main(void) {
  lua_State *L = open_state();
  move_about(L);
  convert(L);
  format(L);
  operate(L);
  lua_close(L);
  return 0;
}
