/* perilune: the mark of a shared object, under the names by which skynet knows it. */
#ifndef lgc_h
#define lgc_h

#include "lua.h"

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

#ifdef __cplusplus
}
#endif

#endif
