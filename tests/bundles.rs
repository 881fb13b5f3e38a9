//! `--bundle`, and the executables that it makes.

mod support;

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

const PROGRAM: &str = env!("CARGO_BIN_EXE_perilune");
const APP: &str = if cfg!(windows) { "app.exe" } else { "app" };

/// A program's sources, and another folder for its bundle.
struct Project {
    sources: TempDir,
    target: TempDir,
}

/// The exit code, the output and the errors.
fn outcome(command: &mut Command) -> (i32, String, String) {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8_lossy(&support::with_plain_newlines(bytes)).replace('\\', "/");
    (output.status.code().unwrap(), text(&output.stdout), text(&output.stderr))
}

impl Project {
    fn new(files: &[(&str, &str)]) -> Self {
        let sources = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = sources.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Self { sources, target: tempfile::tempdir().unwrap() }
    }

    fn app(&self) -> PathBuf {
        self.target.path().join(APP)
    }

    fn perilune(&self) -> Command {
        let mut command = support::command(PROGRAM);
        command.current_dir(&self.sources).env_clear();
        command.env("LUA_PATH", "./?.lua;./?/init.lua").env("LUA_CPATH", "./?.so");
        command
    }

    /// The exit code and the messages, without the program's name.
    fn bundle(&self, arguments: &[&str]) -> (i32, String) {
        let (code, _, errors) =
            outcome(self.perilune().arg("--bundle").args(arguments).arg("-o").arg(self.app()));
        (code, errors.replace(&format!("{}: ", PROGRAM.replace('\\', "/")), ""))
    }

    /// The bundle, in a folder that has nothing else.
    fn command(&self) -> Command {
        let mut command = support::command(self.app());
        command.current_dir(&self.target).env_clear();
        command
    }
}

#[test]
fn a_bundle_has_every_constant_require_and_passes_on_all_arguments() {
    let main = "\u{feff}#!/usr/bin/env lua\r\n\
        local require, NAME <const> = require, 'folded'\r\n\
        local function late() return require 'shop.cart' end -- require 'comment'\r\n\
        local _, guarded = pcall(require, 'guarded')\r\n\
        print(late(), guarded, require(NAME), require('string') == string, #arg, ...)\r\n\
        print(arg[0]:match('app'), arg[-1], INIT)";
    let project = Project::new(&[
        ("src/main.lua", main),
        ("shop/cart.lua", "return require('shop') .. ' ' .. ..."),
        ("shop/init.lua", "local function circle() return require('shop.cart') end return 'shop'"),
        ("src/guarded.lua", "return select(2, ...)"),
        ("folded.lua", "return 'bundled'"),
    ]);
    assert_eq!(project.bundle(&["src/main.lua"]), (0, String::new()));
    fs::remove_dir_all(project.sources.path()).unwrap();
    fs::write(project.target.path().join("folded.lua"), "return 'a stranger'").unwrap();
    let (code, output, errors) =
        outcome(project.command().args(["--help", "-e", ""]).env("LUA_INIT", "INIT = 1"));
    assert_eq!((code, &*errors), (0, ""));
    assert_eq!(output, "shop shop.cart\tsrc/guarded.lua\tbundled\ttrue\t3\t--help\t-e\t\napp\tnil\tnil\n");
}

#[test]
fn errors_keep_their_names_and_lines_unless_stripped() {
    let project = Project::new(&[
        ("main.lua", "\nrequire('m')()"),
        ("m.lua", "local t\n\nreturn function() return t.x end"),
    ]);
    project.bundle(&["main.lua"]);
    let (code, _, errors) = outcome(&mut project.command());
    assert!(
        code == 1 && errors.contains("./m.lua:3: attempt to index a nil value (upvalue 't')"),
        "{errors}"
    );
    assert!(errors.contains("main.lua:2: in main chunk"), "{errors}");
    project.bundle(&["main.lua", "--strip"]);
    assert!(!outcome(&mut project.command()).2.contains("m.lua:3"));
}

#[test]
fn what_is_left_out_is_told_and_looked_for_when_the_program_runs() {
    let main = "package.preload['own'] = os.clock require 'own' require 'perilune.workers'
        local function never(name) require 'absent' require 'absent' require 'native.part'
          require(name and 'a' or 'b') pcall(require, 'extra') end
        print((require 'settings'))";
    let project = Project::new(&[("main.lua", main), ("native.so", ""), ("settings.lua", "not Lua")]);
    let (code, warnings) = project.bundle(&["main.lua", "--exclude=settings"]);
    assert_eq!(code, 0);
    assert_eq!(
        warnings,
        "warning: main.lua:2: module 'absent' not found\n\
         warning: main.lua:2: 'native.part' is a C module, and is not bundled: ./native.so\n\
         warning: main.lua:3: the module's name is computed; name what it can be with --include\n\
         warning: main.lua:3: optional module 'extra' not found\n"
    );
    assert!(outcome(&mut project.command()).2.contains("no module 'settings' in the bundle"));
    fs::write(project.target.path().join("settings.lua"), "return 'local'").unwrap();
    assert_eq!(outcome(&mut project.command()).1, "local\n");
}

