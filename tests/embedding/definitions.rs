//! Definitions files.

use perilune::*;
use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::process::Command;

/// Where a window is docked.
#[derive(FromLua, IntoLua)]
#[lua(rename_all = "lowercase")]
enum Dock {
    Left,
    Floating { x: f64, y: f64 },
    Beside(Option<u32>),
}

/// How to open a window.
#[derive(FromLua, IntoLua)]
struct Options {
    /// Shown in its bar.
    title: String,
    #[lua(default)]
    tabs: Vec<Options>,
    dock: Option<Dock>,
    #[lua(rename = "on-close")]
    on_close: Option<Function>,
}

/// A window of the editor.
#[derive(UserData)]
struct Window {
    /// In columns.
    #[lua(get, set)]
    width: u32,
}

#[methods]
impl Window {
    const MAX_WIDTH: u32 = 200;

    /// Makes a window.
    fn new(width: Option<u32>) -> Self {
        Self { width: width.unwrap_or(80) }
    }

    /// Finds a text.
    ///
    /// Both ends count from 1.
    fn find(&self, text: &str, end: Option<usize>) -> (usize, Option<String>) {
        (end.unwrap_or(text.len()), None)
    }

    fn split(&mut self, _: &Window, sizes: Variadic<f32>) -> Vec<Window> {
        sizes.iter().map(|_| Self::new(None)).collect()
    }

    fn __len(&self) -> u32 {
        self.width
    }

    fn __add(&self, more: u32) -> Self {
        Self { width: self.width + more }
    }

    fn __index(&self, line: u32) -> String {
        line.to_string()
    }

    fn __call(&self, key: char) -> bool {
        key == 'q'
    }
}

fn editor() -> Result<Lua> {
    let mut lua = Lua::builder().record_definitions().gc_stress().build()?;
    let class = lua.class::<Window>()?;
    lua.set_global("Window", class)?;
    lua.set_global("current", Window::new(None))?;

    let editor = lua.create_table_from([("version", 1.5)])?;
    let open = lua.bind(|_: Options| Window::new(None))?;
    open.describe(&mut lua, "Opens a window.", &["options"])?;
    editor.set(&mut lua, "open", open)?;
    let bind =
        lua.create_function(|_, (_, _): (HashMap<String, Function>, HashSet<String>)| Ok(Dock::Left))?;
    editor.set(&mut lua, "bind", bind)?;
    let time = lua.bind(|| Foreign(std::time::Duration::ZERO))?;
    editor.set(&mut lua, "uptime", time)?;
    lua.register_foreign::<std::time::Duration>(|members| {
        members.add_method("seconds", |_, time, ()| Ok(time.as_secs()))
    })?;
    lua.set_global("editor", editor)?;

    let trim = lua.bind(|text: &str| text.trim().to_owned())?;
    lua.load("string.trim = ... ; editor.self = editor; function editor.helper() end").call::<()>(trim)?;
    let save = lua.bind(|_: &Window, _: &Path| true)?;
    let files = lua.create_table_from([("save", save)])?;
    lua.register_module("editor.files", files)?;
    Ok(lua)
}

const RIGHT: &str = "local files = require('editor.files')
local window = editor.open({ title = 'a', tabs = { { title = 'b', dock = 'left' } }, dock = { floating = { x = 1, y = 2 } } })
window.width = Window.MAX_WIDTH + #window + editor.uptime():seconds()
local first, text = (window + 1):find(string.trim(' a '))
for _, part in ipairs(Window(first):split(Window.new(), 0.5, 0.5)) do
  print(part[1]:upper(), text, part('q'), files.save(current, 'a.txt'))
end
editor.bind({ q = print }, { 'normal' })
editor.self.helper(1, editor.version)
";

/// Each line of a wrong script, and what the server calls its fault.
const WRONG: [(&str, &str); 8] = [
    ("current:find(current)", "param-type-mismatch"),
    ("current:find()", "missing-parameter"),
    ("local window = current window.width = 'wide'", "assign-type-mismatch"),
    ("editor.open({ dock = 'left' })", "missing-fields"),
    ("editor.open({ title = 'a', dock = 'right' })", "assign-type-mismatch"),
    ("Window.new('wide')", "param-type-mismatch"),
    ("require('editor.files').save(editor.uptime(), 'a.txt')", "param-type-mismatch"),
    ("print(editor.uptime():minutes())", "undefined-field"),
];

