//! The `perilune` command.

mod support;
#[cfg(unix)]
#[path = "command_line/unix.rs"]
mod unix;
#[path = "command_line/versions.rs"]
mod versions;
#[cfg(windows)]
#[path = "command_line/windows.rs"]
mod windows;

use std::fs;
use std::io::{BufRead, BufReader, Seek, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

const PROGRAM: &str = env!("CARGO_BIN_EXE_perilune");
const BANNER: &str = concat!("perilune ", env!("CARGO_PKG_VERSION"), " for Lua 5.4, a language by PUC-Rio\n");

fn perilune(arguments: &[&str]) -> Command {
    let mut command = support::command(PROGRAM);
    command.args(arguments).env_clear();
    command
}

/// The exit code, the output, and the errors with the program's path shortened.
fn outcome(command: &mut Command, input: &str) -> (i32, String, String) {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_bytes()).unwrap();
    file.rewind().unwrap();
    let output = command.stdin(file).output().unwrap();
    let text =
        |bytes: &[u8]| String::from_utf8_lossy(&support::with_plain_newlines(bytes)).replace(PROGRAM, "lua");
    (output.status.code().unwrap(), text(&output.stdout), text(&output.stderr))
}

#[track_caller]
fn output(command: &mut Command, input: &str) -> String {
    let (code, output, errors) = outcome(command, input);
    assert_eq!((code, errors.as_str()), (0, ""));
    output
}

#[track_caller]
fn failure(command: &mut Command) -> String {
    let (code, _, errors) = outcome(command, "");
    assert_eq!(code, 1, "{errors}");
    errors
}

#[test]
fn options_run_in_order_and_the_script_gets_the_rest() {
    let script = "print(x, m.pi // 1, arg[-1], arg[0], #arg, ...)";
    let printed = output(&mut perilune(&["-v", "-ex=1", "-e", "x=x+1", "-lm=math", "-", "-v", ""]), script);
    assert_eq!(printed, format!("{BANNER}2\t3.0\t-lm=math\t-\t2\t-v\t\n"));
    assert_eq!(output(&mut perilune(&["--"]), "print(#arg)"), "1\n");
    assert_eq!(output(&mut perilune(&["--version"]), "print(1)"), BANNER);
    assert!(output(&mut perilune(&["--help"]), "").contains("--max-memory=SIZE"));
}

#[test]
fn an_endless_list_of_arguments_is_refused() {
    let endless = "-esetmetatable(arg, { __len = function() return math.maxinteger end })";
    assert!(failure(&mut perilune(&[endless, "-"])).contains("too many arguments to script"));
}

#[test]
fn bad_options_are_explained() {
    let cases: [(&[&str], &str); 11] = [
        (&["-Ex"], "unrecognized option '-Ex'"),
        (&["-e", "-v"], "'-e' needs argument"),
        (&["--jit=fast"], "unknown JIT mode 'fast' (use on, off, sync or eager)"),
        (&["--timeout"], "'--timeout' needs argument"),
        (&["--timeout=0"], "invalid value '0' for '--timeout' (use a time such as 2s or 500ms)"),
        (&["--max-memory=lots"], "invalid value 'lots' for '--max-memory' (use a size such as 64M)"),
        (&["--compile", "in.lua"], "'--compile' needs '-o OUT'"),
        (&["--bundle", "in.lua"], "'--bundle' needs '-o OUT'"),
        (&["--bundle", "in.lua", "--include"], "'--include' needs argument"),
        (&["--include=m", "--list", "in.lua"], "'--include' and '--exclude' need '--bundle'"),
        (&["--list", "a", "b"], "unexpected argument 'b'"),
    ];
    for (arguments, message) in cases {
        let errors = failure(&mut perilune(arguments));
        assert!(errors.starts_with(&format!("lua: {message}\nusage: lua [options]")), "{errors}");
    }
}

#[test]
fn the_environment_is_read_and_checked() {
    let show = ["-e", "print(x, package.path == 'p')"];
    let variables = [("LUA_INIT", "x = 1"), ("LUA_INIT_5_4", "x = 2"), ("LUA_PATH", "p")];
    assert_eq!(output(perilune(&show).envs(variables), ""), "2\ttrue\n");
    assert_eq!(output(perilune(&["-E"]).args(show).envs(variables), ""), "nil\tfalse\n");
    assert!(
        failure(perilune(&show).env("PERILUNE_JIT", "yes"))
            .starts_with("lua: PERILUNE_JIT: unknown JIT mode 'yes'")
    );
    assert!(
        failure(perilune(&show).env("PERILUNE_GC", "x")).starts_with("lua: PERILUNE_GC: unknown setting")
    );
    assert_eq!(output(perilune(&["--jit=off"]).args(show).env("PERILUNE_JIT", "yes"), ""), "nil\tfalse\n");
}

#[test]
fn errors_are_shown_as_puc_lua_shows_them() {
    let errors = |code| failure(&mut perilune(&["-e", code]));
    let traceback =
        "stack traceback:\n\t[C]: in function 'error'\n\t(command line):1: in main chunk\n\t[C]: in ?\n";
    assert_eq!(errors("error('x')"), format!("lua: (command line):1: x\n{traceback}"));
    assert_eq!(errors("error({})"), format!("lua: (error object is a table value)\n{traceback}"));
    assert_eq!(errors("error(setmetatable({}, {__tostring = function() return 'x' end}))"), "lua: x\n");
    assert_eq!(errors("x ="), "lua: (command line):1: unexpected symbol near <eof>\n");
    assert!(failure(&mut perilune(&["absent.lua"])).starts_with("lua: cannot open absent.lua"));
    assert_eq!(
        outcome(&mut perilune(&["-e", "warn('a')", "-W", "-e", "warn('b')"]), "").2,
        "Lua warning: b\n"
    );
}

