/* A host chooses each state's JIT mode, and two of the modes start no thread. */
#include "common.h"
#include <dirent.h>

/* An emulator has threads and executable memory of its own. */
static int foreign_threads;
static unsigned long foreign_code;

static int count_threads(void) {
  int count = -foreign_threads;
  DIR *tasks = opendir("/proc/self/task");
  for (struct dirent *task; (task = readdir(tasks));) count += task->d_name[0] != '.';
  closedir(tasks);
  return count;
}

/* Machine code is the only executable memory that no file backs. */
static unsigned long bytes_of_machine_code(void) {
  char line[512], access[8];
  unsigned long start, end, inode, bytes = 0;
  FILE *maps = fopen("/proc/self/maps", "r");
  while (fgets(line, sizeof line, maps))
    if (sscanf(line, "%lx-%lx %7s %*s %*s %lu", &start, &end, access, &inode) == 4)
      if (access[2] == 'x' && inode == 0 && !strchr(line, '[')) bytes += end - start;
  fclose(maps);
  return bytes - foreign_code;
}

static void spin(lua_State *L) {
  run(L, "local sum = 0 for i = 1, 5e6 do sum = sum + i % 7 end assert(sum == 15000000)");
}

static void check_mode(const char *name, int mode) {
  lua_State *L = open_state();
  printf("%s: set %d", name, lua_setjitmode(L, mode));
  spin(L);
  /* The default mode waits until compiling pays, however long that takes on this machine. */
  for (int turn = 0; mode == LUA_JITON && turn < 1000 && count_threads() == 1; turn++) spin(L);
  printf(", compiled %d, threads %d", bytes_of_machine_code() > 0, count_threads());
  printf(", set again %d\n", lua_setjitmode(L, LUA_JITOFF));
  lua_close(L);
}

int main(void) {
  foreign_threads = count_threads() - 1;
  foreign_code = bytes_of_machine_code();
  lua_State *L = luaL_newstate();
  INT(lua_setjitmode(L, -1));
  INT(lua_setjitmode(L, 4));
  lua_close(L);
  check_mode("off", LUA_JITOFF);
  check_mode("sync", LUA_JITSYNC);
  check_mode("eager", LUA_JITEAGER);
  check_mode("on", LUA_JITON);
  return 0;
}