#[test]
fn the_file_has_what_scripts_can_reach() -> Result<()> {
    let mut lua = editor()?;
    let text = lua.definitions()? + "\n" + &lua.module_definitions("editor.files")?;
    let expected = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/embedding/definitions.expected");
    if std::env::var_os("PERILUNE_UPDATE").is_some() {
        std::fs::write(&expected, &text)?;
    }
    assert_eq!(text, std::fs::read_to_string(expected)?);
    assert_eq!(lua.module_definitions("string").unwrap_err().kind(), ErrorKind::Configuration);
    assert_eq!(Lua::new()?.definitions().unwrap_err().kind(), ErrorKind::Configuration);
    Ok(())
}

#[test]
fn names_and_descriptions_stay_text() -> Result<()> {
    const HOSTILE: &str = "a\"]]\\\r broken = true\n@class Injected\n| x\u{2028}broken = true --[[";
    struct Odd;
    impl UserData for Odd {
        fn register(members: &mut UserDataMembers<Self>) {
            members.set_name(HOSTILE);
            members.describe(HOSTILE, &[]);
            members.add_method(HOSTILE, |_, _, (_, _): (u8, u8)| Ok(()));
            members.describe(HOSTILE, &[HOSTILE, HOSTILE]);
            members.add_field_getter(&HOSTILE[1..], |_, _| Ok(1));
        }
    }
    let mut lua = Lua::builder().record_definitions().build()?;
    let function = lua.bind(|_: u8| Odd)?;
    function.describe(&mut lua, HOSTILE, &["end"])?;
    let table = lua.create_table_from([(HOSTILE, &function), ("while", &function)])?;
    lua.set_global(HOSTILE, &table)?;
    lua.register_module(HOSTILE, table)?;
    for text in [lua.definitions()?, lua.module_definitions(HOSTILE)?] {
        assert!(!text.lines().any(|line| line.starts_with("--- @") || line.starts_with("--- |")), "{text}");
        let mut reader = Lua::new()?;
        let module: Option<Table> = reader.load(&text).call(())?;
        let table = module.map_or_else(|| reader.global(HOSTILE), Ok)?;
        table.get::<Function>(&mut reader, HOSTILE)?;
        assert!(!reader.global::<bool>("broken")?);
    }
    Ok(())
}

#[test]
fn recording_keeps_no_function_alive() -> Result<()> {
    let mut lua = editor()?;
    let drops = crate::Drops::default();
    let token = drops.token();
    lua.bind(move || token.0.count())?.describe(&mut lua, "Counts.", &[])?;
    lua.collect_garbage()?;
    assert_eq!(drops.count(), 1);
    Ok(())
}

/// The line and the code of each problem that the server finds in a folder with the definitions and `script`.
fn problems(script: &str) -> Result<Vec<(u64, String)>> {
    let mut lua = editor()?;
    let folder = tempfile::Builder::new().prefix("definitions").tempdir()?;
    let project = folder.path().join("project");
    let report = folder.path().join("report.json");
    std::fs::create_dir(&project)?;
    std::fs::write(project.join("api.lua"), lua.definitions()?)?;
    std::fs::write(project.join("module.lua"), lua.module_definitions("editor.files")?)?;
    std::fs::write(project.join("script.lua"), script)?;
    let options =
        [("check", project), ("check_out_path", report.clone()), ("logpath", folder.path().join("log"))];
    let output = Command::new("lua-language-server")
        .args(options.map(|(name, path)| format!("--{name}={}", path.display())))
        .args(["--checklevel=Warning", "--check_format=json"])
        .output()?;
    assert!(String::from_utf8_lossy(&output.stdout).contains("Diagnosis complete"), "{output:?}");
    let report: serde_json::Value = serde_json::from_slice(&std::fs::read(report)?).unwrap();
    let mut problems = Vec::new();
    for (file, found) in report.as_object().into_iter().flatten() {
        assert!(file.ends_with("script.lua"), "{file}: {found:#}");
        for problem in found.as_array().unwrap() {
            problems.push((
                problem["range"]["start"]["line"].as_u64().unwrap(),
                problem["code"].as_str().unwrap().into(),
            ));
        }
    }
    problems.sort();
    Ok(problems)
}

#[test]
fn the_right_script_runs() -> Result<()> {
    editor()?.load(RIGHT.replace("print(", "select(1, ")).exec()
}

#[test]
#[ignore = "needs lua-language-server"]
fn the_language_server_passes_the_right_script_and_reports_each_wrong_line() -> Result<()> {
    assert_eq!(problems(RIGHT)?, []);
    let expected: Vec<_> = (0..).zip(WRONG.map(|(_, code)| String::from(code))).collect();
    assert_eq!(problems(&WRONG.map(|(line, _)| line).join(";\n"))?, expected);
    Ok(())
}
