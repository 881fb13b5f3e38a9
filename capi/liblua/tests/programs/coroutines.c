/* Threads, continuations, and a reader that yields until it has input. */
#include "common.h"

static const char *input;

static int read_again(lua_State *L, int status, lua_KContext waits) {
  if (!input) {
    lua_pushfstring(L, "waiting for %s", lua_tostring(L, 1));
    return lua_yieldk(L, 1, waits + 1, read_again);
  }
  lua_pushfstring(L, "%s (status %d, %d waits)", input, status, (int)waits);
  input = NULL;
  return 1;
}

static int read_input(lua_State *L) { return read_again(L, LUA_OK, 0); }

static void read_lines(lua_State *L) {
  const char *arrivals[] = {NULL, NULL, "first", NULL, "second"};
  lua_State *co = lua_newthread(L);
  run(co, "return function() print(read'one') print(read'two') return 'done', 2 end");
  for (int i = 0; i < 5; i++) {
    int count;
    input = arrivals[i];
    int status = lua_resume(co, L, 0, &count);
    lua_xmove(co, L, count);
    printf("%d %d ", status, lua_status(co));
    show(L, "resumed");
    lua_settop(L, 1);
    lua_gc(L, LUA_GCCOLLECT);
  }
  lua_settop(L, 0);
}

static int finish(lua_State *L, int status, lua_KContext context) {
  lua_pushfstring(L, "status %d, context %d", status, (int)context);
  return lua_gettop(L);
}

static int callk(lua_State *L) {
  lua_callk(L, lua_gettop(L) - 1, 2, 7, finish);
  return finish(L, LUA_OK, 0);
}

static int pcallk(lua_State *L) {
  int status = lua_pcallk(L, lua_gettop(L) - 2, LUA_MULTRET, lua_isnil(L, 1) ? 0 : 1, -8, finish);
  return finish(L, status, 0);
}

static int call(lua_State *L) {
  lua_call(L, lua_gettop(L) - 1, 1);
  return 1;
}

static int yield(lua_State *L) { return lua_yield(L, 1); }

static int yieldable(lua_State *L) {
  lua_pushboolean(L, lua_isyieldable(L));
  return 1;
}

/* Calls back on the main thread, as modules that keep one lua_State do. */
static int on_main(lua_State *L) {
  lua_rawgeti(L, LUA_REGISTRYINDEX, LUA_RIDX_MAINTHREAD);
  lua_State *main_thread = lua_tothread(L, -1);
  lua_settop(L, 1);
  lua_xmove(L, main_thread, 1);
  lua_pushinteger(L, lua_pcall(main_thread, 0, 1, 0));
  lua_xmove(main_thread, L, 1);
  return 2;
}

static void lifetimes(lua_State *L) {
  int count;
  *(const char **)lua_getextraspace(L) = "extra";
  lua_State *co = lua_newthread(L);
  TEXT(*(const char **)lua_getextraspace(co));
  INT(lua_pushthread(L) * 10 + lua_pushthread(co));
  INT(lua_tothread(co, 1) == co);
  lua_pop(co, 1);
  run(co, "return function(fails)\n"
          "  local _ <close> = setmetatable({}, {__close = function(_, e) print('closed', e) end})\n"
          "  if fails then error'broken' end coroutine.yield(1, 2) end");
  lua_xmove(co, L, 1);
  for (int fails = 0; fails < 2; fails++) {
    lua_pushvalue(L, -1);
    lua_xmove(L, co, 1);
    lua_pushboolean(co, fails);
    INT(lua_resume(co, NULL, 1, &count));
    luaL_traceback(L, co, lua_tostring(co, -1), 0);
    puts(lua_tostring(L, -1));
    lua_pop(L, 1);
    INT(fails ? lua_resetthread(co) : lua_closethread(co, L));
    INT(lua_status(co));
    show(co, "reset");
  }
  lua_settop(co, 0);
  INT(lua_resume(co, L, 0, &count));
  show(co, "empty");
  lua_settop(L, 0);
}

/* What only the stack of a resting thread holds stays alive. */
static void resting_stacks(lua_State *L) {
  lua_State *co = lua_newthread(L);
  lua_checkstack(co, 300);
  for (int i = 0; i < 200; i++) {
    lua_gc(L, LUA_GCSTEP, 0);
    lua_pushfstring(i % 2 ? co : L, "<%d>", i);
    if (i % 2 == 0) lua_xmove(L, co, 1);
    run(L, "for i = 1, 50 do local _ = 'garbage' .. i end");
  }
  lua_concat(co, 200);
  printf("%.40s %llu\n", lua_tostring(co, 1), lua_rawlen(co, 1));
}

int main(void) {
  lua_State *L = open_state();
  set_globals(L, (luaL_Reg[]){{"read", read_input}, {"callk", callk}, {"pcallk", pcallk}, {"call", call},
                              {"yield", yield}, {"yieldable", yieldable}, {"on_main", on_main}, {0}});
  read_lines(L);
  run(L, "local function drive(...)\n"
         "  local co = coroutine.create(function(f, ...) return select(f == pcallk and 2 or 1, f(...)) end)\n"
         "  print(coroutine.resume(co, ...))\n"
         "  while coroutine.status(co) == 'suspended' do print(coroutine.resume(co, 'r1', 'r2', 'r3')) end\n"
         "end\n"
         "drive(yield, 'kept', 'given') drive(callk, math.abs, -1) drive(callk, callk, yield, 'y')\n"
         "drive(call, yield, 1) drive(pcallk, nil, math.abs, -1) drive(pcallk, nil, yield, 'y')\n"
         "drive(pcallk, nil, error, 'at once') drive(pcallk, string.upper, function() yield(1) error'later' end)\n"
         "drive(yieldable) drive(call, yieldable) print(yieldable(), pcall(yield, 1)) print(pcallk(nil, error, 'x'))\n"
         "drive(on_main, function() return select(2, coroutine.running()) end) drive(on_main, function() error'e' end)\n"
         "local sum = 0\n"
         "for v in coroutine.wrap(function() for i = 1, 3000 do callk(yield, i) end end) do sum = sum + v end print(sum)");
  lifetimes(L);
  resting_stacks(L);
  lua_close(L);
  return 0;
}
