/* Functions and frozen tables that one state shares with others, on other threads and after it has closed. */
#include "common.h"
#include "lgc.h"
#include <pthread.h>

/* Shares the value on top, and all that it holds. */
static void share_all(lua_State *L) {
  if (lua_type(L, -1) == LUA_TSTRING) {
    lua_sharestring(L, -1);
  } else if (lua_isfunction(L, -1) && !lua_iscfunction(L, -1)) {
    makeshared((const LClosure *)lua_topointer(L, -1));
    lua_sharefunction(L, -1);
  } else if (lua_istable(L, -1) && !isshared((const Table *)lua_topointer(L, -1))) {
    makeshared(lua_topointer(L, -1));
    for (lua_pushnil(L); lua_next(L, -2);) {
      share_all(L);
      lua_pop(L, 1);
      share_all(L);
    }
  }
}

static int clone_table(lua_State *L) {
  lua_clonetable(L, lua_touserdata(L, 1));
  return 1;
}

/* Each way in which C can write. */
static int write_from_c(lua_State *L) {
  int way = (int)luaL_checkinteger(L, 2);
  lua_pushliteral(L, "name");
  lua_newtable(L);
  if (way == 1) lua_settable(L, 1);
  if (way == 2) lua_setfield(L, 1, "name");
  if (way == 3) lua_seti(L, 1, 1);
  if (way == 4) lua_rawset(L, 1);
  if (way == 5) lua_rawseti(L, 1, 1);
  if (way == 6) lua_rawsetp(L, 1, L);
  if (way == 7) lua_setmetatable(L, 1);
  if (way == 8) luaL_ref(L, 1);
  if (way == 9) luaL_unref(L, 1, 1);
  return 0;
}

static int share_string(lua_State *L) {
  lua_sharestring(L, 1);
  return 0;
}

static int share_function(lua_State *L) {
  lua_sharefunction(L, 1);
  return 0;
}

static const luaL_Reg functions[] = {{"clone", clone_table},         {"write", write_from_c},
                                     {"share_string", share_string}, {"share_function", share_function},
                                     {NULL, NULL}};

static lua_State *open_reader(const void *table) {
  lua_State *L = open_state();
  set_globals(L, functions);
  lua_clonetable(L, table);
  lua_setglobal(L, "T");
  return L;
}

/* The loop gets hot on a plain table before it meets the frozen one. */
static const char *const checks =
    "local function sum(list) local total = 0\n"
    "  for key, value in next, list do total = total + value + rawget(list, key) + list[key] end\n"
    "  for _, value in pairs(list) do total = total + value end\n"
    "  for _, value in ipairs(list) do total = total + value end\n"
    "  return total + rawlen(list) + #list + (getmetatable(list) and 1000 or 0) + next(list)\n"
    "end\n"
    "local function put(list) rawset(list, 1, 10) list[2] = 20 end\n"
    "for turn = 1, 1200 do\n"
    "  local list = turn < 600 and {10, 20, 30} or T.list\n"
    "  assert(sum(list) == 307 and pcall(put, list) == (turn < 600))\n"
    "end\n"
    "assert(T.self == T and T.list == T.again and T[T.list] == 'by table' and T[T.double] == 'by function')\n"
    "assert(T.double(21) == 42 and T.floor == math.floor and T[0.5] == false and T.list[2.0] == 20)\n"
    "assert(T.name == 'moon' and T.long == ('x'):rep(100) and T[{}] == nil and T[nil] == nil and T[0/0] == nil)\n"
    "assert(table.concat(T.list, ',') == '10,20,30' and select(3, table.unpack(T.list)) == 30)\n"
    "assert(debug.getmetatable(T) == nil and not pcall(next, T, 'absent'))\n"
    "local keys = {} for key, value in pairs(T) do keys[#keys + 1] = type(key) assert(T[key] == value) end\n"
    "assert(#keys == 10)\n"
    "local function refused(...) assert(select(2, pcall(...)):find 'attempt to change a shared table') end\n"
    "for _, key in ipairs {'name', 'new', 1} do refused(function() T[key] = 1 end) refused(rawset, T, key, 1) end\n"
    "refused(setmetatable, T, {}) refused(setmetatable, T, nil) refused(debug.setmetatable, T, {})\n"
    "refused(table.insert, T.list, 1) refused(table.remove, T.list) refused(table.move, {1}, 1, 1, 1, T.list)\n"
    "refused(table.sort, T.list, function(a, b) return a > b end)\n"
    "for way = 1, 9 do refused(write, T, way) refused(write, T.list, way) end\n";