#[test]
fn finalizers_run_and_files_are_flushed_at_exit() {
    let script = "kept = setmetatable({}, {__gc = function() io.write('finalized') end}) io.write('ran ') ";
    assert_eq!(output(&mut perilune(&["-e", script]), ""), "ran finalized");
    let (code, printed, _) = outcome(&mut perilune(&["-e", script, "-e", "error()"]), "");
    assert_eq!((code, printed.as_str()), (1, "ran finalized"));
    assert_eq!(
        outcome(&mut perilune(&["-e", script, "-e", "os.exit(7)"]), ""),
        (7, "ran ".into(), "".into())
    );
}

#[test]
fn a_piped_repl_is_puc_luas() {
    let (code, printed, errors) = outcome(&mut perilune(&["-i"]), "x =\n1\nx, nil\nerror('a', 0)\n=x\nfor");
    assert_eq!(
        printed,
        format!("{BANNER}> x =\n>> 1\n> x, nil\n1\tnil\n> error('a', 0)\n> =x\n1\n> for\n>> > \n")
    );
    assert!(
        errors.starts_with("a\nstack traceback:\n")
            && errors.ends_with("stdin:1: <name> expected near <eof>\n")
    );
    assert_eq!(code, 0);
}

/// Prints a line from a hot loop in a coroutine, and another once that is interrupted. Then it spins.
const INTERRUPTED: &str = "print(pcall(coroutine.wrap(function()
        for i = 1, math.huge do if i == 1e5 then print() io.stdout:flush() end end
    end)))
    io.stdout:flush() while true do end";

/// Starts a script, and waits for its first line.
fn started(jit: &str, script: &str) -> (Child, BufReader<ChildStdout>) {
    let mut child =
        perilune(&[jit, "-e", script]).stdin(Stdio::null()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap());
    lines.read_line(&mut String::new()).unwrap();
    (child, lines)
}

#[test]
fn a_stop_names_its_limit() {
    let spin = "function() while true do end end";
    let errors = |limit, code: &str| failure(&mut perilune(&[limit, "-e", code]));
    let late = "lua: time limit exceeded (--timeout)\n";
    let large = "lua: memory limit exceeded (--max-memory)\n";
    assert_eq!(errors("--timeout=50ms", &format!("while true do pcall({spin}) end")), late);
    assert_eq!(errors("--timeout=50ms", &format!("kept = setmetatable({{}}, {{__gc = {spin}}})")), late);
    assert_eq!(errors("--max-memory=2M", "pcall(string.rep, 'x', 1e7) print('escaped')"), large);
    assert_eq!(outcome(&mut perilune(&["--timeout=50ms"]), "while true do end"), (1, "".into(), late.into()));
    assert_eq!(
        output(&mut perilune(&["--sandbox", "-e", "print(io, os.execute, debug)"]), ""),
        "nil\tnil\tnil\n"
    );
}

fn in_folder(folder: impl AsRef<Path>, arguments: &[&str]) -> Command {
    let mut command = perilune(arguments);
    command.current_dir(folder);
    command
}

#[test]
fn a_compiled_chunk_runs_and_lists() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.lua"), "#!lua\nprint(debug.getinfo(1).currentline)").unwrap();
    let run = |arguments: &[&str]| output(&mut in_folder(&folder, arguments), "");
    run(&["--compile", "in.lua", "-o", "out"]);
    assert_eq!(run(&["out"]), "2\n");
    assert_eq!(run(&["--list", "out"]), run(&["--list", "in.lua"]));
    assert!(run(&["--list", "out"]).contains("currentline"));
    run(&["--compile", "in.lua", "-o", "out", "--strip"]);
    assert_eq!(run(&["out"]), "-1\n");
    assert!(
        failure(&mut in_folder(&folder, &["--sandbox", "out"])).contains("attempt to load a binary chunk")
    );
}

#[test]
fn a_failed_compile_leaves_every_file_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let files = [("bad.lua", "x ="), ("good.lua", "x = 1"), ("out", "precious")];
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    for (input, output) in
        [("bad.lua", "out"), ("absent.lua", "out"), ("good.lua", "good.lua"), ("good.lua", "no/out")]
    {
        failure(&mut in_folder(&folder, &["--compile", input, "-o", output]));
    }
    assert!(files.iter().all(|(name, text)| fs::read_to_string(folder.path().join(name)).unwrap() == *text));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), files.len());
}

#[test]
fn a_chunk_that_is_compiled_to_standard_output_keeps_its_bytes() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.lua"), "print(#'\\n')").unwrap();
    let chunk = in_folder(&folder, &["--compile", "in.lua", "-o", "-"]).output().unwrap().stdout;
    fs::write(folder.path().join("out"), chunk).unwrap();
    assert_eq!(output(&mut in_folder(&folder, &["out"]), ""), "1\n");
}

#[test]
fn piped_entries_keep_neither_locals_nor_results() {
    let entries = "local x = 1\nx\n2\n_\n";
    let printed = "> local x = 1\n> x\nnil\n> 2\n2\n> _\nnil\n> \n";
    assert_eq!(output(&mut perilune(&["-i"]), entries), format!("{BANNER}{printed}"));
    let (_, output, errors) = outcome(&mut perilune(&["--lua=5.5", "-i"]), entries);
    assert!(
        output.contains("\nnil\n") && errors.starts_with("warning: locals do not survive"),
        "{output}{errors}"
    );
}
