/* perilune: the mark of a shared object, under the names by which skynet knows it. */
#ifndef lgc_h
#define lgc_h

#include "lauxlib.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What lua_topointer gives for a table, and for a Lua function. */
typedef struct Table Table;
typedef struct LClosure LClosure;

/* Freezes one object, and not those that it holds. It may raise a memory error in the object's state. */
LUA_API void lua_makeshared(const void *object);
LUA_API int lua_isshared(const void *object);
#define makeshared(object) lua_makeshared(object)
#define isshared(object) lua_isshared(object)
#ifdef PERILUNE_LUA_5_5

/* skynet gives G(L)->seed to a state whose strings L will share. States share here whatever their seeds. */
struct lua_Seed { unsigned int seed; };
#define G(L) (&(struct lua_Seed){ luaL_makeseed(L) })
#endif /* PERILUNE_LUA_5_5 */

#ifdef __cplusplus
}
#endif

#endif
