/* Among many states, each gives memory back after a call. All that it had in hand goes on working. */
#include "common.h"

enum { STATES = 80, RESERVED = 500 };

static const char ACTOR[] =
    "local function depth(n) return n == 0 and 0 or 1 + depth(n - 1) end\n"
    "local words = ('one two three'):gmatch('%a+')\n"
    "local count = coroutine.wrap(function() for i = 1, 3 do coroutine.yield(i) end end)\n"
    "local names = {}\n"
    "for i = 1, 150 do names['name' .. i] = i end\n"
    "depth(200)\n"
    "return function(turn)\n"
    "  local fresh = load('return ' .. turn)\n"
    "  return words() .. ' ' .. count() .. ' ' .. depth(100) + fresh() .. ' ' .. names[('name%d'):format(turn)]\n"
    "end";

/* Sends a message, and then uses the room that the thread was promised before. */
static void send(lua_State *thread, int turn, int room, int is_shown) {
  lua_pushvalue(thread, 1);
  lua_pushinteger(thread, turn);
  int status = lua_pcall(thread, 1, 1, 0);
  for (int i = 1; i < room; i++) lua_pushinteger(thread, i);
  if (is_shown || status) printf("%d %s %d\n", status, lua_tostring(thread, 2), (int)lua_tointeger(thread, -1));
  lua_settop(thread, 1);
}

int main(void) {
  lua_State *states[STATES], *threads[STATES];
  for (int i = 0; i < STATES; i++) {
    lua_State *L = states[i] = luaL_newstate();
    luaL_openlibs(L);
    if (luaL_dostring(L, ACTOR)) return puts(lua_tostring(L, -1)), 1;
    threads[i] = lua_newthread(L);
    luaL_ref(L, LUA_REGISTRYINDEX);
    lua_pushvalue(L, 1);
    lua_xmove(L, threads[i], 1);
    luaL_checkstack(threads[i], RESERVED, NULL);
  }
  for (int turn = 1; turn <= 3; turn++)
    for (int i = 0; i < STATES; i++) {
      int is_shown = i == 0 || i == STATES - 1;
      if (turn == 2) send(threads[i], turn, RESERVED, is_shown);
      else send(states[i], turn, LUA_MINSTACK - 1, is_shown);
    }
  for (int i = 0; i < STATES; i++) lua_close(states[i]);
}
