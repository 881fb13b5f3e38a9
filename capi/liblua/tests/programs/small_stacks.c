/* Recursion of every kind, on small threads and on fibers. */
#include "common.h"
#include "fibers.h"

#include <pthread.h>
#include <sys/mman.h>

/* PUC Lua takes no native stack for this. */
static const char PLAIN[] =
    "local function depth(n) if n == 0 then return 0 end return 1 + depth(n - 1) end\n"
    "local sum = 0 for i = 1, 8 do sum = sum + depth(5000) end return sum";

/* For these it does, and crashes where there is too little. */
static const char NESTED[] =
    "local function overflows(f) local ok, why = pcall(f) return not ok and why:find('overflow') ~= nil end\n"
    "local function replace() return (('x'):gsub('x', replace)) end\n"
    "local function order() table.sort({1, 2}, order) end\n"
    "local function resume() coroutine.wrap(resume)() end\n"
    "local proxy = setmetatable({}, {__index = function(t, key) return t[key] end})\n"
    "local function handler() xpcall(error, handler) end\n"
    "local nest = load(('return function() '):rep(80) .. ('end '):rep(80))\n"
    "local function at(level)\n"
    "  if level > 0 then return select(2, assert(pcall(string.gsub, 'x', 'x', function() at(level - 1) end))) end\n"
    "  assert(('a'):rep(190):find(('a?'):rep(190) .. '$'))\n"
    "  assert(load(string.dump(nest)))()\n"
    "  assert(load('return ' .. ('('):rep(90) .. '1' .. (')'):rep(90)))\n"
    "end\n"
    "for level = 0, 40, 4 do at(level) end\n"
    "xpcall(error, handler)\n"
    "return overflows(replace) and overflows(order) and overflows(resume) and overflows(function() return proxy.x end)";

static const char *script;

static void work(int unused) {
  lua_State *L = open_state();
  (void)unused;
  run(L, script);
  show(L, "");
  lua_close(L);
}

static void *thread_main(void *unused) {
  work(0);
  return unused;
}

static void on_thread(size_t size) {
  pthread_attr_t attributes;
  pthread_t thread;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, size);
  pthread_create(&thread, &attributes, thread_main, NULL);
  pthread_join(thread, NULL);
  pthread_attr_destroy(&attributes);
}

/* The lower half of `memory` must stay as it is while a fiber runs on the upper half. */
static void on_fiber(char *memory, size_t half) {
  Fiber fiber;
  size_t untouched = 0;
  memset(memory, 0x5a, half);
  fiber_make(&fiber, memory + half, half, work, 0);
  fiber_run(&fiber);
  while (untouched < half && memory[untouched] == 0x5a) untouched++;
  INT(untouched == half);
}

static void on_allocated_fiber(size_t size) {
  char *memory = malloc(2 * size);
  on_fiber(memory, size);
  free(memory);
}

int main(void) {
#ifdef LUA_PERILUNE
  const size_t more = 0;
#else
  const size_t more = 2 << 20;
#endif
  static const size_t sizes[] = {32, 64, 128, 160, 256, 512};
  char inside_this_thread[2 * (48 << 10)];

  script = PLAIN;
  for (size_t i = 0; i < 3; i++) on_thread(sizes[i] << 10);
  on_allocated_fiber(32 << 10);
  on_fiber(inside_this_thread, sizeof inside_this_thread / 2);

  script = NESTED;
  for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) on_thread((sizes[i] << 10) + more);
  on_allocated_fiber((32 << 10) + more);
  return 0;
}
