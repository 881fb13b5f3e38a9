/* States on a host's allocator that has a cap. */
#include "common.h"

typedef struct { size_t used, cap; long grants; } Budget;

/* A prefix holds each block's size, to check the size that Lua reports. */
static void *capped(void *data, void *block, size_t old_size, size_t size) {
  Budget *budget = data;
  size_t *prefix = block ? (size_t *)block - 2 : NULL;
  if (!block) old_size = 0;
  else if (*prefix != old_size) puts("wrong size");
  if (size > old_size && (budget->used + size - old_size > budget->cap || budget->grants-- <= 0)) return NULL;
  budget->used += size - old_size;
  if (size == 0) {
    free(prefix);
    return NULL;
  }
  prefix = realloc(prefix, size + 16);
  *prefix = size;
  return prefix + 2;
}

static void attempt(lua_State *L, const char *code) {
  int status = luaL_loadstring(L, code);
  printf("%d", status ? status : lua_pcall(L, 0, 1, 0));
  show(L, "");
  lua_settop(L, 0);
}

static int hoard(lua_State *L) {
  lua_newtable(L);
  for (int i = 1;; i++) {
    lua_pushfstring(L, "item %d", i);
    lua_rawseti(L, -2, i);
  }
  return 0;
}

static void under_a_cap(void) {
  const char *churn =
      "local kept, n = {}, 0\n"
      "for i = 1, 20000 do\n"
      "  local text = ('%d %s'):format(i, ('x'):rep(i % 90)):gsub('x', 'yz'):upper()\n"
      "  kept[i % 150 + 1] = {text, id = i, get = function() return text end}\n"
      "  if i % 50 == 0 then n = n + #table.concat({text, ('-'):rep(9000)}) + load('return ' .. i)() end\n"
      "  if i % 20 == 0 then n = n + coroutine.wrap(function() coroutine.yield(#table.pack(text:byte(1, -1))) end)() end\n"
      "end\n"
      "return n";
  Budget budget = {0, 256 << 10, LONG_MAX};
  void *data;
  lua_State *L = new_state(capped, &budget);
  luaL_openlibs(L);
  INT(lua_getallocf(L, &data) == capped && data == &budget);
  lua_register(L, "hoard", hoard);
  attempt(L, churn);
  attempt(L, "local t = {} for k = 10, 150, 20 do for i = 1, 2000 do\n"
             "  t[i % k + 1] = {s = ('x'):rep(i % 200) .. tostring(i), f = function() return i end}\n"
             "end end return #t");
  attempt(L, "return ('x'):rep(300000)");
  attempt(L, "local t = {} for i = 1, 1e9 do t[i] = {} end");
  attempt(L, "local list while true do list = {list} end");
  attempt(L, "local function deep() return 1 + deep() end return deep()");
  attempt(L, "hoard()");
  attempt(L, "local t, code = {}, ('x = x + 1 '):rep(500) for i = 1, 100 do t[i] = assert(load(code)) end");
  attempt(L, "local list, n = nil, 0\n"
             "local function grow() while true do list = {list}; n = n + 1 end end\n"
             "for i = 1, 300 do pcall(grow) end list = nil return n < 8000");
  attempt(L, "return select(2, pcall(hoard))");
  attempt(L, churn);
  attempt(L, "return #('x'):rep(30000)");
  lua_close(L);
  INT(budget.used);
}

static int set_up(lua_State *L) {
  luaL_openlibs(L);
  if (luaL_loadstring(L, "local t = {} for i = 1, 3000 do t[i] = {i .. ''} end return #t")) lua_error(L);
  lua_call(L, 0, 1);
  return 1;
}

/* Refuses everything from the first request on, then from the second, and so on. */
static void refusing_at_each_point(void) {
  int status = LUA_ERRMEM;
  for (long grants = 0; status == LUA_ERRMEM; grants += 1 + grants / 50) {
    Budget budget = {0, (size_t)-1, grants};
    lua_State *L = new_state(capped, &budget);
    if (L) {
      lua_pushcfunction(L, set_up);
      status = lua_pcall(L, 0, 1, 0);
      if (status != LUA_ERRMEM) show(L, "at last");
      lua_close(L);
    }
    if (budget.used) printf("leaked after %ld grants\n", grants);
  }
}

static lua_Alloc original;

static void *no_large_blocks(void *data, void *block, size_t old_size, size_t size) {
  return size > 1000000 ? NULL : original(data, block, old_size, size);
}

static void replaced_later(void) {
  void *data;
  lua_State *L = open_state();
  attempt(L, "early = ('x'):rep(2000000) return #early");
  original = lua_getallocf(L, &data);
  original(data, original(data, NULL, 0, 10), 10, 0);
  lua_setallocf(L, no_large_blocks, data);
  attempt(L, "early = nil collectgarbage() return #('x'):rep(200000)");
  attempt(L, "return #('x'):rep(2000000)");
  lua_setallocf(L, original, data);
  attempt(L, "return #('x'):rep(2000000)");
  lua_close(L);
}

int main(void) {
  under_a_cap();
  refusing_at_each_point();
  replaced_later();
  return 0;
}
