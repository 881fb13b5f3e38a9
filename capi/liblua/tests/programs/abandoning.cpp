// A host abandons a running script, in each way that it can, and then closes the state.
#include <atomic>
#include <csetjmp>
#include <cstdio>
#include <cstring>
#include <pthread.h>
#include <unistd.h>

#include "lua.hpp"

enum Way { JUMP, EXIT, CANCEL, CANCEL_READING };

static Way way;
static std::jmp_buf out;
static std::atomic<bool> is_waiting;

struct Guard {
  const char *name;
  ~Guard() { std::printf(" %s", name); }
};

static int leave(lua_State *) {
  if (way == JUMP) std::longjmp(out, 1);
  Guard guard{"inner"};
  if (way == EXIT) pthread_exit(nullptr);
  is_waiting = true;
  if (way == CANCEL) pause();
  return 0;
}

// Hot code, in the main thread or in a coroutine that has been resumed many times.
static const char SCRIPT[] =
    "local in_coroutine = ...\n"
    "Kept = setmetatable({}, {__gc = function() io.write(' finalized') end})\n"
    "local closing <close> = setmetatable({}, {__close = function() io.write(' closed') end})\n"
    "local function finish() leave() io.read(2) end\n"
    "local steps = {os.clock, finish}\n"
    "local function deep(i, n)\n"
    "  local t = {i}\n"
    "  if n > 0 then return deep(i, n - 1) + t[1] end\n"
    "  if in_coroutine then coroutine.yield() end\n"
    "  steps[i // 12000 + 1]()\n"
    "  return 0\n"
    "end\n"
    "local function loop() for i = 1, 12000 do deep(i, 3) end end\n"
    "if not in_coroutine then return loop() + 1 end\n"
    "local step = coroutine.wrap(loop)\n"
    "while true do step() end";

static bool in_coroutine;

static void *work(void *state) {
  lua_State *L = static_cast<lua_State *>(state);
  Guard guard{"outer"};
  luaL_loadstring(L, SCRIPT);
  lua_pushboolean(L, in_coroutine);
  if (!setjmp(out)) std::printf(" returned %d", lua_pcall(L, 1, 0, 0));
  return nullptr;
}

// Overwrites the stack that the abandoned script had.
static void *scribble(void *) {
  char junk[24 << 10];
  std::memset(junk, 0x5a, sizeof junk);
  asm volatile("" : : "r"(junk) : "memory");
  return nullptr;
}

static void abandon(size_t stack_size) {
  lua_State *L = luaL_newstate();
  pthread_attr_t attributes;
  pthread_t thread;
  luaL_openlibs(L);
  lua_register(L, "leave", leave);
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, stack_size);
  is_waiting = false;
  pthread_create(&thread, &attributes, work, L);
  if (way >= CANCEL) {
    while (!is_waiting) usleep(1000);
    pthread_cancel(thread);
  }
  pthread_join(thread, nullptr);
  pthread_create(&thread, &attributes, scribble, nullptr);
  pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
  lua_close(L);
}

int main() {
  static const char *const names[] = {"jump", "exit", "cancel", "cancel reading"};
  // Standard input becomes a pipe on which nothing ever comes.
  int ends[2];
  if (pipe(ends) != 0 || dup2(ends[0], 0) != 0) return 1;
  for (int each = JUMP; each <= CANCEL_READING; each++) {
    for (int variant = 0; variant < 3; variant++) {
      way = static_cast<Way>(each);
      in_coroutine = variant == 1;
      std::printf("%s:", names[way]);
      abandon(variant == 2 ? 64 << 10 : 1 << 20);
      std::putchar('\n');
    }
  }
  return 0;
}
