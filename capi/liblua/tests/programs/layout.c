/* The constants and layouts that compiled code has built in. */
#include "common.h"

#define ALL(...) do { \
    const long long values[] = {__VA_ARGS__}; \
    printf("%s =", #__VA_ARGS__); \
    for (size_t i = 0; i < sizeof values / sizeof *values; i++) printf(" %lld", values[i]); \
    putchar('\n'); \
  } while (0)
#define D(field) offsetof(lua_Debug, field)
#define B(field) offsetof(luaL_Buffer, field)

int main(void) {
  ALL(LUA_VERSION_NUM, LUAL_NUMSIZES, LUA_MINSTACK, LUA_EXTRASPACE, LUAL_BUFFERSIZE, LUA_IDSIZE, LUA_MULTRET);
  ALL(LUA_REGISTRYINDEX, lua_upvalueindex(3), LUA_RIDX_MAINTHREAD, LUA_RIDX_GLOBALS, LUA_NOREF, LUA_REFNIL);
  ALL(LUA_OK, LUA_YIELD, LUA_ERRRUN, LUA_ERRSYNTAX, LUA_ERRMEM, LUA_ERRERR, LUA_ERRFILE);
  ALL(LUA_TNONE, LUA_TNIL, LUA_TBOOLEAN, LUA_TLIGHTUSERDATA, LUA_TNUMBER, LUA_TSTRING, LUA_TTABLE);
  ALL(LUA_TFUNCTION, LUA_TUSERDATA, LUA_TTHREAD, LUA_NUMTYPES, LUA_OPEQ, LUA_OPLT, LUA_OPLE);
  ALL(LUA_OPADD, LUA_OPSUB, LUA_OPMUL, LUA_OPMOD, LUA_OPPOW, LUA_OPDIV, LUA_OPIDIV);
  ALL(LUA_OPBAND, LUA_OPBOR, LUA_OPBXOR, LUA_OPSHL, LUA_OPSHR, LUA_OPUNM, LUA_OPBNOT);
#if LUA_VERSION_NUM >= 505
  ALL(LUA_GCSTOP, LUA_GCRESTART, LUA_GCCOLLECT, LUA_GCCOUNT, LUA_GCCOUNTB, LUA_GCSTEP, LUA_GCPARAM);
  ALL(LUA_GCISRUNNING, LUA_GCGEN, LUA_GCINC, LUA_GCPMINORMUL, LUA_GCPMAJORMINOR, LUA_GCPMINORMAJOR);
  ALL(LUA_GCPPAUSE, LUA_GCPSTEPMUL, LUA_GCPSTEPSIZE, LUA_GCPN, LUA_N2SBUFFSZ, LUA_RIDX_LAST, D(extraargs));
  ALL(LUA_GLIBK, LUA_LOADLIBK, LUA_COLIBK, LUA_DBLIBK, LUA_IOLIBK, LUA_MATHLIBK, LUA_OSLIBK, LUA_STRLIBK);
  ALL(LUA_TABLIBK, LUA_UTF8LIBK, LUA_VERSION_MAJOR_N, LUA_VERSION_MINOR_N);
#else
  ALL(LUA_GCSTOP, LUA_GCRESTART, LUA_GCCOLLECT, LUA_GCCOUNT, LUA_GCCOUNTB, LUA_GCSTEP, LUA_GCSETPAUSE);
  ALL(LUA_GCSETSTEPMUL, LUA_GCISRUNNING, LUA_GCGEN, LUA_GCINC);
#endif
  ALL(LUA_HOOKCALL, LUA_HOOKRET, LUA_HOOKLINE, LUA_HOOKCOUNT, LUA_HOOKTAILCALL);
  ALL(LUA_MASKCALL, LUA_MASKRET, LUA_MASKLINE, LUA_MASKCOUNT, LUA_MININTEGER, LUA_MAXINTEGER);
  ALL(sizeof(lua_Debug), D(event), D(name), D(namewhat), D(what), D(source), D(srclen), D(currentline));
  ALL(D(linedefined), D(lastlinedefined), D(nups), D(nparams), D(isvararg), D(istailcall), D(ftransfer));
  ALL(D(ntransfer), D(short_src), sizeof(luaL_Buffer), B(b), B(size), B(n), B(L), B(init));
  ALL(sizeof(luaL_Stream), offsetof(luaL_Stream, closef), sizeof(luaL_Reg), sizeof(lua_KContext));
  puts(LUA_VERSION " " LUA_FILEHANDLE " " LUA_GNAME " " LUA_LOADED_TABLE " " LUA_PRELOAD_TABLE);
  puts(LUA_INTEGER_FMT " " LUA_NUMBER_FMT " " LUA_VERSUFFIX " " LUA_VDIR);
#if LUA_VERSION_NUM < 505
  lua_Integer integer = 0;
  INT(lua_numbertointeger(0x1p63, &integer));
  INT(lua_numbertointeger(-0x1p63, &integer));
  INT(integer);
#endif
  NUMBER(lua_version(NULL));
  printf("%.20s\n", lua_ident);
  return 0;
}
