/* host STATES FILE: as an actor host does, loads FILE in every state, on the host's allocator, and sends
   each 300 messages. Prints processor time, resident memory per state and threads.
   `compare`, beside this file, builds and runs it. It needs Linux. */
#include <lauxlib.h>
#include <lualib.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void *allocate(void *user, void *block, size_t old_size, size_t size) {
  (void)user, (void)old_size;
  if (size) return realloc(block, size);
  free(block);
  return NULL;
}

static long status(const char *key) {
  char line[200];
  long value = 0;
  FILE *file = fopen("/proc/self/status", "r");
  while (fgets(line, sizeof line, file))
    if (!strncmp(line, key, strlen(key))) value = atol(line + strlen(key));
  fclose(file);
  return value;
}

int main(int argc, char **argv) {
  int count = argc == 3 ? atoi(argv[1]) : 0;
  if (count < 1) return fputs("usage: host STATES FILE\n", stderr), 2;
  lua_State **states = malloc(count * sizeof *states);
  long before = status("VmRSS:");
  for (int i = 0; i < count; i++) {
    lua_State *L = states[i] = lua_newstate(allocate, NULL);
    luaL_openlibs(L);
    if (luaL_dofile(L, argv[2])) return puts(lua_tostring(L, -1)), 1;
    lua_settop(L, 1);
  }
  long idle = status("VmRSS:"), launched = clock(), sum = 0;
  for (int message = 0; message < 300; message++)
    for (int i = 0; i < count; i++) {
      lua_pushvalue(states[i], 1);
      lua_pushinteger(states[i], message);
      lua_call(states[i], 1, 1);
      sum += lua_rawlen(states[i], -1);
      lua_pop(states[i], 1);
    }
  printf("launch_us %ld message_us %.1f idle_kb %ld busy_kb %ld threads %ld sum %ld\n", launched / count,
         (clock() - launched) / (300.0 * count), (idle - before) / count, (status("VmRSS:") - before) / count,
         status("Threads:"), sum);
}
