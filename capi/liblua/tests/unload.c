/* Loads the library named by its argument, runs many states and unloads it, several times over. */
#include <dirent.h>
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

#include "lauxlib.h"
#include "lualib.h"

#define STATES 200
#define API(name) ((__typeof__(&name))dlsym(library, #name))

/* An emulator has threads of its own. */
static int foreign_threads;

static int count_threads(void) {
  int count = -2 - foreign_threads;
  DIR *tasks = opendir("/proc/self/task");
  while (readdir(tasks)) count++;
  closedir(tasks);
  return count;
}

int main(int count, char **arguments) {
  foreign_threads = count_threads() - 1;
  for (int round = 0; round < 3 && count == 2; round++) {
    void *library = dlopen(arguments[1], RTLD_NOW);
    lua_State *states[STATES];
    int most = 0;
    for (int i = 0; i < STATES; i++) {
      lua_State *L = states[i] = API(luaL_newstate)();
#if LUA_VERSION_NUM >= 505
      API(luaL_openselectedlibs)(L, ~0, 0);
#else
      API(luaL_openlibs)(L);
#endif
      API(luaL_loadstring)(L, i == 0 ? "local sum = 0 for i = 1, 1000000 do sum = sum + i end print(sum)"
                                     : "local sum = 0 for i = 1, 5000 do sum = sum + i end");
      API(lua_callk)(L, 0, 0, 0, NULL);
      int threads = count_threads();
      if (threads > most) most = threads;
    }
    if (most > 3) printf("%d threads at once\n", most);
    /* The last ones still have compilations pending. */
    for (int i = STATES; i > 0; i--) API(lua_close)(states[i - 1]);
    printf("closed %d\n", dlclose(library));
  }
  /* The kernel lists a thread for a moment after it has been joined. */
  for (int wait = 0; wait < 500 && count_threads() > 1; wait++) usleep(10000);
  printf("threads %d\n", count_threads());
  return 0;
}
