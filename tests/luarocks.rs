//! `capi/install-prefix`, and LuaRocks with the prefix that it makes.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

mod support;

use std::fs;
use std::path::Path;
use std::process::Command;
use support::printed_by;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn install(options: &[&str], prefix: &Path) -> Command {
    let mut command = Command::new(Path::new(ROOT).join("capi/install-prefix"));
    command.args(options).arg(prefix).env("PERILUNE", env!("CARGO_BIN_EXE_perilune"));
    command
}

#[test]
fn each_name_in_a_prefix_runs_its_version() {
    if support::is_emulated() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let prefix = folder.path().join("it's a $prefix");
    printed_by(&mut install(&[], &prefix));
    printed_by(&mut install(&["--lua=5.5"], &prefix));
    for (name, version) in [("lua5.4", "5.4"), ("lua5.5", "5.5"), ("lua", "5.5")] {
        let mut command = Command::new(prefix.join("bin").join(name));
        command.args(["-e", "io.write(_VERSION)"]).env("PERILUNE_LUA", "5.4");
        assert_eq!(printed_by(&mut command), format!("Lua {version}"));
        assert!(prefix.join(format!("include/lua{version}/lua.h")).is_file());
    }
}

#[test]
fn another_lua_in_the_prefix_is_left_alone() {
    for name in ["bin/lua", "bin/lua5.4"] {
        let prefix = tempfile::tempdir().unwrap();
        fs::create_dir(prefix.path().join("bin")).unwrap();
        fs::write(prefix.path().join(name), "theirs").unwrap();
        let output = install(&[], prefix.path()).output().unwrap();
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("is another Lua")
        );
        assert_eq!(fs::read_to_string(prefix.path().join(name)).unwrap(), "theirs");
    }
}

#[test]
#[ignore = "needs the Debian packages in tests/luarocks/packages.txt"]
fn a_rock_with_a_c_module_builds_and_passes_its_tests() {
    let home = tempfile::tempdir().unwrap();
    printed_by(&mut install(&[], &home.path().join("lua")));
    let steps = r#"
        cp -R "$0/tests/luarocks/tally" . && cd tally
        export PATH="$HOME/lua/bin:$PATH"
        luarocks --lua-dir "$HOME/lua" --tree "$HOME/lua" make
        tally 20 22
        eval "$(luarocks --lua-dir "$HOME/lua" --tree "$HOME/lua" path)"
        rm -r tally.lua tally
        busted"#;
    let mut shell = Command::new("sh");
    shell.args(["-ec", steps, ROOT]).current_dir(&home).env_clear().env("HOME", home.path());
    let text = printed_by(shell.env("PATH", "/usr/bin:/bin"));
    assert!(text.contains("/lua/include/lua5.4 ") && text.contains("Lua 5.4\ttrue\t42\n"), "{text}");
    assert!(text.contains("3 successes / 0 failures / 0 errors"), "{text}");
}