#[test]
fn included_modules_and_packages_reach_workers_too() {
    let main = "for _, name in ipairs(arg) do print((pcall(require, name))) end
        print(require('perilune.workers').spawn('job', 21):join())";
    let project = Project::new(&[
        ("main.lua", main),
        ("job.lua", "return function(n) return 2 * n end"),
        ("rules/init.lua", ""),
        ("rules/a.lua", "require 'helper'"),
        ("rules/deep/b.lua", ""),
        ("rules/tests/c.lua", ""),
        ("rules/notes.old.lua", "not Lua"),
        ("rulesque.lua", ""),
        ("helper.lua", ""),
    ]);
    assert_eq!(
        project.bundle(&["main.lua", "--include", "job", "--include=rules.*", "--exclude=rules.tests.*"]).0,
        0
    );
    let modules = ["rules", "rules.a", "rules.deep.b", "rules.tests.c", "rulesque"];
    assert_eq!(outcome(project.command().args(modules)).1, "true\ntrue\ntrue\nfalse\nfalse\n42\n");
}

#[test]
fn a_bundle_remembers_its_version_of_lua() {
    let project = Project::new(&[("main.lua", "print(_VERSION)")]);
    for (own, other) in [("5.5", "5.4"), ("5.4", "5.5")] {
        project.bundle(&["main.lua", "--lua", own]);
        assert_eq!(outcome(project.command().env("PERILUNE_LUA", other)).1, format!("Lua {own}\n"));
    }
}

#[test]
fn a_failure_leaves_the_old_file_whole() {
    let project = Project::new(&[
        ("main.lua", "require 'm'"),
        ("m.lua", ""),
        ("bad.lua", "require 'worse'"),
        ("worse.lua", "\n="),
    ]);
    fs::write(project.app(), "old").unwrap();
    for (arguments, message) in [
        (&["absent.lua"][..], "cannot open absent.lua"),
        (&["bad.lua"], "cannot bundle module 'worse': ./worse.lua:2: unexpected symbol"),
        (&["main.lua", "--include=typo.*"], "cannot include 'typo.*': no Lua module has that name"),
    ] {
        let (code, errors) = project.bundle(arguments);
        assert!(code == 1 && errors.starts_with(message), "{errors}");
        assert_eq!(fs::read(project.app()).unwrap(), b"old");
    }
    for input in ["main.lua", "m.lua"] {
        let (code, _, errors) = outcome(project.perilune().args(["--bundle", "main.lua", "-o", input]));
        assert!(code == 1 && errors.contains("it is an input"), "{errors}");
    }
    // The old file was not a program.
    assert_eq!(project.bundle(&["main.lua"]).0, 0);
    assert_eq!(outcome(&mut project.command()).0, 0);
}

#[test]
fn the_layout_is_the_documented_one_and_damage_is_reported() {
    let project = Project::new(&[("main.lua", "")]);
    project.bundle(&["main.lua"]);
    let whole = fs::read(project.app()).unwrap();
    let body_at = fs::metadata(PROGRAM).unwrap().len() as usize;
    let trailer_at = whole.len() - 32;
    let body_length = (trailer_at - body_at) as u64;
    assert!(whole[body_at..].starts_with(b"\x03\0\0\0\0\0\0\x005.4"));
    assert_eq!(
        whole[trailer_at..],
        [&body_length.to_le_bytes(), &1u64.to_le_bytes(), &b"perilune bundle\n"[..]].concat()
    );
    let cut_off = (whole.len() - 1, "has been cut off");
    let cases = [
        (trailer_at + 8, "has layout 254, and only 1 is known"),
        (trailer_at + 7, "is damaged"),
        (body_at + 18, "is damaged"),
        (body_at + 21, "bad binary format"),
    ];
    for (offset, message) in cases.into_iter().chain(cfg!(not(target_vendor = "apple")).then_some(cut_off)) {
        let mut damaged = whole.clone();
        damaged[offset] ^= 0xff;
        // Another test's child may briefly hold a file that this process writes, which then cannot be run.
        fs::write(project.sources.path().join("damaged"), damaged).unwrap();
        let copy = format!(
            "io.open([[{}]], 'wb'):write(io.open('damaged', 'rb'):read('a')):close()",
            project.app().display()
        );
        assert_eq!(outcome(project.perilune().args(["-e", &copy])).0, 0);
        let (code, _, errors) = outcome(&mut project.command());
        assert!(code == 1 && errors.contains(message), "{errors}");
    }
}

#[test]
#[ignore = "needs the Debian packages in tests/real-programs/packages.txt"]
fn luacheck_runs_from_a_bundle() {
    let project = Project::new(&[("main.lua", "require 'luacheck.main'")]);
    let mut command = project.perilune();
    command.env("LUA_PATH", "/usr/share/lua/5.1/?.lua;/usr/share/lua/5.1/?/init.lua").env_remove("LUA_CPATH");
    let (code, _, warnings) =
        outcome(command.args(["--bundle", "main.lua", "--include=luacheck.*", "-o"]).arg(project.app()));
    assert!(code == 0 && warnings.contains("'lfs' is a C module"), "{warnings}");
    fs::write(project.target.path().join("checked.lua"), "local unused").unwrap();
    let (code, output, errors) =
        outcome(project.command().args(["--no-color", "checked.lua"]).env("LUA_PATH", "none"));
    assert!(code == 1 && output.contains("checked.lua:1:7: unused variable 'unused'"), "{output}{errors}");
}

#[test]
fn an_output_that_cannot_be_made_is_named_as_it_was_given() {
    let project = Project::new(&[("main.lua", "print(1)")]);
    let output = format!("missing/{APP}");
    let (code, _, errors) = outcome(project.perilune().args(["--bundle", "main.lua", "-o", &output]));
    let why = fs::File::create(project.sources.path().join(&output)).unwrap_err();
    assert_eq!(code, 1);
    assert!(errors.ends_with(&format!(": cannot write {output}: {why}\n")), "{errors}");
}
