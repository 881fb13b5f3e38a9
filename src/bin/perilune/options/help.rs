//! What `--help` and a wrong argument show.

const SHORT_OPTIONS: &str = "\
Available options are:
  -e stat   execute string 'stat'
  -i        enter interactive mode after executing 'script'
  -l mod    require library 'mod' into global 'mod'
  -l g=mod  require library 'mod' into global 'g'
  -v        show version information
  -E        ignore environment variables
  -W        turn warnings on
  --        stop handling options
  -         stop handling options and execute stdin
  --help    show all options";

const LONG_OPTIONS: &str = "
  --version show version information and exit
  --lua=V   run Lua 5.4 (the default) or 5.5; overrides PERILUNE_LUA

Limits:
  --sandbox           no files, processes, C modules, debug library or binary chunks
  --max-memory=SIZE   stop a script that needs more, such as 512K, 64M or 2G
  --timeout=TIME      stop a script that runs longer, such as 500ms, 2s or 5m

Profiler:
  --profile           at exit, show the functions and lines that took the most time
  --profile=FILE      also write a flame graph (.svg) or folded stacks (.folded)
  --profile-alloc     the same for memory allocated; it takes =FILE too
  --profile-heap      show what is alive at exit and what holds it; it takes =FILE too

Compiler:
  --jit=MODE          on (the default), off, sync or eager; overrides PERILUNE_JIT
  --jit-report        at exit, tell what was compiled and what got in the way
  --jit-dump          show the bytecode, IR and machine code of what is compiled
  --jit-dump=PASSES   show the IR after these passes, such as build,dead or all
  --jit-skip=PASSES   leave out these passes, such as vectorise,unroll or all

Binary chunks ('-' is standard input or output):
  --compile IN -o OUT [--strip]   write a chunk; --strip drops names and lines
  --list IN                       show the bytecode of a script or chunk

One executable from a program and its modules:
  --bundle IN -o OUT [--strip]    follow each 'require' of a constant name
  --include=MODULE                take this module too; 'name.*' is a whole package
  --exclude=MODULE                leave this module or package out
";

pub fn usage(program: &[u8]) -> Vec<u8> {
    [b"usage: ", program, b" [options] [script [args]]\n", SHORT_OPTIONS.as_bytes()].concat()
}

pub fn help(program: &[u8]) -> Vec<u8> {
    [&usage(program), LONG_OPTIONS.as_bytes()].concat()
}
