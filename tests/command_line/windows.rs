//! What the command does only on Windows. PUC Lua does the same there, but for loading C modules.

use super::*;
use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
use windows_sys::Win32::System::Console::{
    AllocConsole, CTRL_C_EVENT, FreeConsole, GenerateConsoleCtrlEvent, SetConsoleCtrlHandler,
};

/// What a script prints in an empty folder. The shell and the temporary folder are found by the environment.
#[track_caller]
fn printed_by(script: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    output(in_folder(&folder, &["-E", "-"]).envs(std::env::vars_os()), script)
}

#[test]
fn modules_are_sought_around_the_program_and_with_backslashes() {
    let home = Path::new(PROGRAM).parent().unwrap().file_name().unwrap().to_str().unwrap();
    let script = format!(
        r#"local home = package.cpath:match "^(.-\\{home})\\%?%.dll;"
        local function short(path) return (path:gsub(home:gsub("%p", "%%%0"), "!")) end
        print(short(package.path)) print(short(package.cpath)) io.write(package.config)
        print(select(2, package.searchpath("a.b", "?.x")))
        os.execute "mkdir a" io.open("a/b.lua", "w"):close() print(require "a.b")"#
    );
    let expected = [
        r"!\lua\?.lua;!\lua\?\init.lua;!\?.lua;!\?\init.lua;!\..\share\lua\5.4\?.lua;",
        r"!\..\share\lua\5.4\?\init.lua;.\?.lua;.\?\init.lua",
        "\n",
        r"!\?.dll;!\..\lib\lua\5.4\?.dll;!\loadall.dll;.\?.dll",
        "\n\\\n;\n?\n!\n-\nno file 'a\\b.x'\ntrue\t.\\a\\b.lua\n",
    ];
    assert_eq!(printed_by(&script), expected.concat());
    let configured = output(perilune(&["-e", "print(package.path)"]).env("LUA_PATH", r"!\x\?.lua"), "");
    assert!(configured.ends_with(&format!("\\{home}\\x\\?.lua\n")), "{configured}");
}

#[test]
fn a_c_module_gets_a_clear_error() {
    let script = r#"print(package.loadlib("m.dll", "f"))
        io.open("m.dll", "w"):close() print(select(2, pcall(require, "m")))"#;
    let reason = "C modules are not supported on this platform";
    let expected =
        format!("nil\t{reason}\tabsent\nerror loading module 'm' from file '.\\m.dll':\n\t{reason}\n");
    assert_eq!(printed_by(script), expected);
}

#[test]
fn files_and_pipes_are_text_unless_they_are_opened_as_binary() {
    let script = r#"local function size(file) local all = file:read "a" file:close() return #all end
        io.open("f", "w"):write("a\n"):close()
        print(size(io.open "f"), size(io.open("f", "rb")))
        print(size(io.popen "echo a"), size(io.popen("echo a", "rt")), size(io.popen("echo a", "rb")))
        print(io.popen("exit 3"):close()) print(os.execute "exit 0") print((pcall(io.popen, "echo", "r+")))"#;
    assert_eq!(printed_by(script), "2\t3\n2\t2\t3\nnil\texit\t3\ntrue\texit\t0\nfalse\n");
}

#[test]
fn a_large_script_on_standard_input_may_have_either_end_of_line() {
    let script = format!("n = 0\r\n{}print(n)", "n = n + 1\r\n".repeat(100_000));
    assert_eq!(printed_by(&script), "100000\n");
}

#[test]
fn a_temporary_name_is_free_and_can_be_used() {
    let script = r#"local name = os.tmpname()
        print(name ~= os.tmpname(), (io.open(name)), io.open(name, "w"):close(), os.remove(name))"#;
    assert_eq!(printed_by(script), "true\tnil\ttrue\ttrue\n");
}

#[test]
fn the_c_library_is_asked_only_for_what_it_accepts() {
    let script = r#"print(os.date("!%#d %d", 0), select(2, pcall(os.date, "%F")))
        print(io.open("f", "w"):setvbuf("full", 0), string.packsize "l")"#;
    let refusal = "bad argument #1 to 'os.date' (invalid conversion specifier '%F')";
    assert_eq!(printed_by(script), format!("1 01\t{refusal}\ntrue\t4\n"));
}

#[test]
fn a_script_can_open_the_name_that_it_was_run_by() {
    let folder = tempfile::tempdir().unwrap();
    let script = "print(io.type(io.open(arg[0])), debug.getinfo(1).source == '@' .. arg[0])";
    fs::write(folder.path().join("café.lua"), script).unwrap();
    assert_eq!(output(&mut in_folder(&folder, &["café.lua"]), ""), "file\ttrue\n");
}

/// Ctrl-C reaches every process on a console. So the test starts itself again, and that copy makes its own.
#[test]
fn control_c_interrupts_a_hot_loop_in_a_coroutine_and_then_kills() {
    const IS_COPY: &str = "PERILUNE_OWN_CONSOLE";
    if std::env::var_os(IS_COPY).is_none() {
        let mut copy = Command::new(std::env::current_exe().unwrap());
        let ended = copy.arg("control_c_interrupts").env(IS_COPY, "1").output().unwrap();
        let said = String::from_utf8_lossy(&ended.stdout);
        return assert!(said.contains("ok. 1 passed"), "{said}");
    }
    extern "system" fn survive(_event: u32) -> i32 {
        1
    }
    // SAFETY: the handler does nothing, and the standard streams are pipes, which do not depend on a console.
    unsafe {
        FreeConsole();
        assert_ne!(AllocConsole(), 0);
        SetConsoleCtrlHandler(None, 0);
        SetConsoleCtrlHandler(Some(survive), 1);
    }
    // SAFETY: only this process and its child are on the console.
    let press = || assert_ne!(unsafe { GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0) }, 0);
    for jit in ["--jit=off", "--jit=eager"] {
        let (mut child, mut lines) = started(jit, INTERRUPTED);
        let mut line = String::new();
        press();
        lines.read_line(&mut line).unwrap();
        press();
        // Wine ends the process with zero. A second error would give 1.
        let code = child.wait().unwrap().code().unwrap();
        assert!([STATUS_CONTROL_C_EXIT, 0].contains(&code), "{code}");
        assert!(line.starts_with("false") && line.ends_with("interrupted!\r\n"), "{line}");
    }
}
