/* Times the boundary between Lua and C. Link it against any liblua5.4; capi/bench/compare does.
   usage: boundary [CASE [REPETITIONS]]; it prints each case's best nanoseconds per repetition. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "lauxlib.h"
#include "lualib.h"

/* Every case gives a checksum, which must be the same on every library. */
typedef lua_Integer Case(lua_State *L, int n);

static int add(lua_State *L) {
  lua_pushinteger(L, luaL_checkinteger(L, 1) + luaL_checkinteger(L, 2));
  return 1;
}

static int bump(lua_State *L) {
  lua_pushinteger(L, ++*(lua_Integer *)luaL_checkudata(L, 1, "Counter"));
  return 1;
}

static int counter(lua_State *L) {
  *(lua_Integer *)lua_newuserdatauv(L, sizeof(lua_Integer), 0) = 0;
  luaL_setmetatable(L, "Counter");
  return 1;
}

static lua_Integer pop_integer(lua_State *L) {
  lua_Integer value = lua_tointeger(L, -1);
  lua_pop(L, 1);
  return value;
}

static lua_Integer run(lua_State *L, const char *code, int n) {
  luaL_loadstring(L, code);
  lua_pushinteger(L, n);
  lua_call(L, 1, 1);
  return pop_integer(L);
}

static lua_Integer lua_to_c(lua_State *L, int n) {
  return run(L, "local add, sum = add, 0 for i = 1, ... do sum = add(sum, i) end return sum", n);
}

static lua_Integer lua_to_c_method(lua_State *L, int n) {
  return run(L, "local c, sum = counter(), 0 for i = 1, ... do sum = sum + c:bump() end return sum", n);
}

static lua_Integer call_global(lua_State *L, const char *name, int n) {
  lua_Integer sum = 0;
  lua_getglobal(L, name);
  for (int i = 0; i < n; i++) {
    lua_pushvalue(L, 1);
    lua_pushinteger(L, i);
    lua_pushinteger(L, 3);
    lua_call(L, 2, 1);
    sum += pop_integer(L);
  }
  return sum;
}

static lua_Integer c_to_lua(lua_State *L, int n) { return call_global(L, "subtract", n); }

/* This callee is long enough to be compiled. */
static lua_Integer c_to_lua_longer(lua_State *L, int n) { return call_global(L, "blend", n); }

static lua_Integer c_to_lua_protected(lua_State *L, int n) {
  lua_Integer sum = 0;
  for (int i = 0; i < n; i++) {
    lua_getglobal(L, "subtract");
    lua_pushinteger(L, i);
    lua_pushinteger(L, 3);
    sum += lua_pcall(L, 2, 1, 0);
    sum += pop_integer(L);
  }
  return sum;
}

static lua_Integer table_elements(lua_State *L, int n) {
  lua_Integer sum = 0;
  lua_newtable(L);
  for (int i = 0; i < n; i++) {
    lua_pushinteger(L, i);
    if (i & 1024) lua_seti(L, 1, i % 1024 + 1);
    else lua_rawseti(L, 1, i % 1024 + 1);
    if (i & 1024) lua_geti(L, 1, i % 1024 / 2 + 1);
    else lua_rawgeti(L, 1, i % 1024 / 2 + 1);
    sum += pop_integer(L);
  }
  return sum;
}

static const char *const fields[] = {"x", "y", "width", "height"};

static lua_Integer table_fields(lua_State *L, int n) {
  lua_Integer sum = 0;
  lua_newtable(L);
  for (int i = 0; i < n; i++) {
    lua_pushinteger(L, i);
    lua_setfield(L, 1, fields[i % 4]);
    lua_getfield(L, 1, fields[(i + 2) % 4]);
    sum += pop_integer(L);
  }
  return sum;
}

static lua_Integer table_keys(lua_State *L, int n) {
  lua_Integer sum = 0;
  lua_newtable(L);
  for (int i = 0; i < 16; i++) lua_pushfstring(L, "key %d", i);
  for (int i = 0; i < n; i++) {
    lua_pushvalue(L, 2 + i % 16);
    lua_pushinteger(L, i);
    lua_settable(L, 1);
    lua_pushvalue(L, 2 + (i + 5) % 16);
    lua_gettable(L, 1);
    sum += pop_integer(L);
  }
  return sum;
}

static lua_Integer table_traversal(lua_State *L, int n) {
  lua_Integer sum = 0;
  lua_getglobal(L, "mixed");
  for (int i = 0; i < n; i += 100)
    for (lua_pushnil(L); lua_next(L, 1);) sum += pop_integer(L);
  return sum;
}

static lua_Integer table_creation(lua_State *L, int n) {
  lua_Integer sum = 0;
  for (int i = 0; i < n; i += 2) {
    lua_createtable(L, 0, 2);
    lua_pushinteger(L, i);
    lua_setfield(L, -2, "x");
    lua_pushliteral(L, "point");
    lua_setfield(L, -2, "kind");
    sum += lua_gettop(L);
    lua_pop(L, 1);
  }
  return sum;
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e9 + time.tv_nsec;
}

static void measure(const char *name, Case *body, int n) {
  lua_State *L = luaL_newstate();
  luaL_openlibs(L);
  lua_register(L, "add", add);
  lua_register(L, "counter", counter);
  luaL_newmetatable(L, "Counter");
  luaL_newlib(L, ((luaL_Reg[]){{"bump", bump}, {NULL, NULL}}));
  lua_setfield(L, -2, "__index");
  run(L, "function subtract(a, b) return a - b end mixed = {} for i = 1, 50 do mixed[i], mixed['k' .. i] = i, i end", 0);
  run(L, "function blend(a, b) local c = a * b + 7 if c & 1 == 0 then c = c - a else c = c + b end return c + (a >> 3) - b end", 0);
  double best = 1e30;
  lua_Integer checksum = 0;
  for (int round = 0; round < 5; round++) {
    lua_settop(L, 0);
    double start = now();
    checksum = body(L, n);
    double taken = (now() - start) / n;
    if (taken < best) best = taken;
  }
  printf("%s %.2f %lld\n", name, best, checksum);
  lua_close(L);
}

int main(int count, char **arguments) {
  int n = count > 2 ? atoi(arguments[2]) : 4000000;
#define MEASURE(name) if (count < 2 || !strcmp(arguments[1], #name)) measure(#name, name, n)
  MEASURE(lua_to_c);
  MEASURE(lua_to_c_method);
  MEASURE(c_to_lua);
  MEASURE(c_to_lua_longer);
  MEASURE(c_to_lua_protected);
  MEASURE(table_elements);
  MEASURE(table_fields);
  MEASURE(table_keys);
  MEASURE(table_traversal);
  MEASURE(table_creation);
  return 0;
}
