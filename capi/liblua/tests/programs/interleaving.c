/* Lua threads of one state take turns on several native stacks, each blocked in a C function while
   the others run. They end in another order than they began. */
#include "common.h"
#include "fibers.h"

#include <pthread.h>

enum { COUNT = 3, STACK = 256 << 10 };

static lua_State *main_state;
static int references[COUNT];
static char reports[COUNT][200];
static void (*let_others_run)(void);

/* block(how, value) lets the others run, and then uses its own thread as `how` says. */
static int block(lua_State *L) {
  static const char *const ways[] = {"return", "call", "fail", "yield", "main", NULL};
  int way = luaL_checkoption(L, 1, NULL, ways);
  let_others_run();
  switch (way) {
    case 1: lua_call(L, 0, 1); return 1;
    case 2: return lua_error(L);
    case 3: return lua_yield(L, 1);
    case 4:
      lua_getglobal(main_state, "tostring");
      lua_xmove(L, main_state, 1);
      lua_call(main_state, 1, 1);
      lua_xmove(main_state, L, 1);
      return 1;
    default: return 1;
  }
}

static const char SCRIPT[] =
    "local function leaf(id, i, depth)\n"
    "  if depth > 0 then local kept = {i} return leaf(id, i, depth - 1) + kept[1] - i end\n"
    "  if i % 500 ~= id then return i end\n"
    "  local way = i // 500 % 6\n"
    "  if way == 0 then return block('return', i) end\n"
    "  if way == 1 then return block('call', function() return block('return', i) end) end\n"
    "  if way == 2 then return select(2, xpcall(block, function(e) return block('return', e) end, 'fail', i)) end\n"
    "  if way == 3 then return coroutine.wrap(function() block('yield', i) end)() end\n"
    "  if way == 4 then return block('main', i) + 0 end\n"
    "  collectgarbage() Changing = i\n"
    "  return block('return', i)\n"
    "end\n"
    "function work(id)\n"
    "  local sum = 0\n"
    "  for i = 1, 4000 * (id + 1) do sum = sum + leaf(id, i, 3) + (Changing and 0) end\n"
    "  if id == 1 then block('fail', 'failed at ' .. sum) end\n"
    "  return sum\n"
    "end\n"
    "Changing = 0";

static void work(int number) {
  lua_State *L;
  int status, count = 1;
  lua_rawgeti(main_state, LUA_REGISTRYINDEX, references[number]);
  L = lua_tothread(main_state, -1);
  lua_pop(main_state, 1);
  lua_getglobal(L, "work");
  lua_pushinteger(L, number);
  status = number == 2 ? lua_resume(L, NULL, 1, &count) : lua_pcall(L, 1, 1, 0);
  snprintf(reports[number], sizeof reports[number], "status %d, %s", status, lua_tostring(L, -1));
  /* The others go on while this thread is collected. */
  luaL_unref(main_state, LUA_REGISTRYINDEX, references[number]);
}

static void set_up(void (*pause)(void)) {
  main_state = open_state();
  let_others_run = pause;
  lua_register(main_state, "block", block);
  run(main_state, SCRIPT);
  for (int i = 0; i < COUNT; i++) {
    lua_newthread(main_state);
    references[i] = luaL_ref(main_state, LUA_REGISTRYINDEX);
  }
}

static void finish(const char *title) {
  for (int i = 0; i < COUNT; i++) printf("%s %d: %s\n", title, i, reports[i]);
  run(main_state, "return select(2, coroutine.running()), pcall(error, 'still whole')");
  show(main_state, title);
  lua_close(main_state);
}

static void on_fibers(const char *title, char *stacks) {
  Fiber fibers[COUNT];
  set_up(fiber_pause);
  for (int i = 0; i < COUNT; i++) fiber_make(&fibers[i], stacks + (i + 1) % COUNT * STACK, STACK, work, i);
  for (int left = COUNT; left > 0;) {
    left = 0;
    for (int i = 0; i < COUNT; i++) {
      if (!fibers[i].is_done) fiber_run(&fibers[i]);
      left += !fibers[i].is_done;
    }
    /* The scheduler uses the state too. */
    run(main_state, "pcall(error)");
  }
  finish(title);
}

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static int turn, is_done[COUNT];
static __thread int own_turn;

static void wait_for_turn(void) {
  while (turn != own_turn) pthread_cond_wait(&changed, &lock);
}

static void pass_turn(void) {
  for (int i = 0; i < COUNT && is_done[turn = (turn + 1) % COUNT]; i++) {}
  pthread_cond_broadcast(&changed);
}

static void pass_and_wait(void) {
  pass_turn();
  wait_for_turn();
}

static void *thread_main(void *number) {
  own_turn = (int)(size_t)number;
  pthread_mutex_lock(&lock);
  wait_for_turn();
  work(own_turn);
  is_done[own_turn] = 1;
  pass_turn();
  pthread_mutex_unlock(&lock);
  return NULL;
}

int main(void) {
  static char outside[COUNT * STACK];
  char inside[COUNT * STACK];
  pthread_t threads[COUNT];

  on_fibers("fiber", outside);
  on_fibers("fiber inside the thread's stack", inside);

  set_up(pass_and_wait);
  for (size_t i = 0; i < COUNT; i++) pthread_create(&threads[i], NULL, thread_main, (void *)i);
  for (int i = 0; i < COUNT; i++) pthread_join(threads[i], NULL);
  finish("thread");
  return 0;
}