static void *read_on_thread(void *table) {
  lua_State *L = open_reader(table);
  run(L, checks);
  lua_close(L);
  return NULL;
}

static void check_from_c(lua_State *L, const void *table) {
  lua_getglobal(L, "T");
  INT(lua_topointer(L, 1) == table && isshared(lua_topointer(L, 1)));
  STEP(lua_pushliteral(L, "list"); lua_rawget(L, 1); lua_rawgeti(L, 2, 3); lua_rawgetp(L, 1, L));
  INT(lua_rawlen(L, 2));
  INT(lua_getmetatable(L, 2));
  STEP(lua_settop(L, 2); lua_pushinteger(L, 1); lua_next(L, 2));
  lua_clonetable(L, table);
  INT(lua_rawequal(L, 1, -1));
  lua_settop(L, 0);
}

int main(void) {
  lua_State *owner = open_state(), *L;
  set_globals(owner, functions);
  run(owner, "local list, double = {10, 20, 30}, function(n) return 2 * n end\n"
             "T = {name = 'moon', long = ('x'):rep(100), list = list, again = list, double = double,\n"
             "     floor = math.floor, [0.5] = false, [list] = 'by table', [double] = 'by function'}\n"
             "T.self = T return T");
  const void *table = lua_topointer(owner, 1);
  INT(isshared(table));
  share_all(owner);
  INT(isshared(table));
  lua_settop(owner, 0);

  pthread_t threads[2];
  for (int i = 0; i < 2; i++) pthread_create(&threads[i], NULL, read_on_thread, (void *)table);
  run(owner, checks);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  L = open_reader(table);
  check_from_c(L, table);

  /* A clone has the globals of its own state. */
  run(owner, "Who = 'owner' return load 'return Who, ...'");
  lua_sharefunction(owner, 1);
  const void *function = lua_topointer(owner, 1);
  lua_settop(owner, 0);
  lua_gc(owner, LUA_GCCOLLECT);
  run(L, "Who = 'reader'");
  STEP(lua_clonefunction(L, function); lua_pushinteger(L, 7); lua_call(L, 1, 2));
  lua_settop(L, 0);

  /* Only what has been marked is shared, and a table with a metatable cannot be. */
  run(owner, "return {inner = {}, 1}, setmetatable({}, {})");
  makeshared(lua_topointer(owner, 1));
  makeshared(lua_topointer(owner, 2));
  lua_pushlightuserdata(L, (void *)lua_topointer(owner, 1));
  lua_setglobal(L, "Partial");
  lua_pushlightuserdata(L, (void *)lua_topointer(owner, 2));
  lua_setglobal(L, "Refused");
  run(L, "local function why(...) print((select(2, pcall(...)):gsub('^test:%d+: ', ''))) end\n"
         "why(function() return clone(Partial).inner end) why(clone, Refused)\n"
         "why(share_string, 1) why(share_function, print)");

  /* A reader shares a table that holds a view, and both outlive their states. */
  lua_State *middle = open_reader(table);
  run(middle, "return {held = T.list}");
  share_all(middle);
  lua_clonetable(L, lua_topointer(middle, 1));
  lua_setglobal(L, "Second");
  lua_close(middle);
  lua_close(owner);
  INT(isshared(table));
  run(L, checks);
  run(L, "print(Second.held == T.list)");
  lua_close(L);
  return 0;
}
