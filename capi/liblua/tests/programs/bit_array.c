/* A userdata with methods and metamethods, and string buffers. */
#include "common.h"

typedef struct { lua_Integer size; unsigned char bytes[]; } Bits;

static int make(lua_State *L) {
  lua_Integer size = luaL_checkinteger(L, 1);
  luaL_argcheck(L, size > 0, 1, "invalid size");
  Bits *bits = lua_newuserdatauv(L, sizeof(Bits) + size / 8 + 1, 0);
  if ((size_t)bits % 8) puts("misaligned");
  bits->size = size;
  memset(bits->bytes, 0, size / 8 + 1);
  luaL_setmetatable(L, "Bits");
  return 1;
}

static unsigned char *locate(lua_State *L, int *mask) {
  Bits *bits = luaL_checkudata(L, 1, "Bits");
  lua_Integer index = luaL_checkinteger(L, 2) - 1;
  luaL_argcheck(L, 0 <= index && index < bits->size, 2, "index out of range");
  *mask = 1 << index % 8;
  return &bits->bytes[index / 8];
}

static int get(lua_State *L) {
  int mask;
  unsigned char *byte = locate(L, &mask);
  lua_pushboolean(L, *byte & mask);
  return 1;
}

static int set(lua_State *L) {
  int mask;
  unsigned char *byte = locate(L, &mask);
  *byte = lua_toboolean(L, 3) ? *byte | mask : *byte & ~mask;
  return 0;
}

static int size(lua_State *L) {
  lua_pushinteger(L, ((Bits *)luaL_checkudata(L, 1, "Bits"))->size);
  return 1;
}

static int to_string(lua_State *L) {
  Bits *bits = luaL_checkudata(L, 1, "Bits");
  luaL_Buffer buffer;
  luaL_buffinit(L, &buffer);
  for (lua_Integer i = 0; i < bits->size; i++) luaL_addchar(&buffer, '0' + (bits->bytes[i / 8] >> i % 8 & 1));
  luaL_pushresult(&buffer);
  return 1;
}

static void buffers(lua_State *L) {
  luaL_Buffer buffer;
  STEP(lua_pushinteger(L, 1); luaL_buffinit(L, &buffer));
  for (int i = 0; i < 3000; i++) {
    lua_pushinteger(L, i);
    luaL_addvalue(&buffer);
    luaL_addlstring(&buffer, ", and", 2);
    if (i % 500 == 0) lua_gc(L, LUA_GCCOLLECT);
  }
  luaL_buffsub(&buffer, 2);
  memcpy(luaL_prepbuffsize(&buffer, 100000), "!?", 2);
  luaL_addsize(&buffer, 1);
  luaL_addstring(&buffer, " ");
  luaL_addgsub(&buffer, "a.b..c", ".", "::");
  INT(luaL_bufflen(&buffer));
  luaL_pushresult(&buffer);
  printf("%d: %.20s ... %s\n", lua_gettop(L), lua_tostring(L, 2), lua_tostring(L, 2) + lua_rawlen(L, 2) - 25);
  STEP(lua_pop(L, 1); memset(luaL_buffinitsize(L, &buffer, 5000), 'x', 5000); luaL_pushresultsize(&buffer, 3));
  STEP(luaL_gsub(L, "aaa", "aa", "b"); luaL_gsub(L, "", "x", "y"));
}

int main(void) {
  static const luaL_Reg library[] = {{"new", make}, {"get", get}, {NULL, NULL}};
  lua_State *L = open_state();
  INT(luaL_newmetatable(L, "Bits"));
  luaL_setfuncs(L, (luaL_Reg[]){{"__index", get}, {"__newindex", set}, {"__len", size}, {"__tostring", to_string}, {0}}, 0);
  STEP(INT(luaL_newmetatable(L, "Bits")); lua_getfield(L, -1, "__name"));
  luaL_newlib(L, library);
  lua_setglobal(L, "bits");
  run(L, "local composite, primes = bits.new(20000), 0\n"
         "for i = 2, #composite do\n"
         "  if not composite[i] then primes = primes + 1 for j = i * i, #composite, i do composite[j] = true end end\n"
         "end\n"
         "print(primes, tostring(composite):sub(1, 30), #tostring(composite))\n"
         "print(pcall(function() return composite[0] end)) print(pcall(function() bits.get(io.stdin, 1) end))\n"
         "print(pcall(bits.new, 0)) print(pcall(bits.new, 1 << 62)) print(pcall(function() return composite + 1 end))");
  lua_settop(L, 0);
  buffers(L);
  lua_close(L);
  return 0;
}
