//! `--lua` and `PERILUNE_LUA`.

use super::{failure, outcome, output, perilune};

const SHOW: &str = "-eprint(_VERSION)";

#[test]
fn the_flag_wins_over_the_variable_and_either_may_be_wrong() {
    assert_eq!(output(&mut perilune(&[SHOW]), ""), "Lua 5.4\n");
    assert_eq!(output(&mut perilune(&["--lua=5.5", SHOW]), ""), "Lua 5.5\n");
    assert_eq!(output(perilune(&[SHOW]).env("PERILUNE_LUA", "5.5"), ""), "Lua 5.5\n");
    assert_eq!(output(perilune(&["--lua=5.4", SHOW]).env("PERILUNE_LUA", "5.5"), ""), "Lua 5.4\n");
    let complaint = "unknown Lua version '5.3' (use 5.4 or 5.5)";
    assert!(failure(&mut perilune(&["--lua=5.3", SHOW])).contains(complaint));
    assert!(failure(perilune(&[SHOW]).env("PERILUNE_LUA", "5.3")).contains(complaint));
}

#[test]
fn each_version_reads_its_own_variables() {
    let variables = [
        ("LUA_INIT_5_4", "x = 4"),
        ("LUA_INIT_5_5", "x = 5"),
        ("LUA_PATH_5_4", "old"),
        ("LUA_PATH_5_5", "new"),
    ];
    let show = |flag| output(perilune(&[flag, "-eprint(x, package.path)"]).envs(variables), "");
    assert_eq!([show("--lua=5.4"), show("--lua=5.5")], ["4\told\n", "5\tnew\n"]);
}

#[test]
fn a_chunk_of_the_other_version_names_both_and_the_flag() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in.lua"), "print(_VERSION)").unwrap();
    let command = |version: &str, arguments: &[&str]| {
        let mut command = perilune(&[&format!("--lua={version}")]);
        command.args(arguments).current_dir(&folder);
        command
    };
    for (own, other) in [("5.4", "5.5"), ("5.5", "5.4")] {
        output(&mut command(own, &["--compile", "in.lua", "-o", "out"]), "");
        assert_eq!(output(&mut command(own, &["out"]), ""), format!("Lua {own}\n"));
        let errors = failure(&mut command(other, &["out"]));
        let complaint = format!("the chunk is for Lua {own}, and this is Lua {other}; use --lua={own}");
        assert!(errors.contains(&complaint), "{errors}");
    }
}

#[test]
fn the_prompt_reads_the_newer_language() {
    let lines = "global function f(...t)\nreturn t.n / 3 end\nf(1)\nlocal x = 1\n";
    let (code, printed, errors) = outcome(&mut perilune(&["--lua=5.5", "-i"]), lines);
    assert_eq!(code, 0);
    assert!(printed.contains("for Lua 5.5") && printed.contains("0.33333333333333331\n"), "{printed}");
    assert!(errors.contains("locals do not survive"), "{errors}");
}

#[test]
#[cfg(unix)]
fn the_profiler_names_a_global_function() {
    let script = "global os global function spin(...t) while os.clock() < t[1] do end end spin(0.2)";
    let (code, _, report) = outcome(&mut perilune(&["--lua=5.5", "--profile", "-"]), script);
    assert!(code == 0 && report.contains("spin"), "{report}");
}
