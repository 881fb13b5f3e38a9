/* States made on one POSIX thread that run on others and pass messages, and a state that forks. */
#include "common.h"
#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STAGES = 4 };

/* Each holds at most one message. */
static char *channels[STAGES + 1];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

/* Puts a message in an empty channel, or with NULL takes one from a full channel. */
static char *exchange(lua_Integer channel, char *message) {
  pthread_mutex_lock(&lock);
  while (!channels[channel] == !message) pthread_cond_wait(&changed, &lock);
  char *previous = channels[channel];
  channels[channel] = message;
  pthread_cond_broadcast(&changed);
  pthread_mutex_unlock(&lock);
  return previous;
}

static int send_message(lua_State *L) {
  exchange(luaL_checkinteger(L, 1), strdup(luaL_checkstring(L, 2)));
  return 0;
}

static int receive_message(lua_State *L) {
  char *message = exchange(luaL_checkinteger(L, 1), NULL);
  lua_pushstring(L, message);
  free(message);
  return 1;
}

static lua_State *connected_state(void) {
  lua_State *L = open_state();
  set_globals(L, (luaL_Reg[]){{"send", send_message}, {"receive", receive_message}, {0}});
  run(L, "function work(n) local t = {} for i = 1, n do t[i % 10] = {i} end return t[0][1] end work(50000)");
  return L;
}

static void *serve(void *L) {
  run(L, "for _ = 1, 200 do\n"
         "  local message = receive(stage)\n"
         "  assert(not pcall(send, 'nowhere'))\n"
         "  send(stage + 1, message + work(500) * stage)\n"
         "end");
  return NULL;
}

static void fork_and_go_on(lua_State *L) {
  const char *fresh_work = "local sum = 0 for i = 1, 300000 do sum = sum + i % 7 + work(10) end print(sum)";
  int status;
  fflush(stdout);
  if (fork() == 0) {
    alarm(600);
    run(L, fresh_work);
    lua_close(L);
    exit(0);
  }
  wait(&status);
  INT(status);
  run(L, fresh_work);
}

/* No thread of the library's own may take a signal that the host has blocked. */
static void wait_for_signal(void) {
  sigset_t awaited;
  int number;
  sigemptyset(&awaited);
  sigaddset(&awaited, SIGUSR1);
  pthread_sigmask(SIG_BLOCK, &awaited, NULL);
  kill(getpid(), SIGUSR1);
  INT(sigwait(&awaited, &number));
}

int main(void) {
  pthread_t threads[STAGES];
  lua_State *stages[STAGES], *L = connected_state();
  for (int i = 0; i < STAGES; i++) {
    stages[i] = connected_state();
    lua_pushinteger(stages[i], i);
    lua_setglobal(stages[i], "stage");
    pthread_create(&threads[i], NULL, serve, stages[i]);
  }
  run(L, "local sum = 0\n"
         "for i = 1, 200, 4 do\n"
         "  for j = i, i + 3 do send(0, j) end\n"
         "  for _ = 1, 4 do sum = sum + receive(4) end\n"
         "end\n"
         "print(sum)");
  for (int i = 0; i < STAGES; i++) {
    pthread_join(threads[i], NULL);
    lua_close(stages[i]);
  }
  wait_for_signal();
  fork_and_go_on(L);
  lua_close(L);
  return 0;
}
