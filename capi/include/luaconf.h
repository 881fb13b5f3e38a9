/* perilune: the fixed choices behind Lua's binary interface on 64-bit Linux.
   The library is built with these values, so editing them configures nothing. */

#ifndef luaconf_h
#define luaconf_h

#include <limits.h>
#include <stddef.h>
#include <stdint.h>

/* Linkage. */
#define LUA_API extern
#define LUALIB_API extern
#define LUAMOD_API extern

/* The names by which programs test for a choice of number types. */
#define LUA_INT_INT 1
#define LUA_INT_LONG 2
#define LUA_INT_LONGLONG 3
#define LUA_FLOAT_FLOAT 1
#define LUA_FLOAT_DOUBLE 2
#define LUA_FLOAT_LONGDOUBLE 3
#ifndef PERILUNE_LUA_5_5
#define LUA_32BITS 0
#endif /* PERILUNE_LUA_5_5 */
#define LUA_C89_NUMBERS 0

/* Integers have 64 bits. */
#define LUA_INT_TYPE LUA_INT_LONGLONG
#define LUA_INTEGER long long
#define LUA_UNSIGNED unsigned long long
#define LUAI_UACINT long long
#define LUA_MININTEGER LLONG_MIN
#define LUA_MAXINTEGER LLONG_MAX
#define LUA_MAXUNSIGNED ULLONG_MAX
#define LUA_INTEGER_FRMLEN "ll"
#define LUA_INTEGER_FMT "%lld"
#define lua_integer2str(room, size, value) snprintf((room), (size), LUA_INTEGER_FMT, (long long)(value))

/* Floats are doubles. */
#define LUA_FLOAT_TYPE LUA_FLOAT_DOUBLE
#define LUA_NUMBER double
#define LUAI_UACNUMBER double
#define LUA_NUMBER_FRMLEN ""
#ifndef PERILUNE_LUA_5_5
#define LUA_NUMBER_FMT "%.14g"
#else /* PERILUNE_LUA_5_5 */
#define LUA_NUMBER_FMT "%.15g"
#define LUA_NUMBER_FMT_N "%.17g"
#endif /* PERILUNE_LUA_5_5 */
#define l_mathop(function) function
#define l_floor(value) floor(value)
#define l_floatatt(name) (DBL_##name)
#define lua_number2str(room, size, value) snprintf((room), (size), LUA_NUMBER_FMT, (double)(value))
#define lua_str2number(text, end) strtod((text), (end))
#define lua_getlocaledecpoint() (*localeconv()->decimal_point)

/* Stores an integral float as an integer, and says whether it fits. */
#define lua_numbertointeger(value, place) \
  ((value) >= -9223372036854775808.0 && (value) < 9223372036854775808.0 \
     ? (*(place) = (LUA_INTEGER)(value), 1) : 0)

#define LUA_KCONTEXT intptr_t

/* Sizes. */
#define LUAI_MAXSTACK 1000000
#define LUA_EXTRASPACE (sizeof(void *))
#define LUA_IDSIZE 60
#define LUAL_BUFFERSIZE 1024
#define LUAI_MAXALIGN double as_float; long long as_integer; void *as_pointer

/* Where modules are looked for, unless the environment says otherwise. */
#ifndef PERILUNE_LUA_5_5
#define LUA_VDIR "5.4"
#else /* PERILUNE_LUA_5_5 */
#define LUA_VDIR "5.5"
#endif /* PERILUNE_LUA_5_5 */
#define LUA_ROOT "/usr/local/"
#define LUA_LDIR LUA_ROOT "share/lua/" LUA_VDIR "/"
#define LUA_CDIR LUA_ROOT "lib/lua/" LUA_VDIR "/"
#ifndef LUA_PATH_DEFAULT
#define LUA_PATH_DEFAULT \
  LUA_LDIR "?.lua;" LUA_LDIR "?/init.lua;" LUA_CDIR "?.lua;" LUA_CDIR "?/init.lua;" \
  "/usr/share/lua/" LUA_VDIR "/?.lua;/usr/share/lua/" LUA_VDIR "/?/init.lua;./?.lua;./?/init.lua"
#endif
#ifndef LUA_CPATH_DEFAULT
#ifdef __aarch64__
#define LUAI_MULTIARCH "aarch64-linux-gnu"
#else
#define LUAI_MULTIARCH "x86_64-linux-gnu"
#endif
#define LUA_CPATH_DEFAULT \
  LUA_CDIR "?.so;/usr/lib/" LUAI_MULTIARCH "/lua/" LUA_VDIR "/?.so;/usr/lib/lua/" LUA_VDIR "/?.so;" \
  LUA_CDIR "loadall.so;./?.so"
#endif

/* The syntax of search paths. */
#define LUA_DIRSEP "/"
#define LUA_PATH_SEP ";"
#define LUA_PATH_MARK "?"
#define LUA_EXEC_DIR "!"
#define LUA_IGMARK "-"

#define luai_likely(condition) (__builtin_expect(!!(condition), 1))
#define luai_unlikely(condition) (__builtin_expect(!!(condition), 0))

#ifndef PERILUNE_LUA_5_5
/* Names from earlier versions of Lua, for programs that ask for them. */
#ifdef LUA_COMPAT_5_3
#define LUA_COMPAT_APIINTCASTS
#define lua_objlen(L, index) lua_rawlen((L), (index))
#define lua_strlen(L, index) lua_rawlen((L), (index))
#define lua_equal(L, a, b) lua_compare((L), (a), (b), LUA_OPEQ)
#define lua_lessthan(L, a, b) lua_compare((L), (a), (b), LUA_OPLT)
#endif
#else /* PERILUNE_LUA_5_5 */
/* Names from earlier versions of Lua. */
#define LUA_COMPAT_GLOBAL
#define lua_objlen(L, index) lua_rawlen((L), (index))
#define lua_strlen(L, index) lua_rawlen((L), (index))
#define lua_equal(L, a, b) lua_compare((L), (a), (b), LUA_OPEQ)
#define lua_lessthan(L, a, b) lua_compare((L), (a), (b), LUA_OPLT)
#endif /* PERILUNE_LUA_5_5 */

#endif
