/* Frames, locals, upvalues and hooks. */
#include "common.h"
#include <signal.h>
#include <sys/time.h>

static void describe(const lua_Debug *r) {
  printf("%s %s (%s/%zu) %d in %d-%d, %s '%s', %d up, %d params, vararg %d, tail %d\n", r->what, r->short_src,
         r->source, r->srclen, r->currentline, r->linedefined, r->lastlinedefined, r->namewhat, or_null(r->name),
         r->nups, r->nparams, r->isvararg, !!r->istailcall);
}

static int inspect(lua_State *L) {
  lua_Debug records[8], *r = records;
  for (int level = 0; lua_getstack(L, level, r); level++) lua_getinfo(L, "Slnut", r++);
  lua_gc(L, LUA_GCCOLLECT);
  while (r > records) describe(--r);
  INT(lua_getstack(L, -1, r));
  lua_getstack(L, 1, r);
  INT(lua_getinfo(L, "X", r));
  STEP(for (int n = -3; n <= 2; n++) TEXT(lua_getlocal(L, r, n)));
  STEP(lua_pushliteral(L, "changed"); TEXT(lua_setlocal(L, r, 2)); TEXT(lua_setlocal(L, r, 50)));
  STEP(lua_settop(L, 0); lua_getinfo(L, "Lf", r));
  for (int line = 0; line < 9; line++, lua_pop(L, 1))
    if (lua_rawgeti(L, 2, line)) INT(line);
  STEP(lua_settop(L, 1); TEXT(lua_getlocal(L, NULL, 1)); TEXT(lua_getlocal(L, NULL, 2)));
  STEP(lua_getinfo(L, ">Slnut", r); describe(r));
  luaL_traceback(L, L, NULL, 0);
  puts(lua_tostring(L, -1));
  return 0;
}

/* Changes a local of a caller that has long been running. */
static int meddle(lua_State *L) {
  lua_Debug r;
  if (lua_tointeger(L, 1) == 40000 && lua_getstack(L, 1, &r)) lua_setlocal(L, &r, 1);
  return 0;
}

static void upvalues(lua_State *L) {
  run(L, "local a, b = 1, 2 return function() return a, b end, function() return b end");
  STEP(TEXT(lua_getupvalue(L, 1, 2)); TEXT(lua_getupvalue(L, 1, 3)); TEXT(lua_setupvalue(L, 1, 1)));
  INT(lua_upvalueid(L, 1, 2) == lua_upvalueid(L, 2, 1));
  INT(lua_upvalueid(L, 1, 3) == NULL);
  lua_upvaluejoin(L, 2, 1, 1, 1);
  STEP(lua_pushinteger(L, 9); lua_setupvalue(L, 1, 1); lua_call(L, 0, 1));
  STEP(lua_pushcclosure(L, inspect, 2); TEXT(lua_getupvalue(L, 1, 2)); TEXT(lua_setupvalue(L, 1, 1)));
  STEP(lua_getupvalue(L, 1, 1));
  lua_settop(L, 0);
}

static void trace(lua_State *L, lua_Debug *r) {
  int line = r->currentline;
  lua_getinfo(L, "nr", r);
  printf("event %d, line %d, %s", r->event, line, or_null(r->name));
  for (int i = 0; i < r->ntransfer; i++, lua_pop(L, 1)) {
    lua_getlocal(L, r, r->ftransfer + i);
    printf(" %s", or_null(lua_tostring(L, -1)));
  }
  putchar('\n');
}

static int slices;

static void preempt(lua_State *L, lua_Debug *r) {
  (void)r;
  lua_yield(L, 0);
  slices++;
}

static void stop(lua_State *L, lua_Debug *r) {
  (void)r;
  lua_sethook(L, NULL, 0, 0);
  luaL_error(L, "stopped");
}

static lua_State *running;

static void on_alarm(int number) {
  (void)number;
  lua_sethook(running, stop, LUA_MASKCALL | LUA_MASKRET | LUA_MASKCOUNT, 1);
}

static void hooks(lua_State *L) {
  run(L, "local function inner(x) return x .. '!' end\n"
         "return function(a)\n  string.len(a)\n  return inner(a)\nend, 'arg'");
  lua_sethook(L, trace, LUA_MASKCALL | LUA_MASKRET | LUA_MASKLINE, 5);
  printf("%d %d %d\n", lua_gethook(L) == trace, lua_gethookmask(L), lua_gethookcount(L));
  lua_call(L, 1, 0);
  STEP(lua_sethook(L, NULL, 0, 0); INT(lua_gethook(L) == NULL));

  run(L, "lines = 0 debug.sethook(function() lines = lines + 1 end, 'l')");
  lua_Hook saved = lua_gethook(L);
  lua_sethook(L, NULL, 0, 0);
  lua_sethook(L, saved, LUA_MASKLINE, 0);
  STEP(run(L, "local a\ndebug.sethook()\nreturn lines"));

  lua_State *co = lua_newthread(L);
  int count, yields = 0;
  luaL_loadstring(co, "local sum = 0 for i = 1, 10000 do sum = sum + i end return sum");
  lua_sethook(co, preempt, LUA_MASKCOUNT, 1000);
  while (lua_resume(co, L, 0, &count) == LUA_YIELD) yields += 1 + count;
  /* Compiled code counts approximately. */
  printf("%d %d %lld\n", yields == slices, slices >= 18 && slices <= 21, lua_tointeger(co, -1));

  running = L;
  signal(SIGALRM, on_alarm);
  luaL_loadstring(L, "local n = 0 while true do n = n + 1 end");
  setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 100000}, NULL);
  STEP(INT(lua_pcall(L, 0, 0, 0)));
}

int main(void) {
  lua_State *L = open_state();
  set_globals(L, (luaL_Reg[]){{"inspect", inspect}, {"meddle", meddle}, {0}});
  run(L, "local t = {}\n"
         "function t.field(first, ...)\n  local second = 'old'\n  inspect()\n\n  print(second)\nend\n"
         "local function tail() return t.field(1, 'v1', 'v2') end\n"
         "local function outer() tail() end outer()");
  run(L, "local step, sum = 1, 0 for i = 1, 40010 do meddle(i) sum = sum + step end print(sum)");
  upvalues(L);
  hooks(L);
  lua_close(L);
  return 0;
}
