//! `--profile-heap`.

use super::{run, share};

const MODES: [&str; 4] = ["--jit=off", "--jit=on", "--jit=sync", "--jit=eager"];

/// A small leak on line 3, behind much more garbage. Only a local of the main chunk holds it.
const LEAK: &str = "local listeners = {}
    local function subscribe(i)
      if i % 10 == 0 then listeners[#listeners + 1] = {id = i, payload = ('x'):rep(100) .. i} end
    end
    for i = 1, 30000 do KEPT = {{i}, {i}, {i}} subscribe(i) end\n";

/// The first row of each of the summary's two tables.
fn leaders(summary: &str) -> [&str; 2] {
    ["objects  line\n", "objects  path\n"]
        .map(|heading| summary.split_once(heading).expect(summary).1.lines().next().unwrap())
}

#[test]
fn a_leak_leads_by_its_line_and_its_path() {
    for mode in MODES {
        let (code, summary, folded) = run(&[mode, "--profile-heap=out.folded"], LEAK);
        let [line, path] = leaders(&summary);
        assert!(
            code == 0 && line.contains(" 6000  s.lua:3    if i % 10 == 0 then listeners["),
            "{mode}\n{summary}"
        );
        assert!(path.ends_with(" 3000  listeners[*].payload"), "{mode}\n{summary}");
        assert!(share(&folded, "listeners;[*];.payload;s.lua:3 ") > 40.0, "{mode}\n{folded}");
    }
}

#[test]
fn the_locals_of_the_main_chunk_count_however_it_ends() {
    for (ending, status) in [
        ("return 1, listeners", 0),
        ("error('late')", 1),
        ("os.exit(3)", 3),
        ("coroutine.wrap(function() os.exit(3, true) end)()", 3),
        ("local huge = ('x'):rep(1 << 30)", 1),
        ("local closing <close> = setmetatable({}, {__close = function() end})", 0),
    ] {
        for mode in ["--jit=off", "--jit=eager"] {
            let (code, summary, _) =
                run(&[mode, "--profile-heap", "--max-memory=64M"], &format!("{LEAK}{ending}"));
            assert!(
                code == status && leaders(&summary)[1].ends_with("  listeners[*].payload"),
                "{ending}\n{summary}"
            );
        }
    }
}

#[test]
fn each_object_goes_to_the_line_that_made_it_in_every_tier() {
    let script = "kept = {}
        local function wrap(value)
          return {value}
        end
        for i = 1, 20000 do
          local record = {}
          local closure = function() return i end
          local joined = 'n' .. i
          local formatted = ('%d!'):format(i)
          local number = tostring(i + 0.5)
          local part = joined:sub(2) .. '?'
          local wrapped = wrap(i)
          for word in ('a word' .. i):gmatch('%S+') do
            record.word = word
          end
          kept[i] = {record, closure, joined, formatted, number, part, wrapped, coroutine.create(wrap)}
        end";
    let expected = [(3, 1), (6, 1), (7, 2), (8, 1), (9, 1), (10, 1), (11, 1), (13, 1), (16, 2)];
    for mode in MODES {
        let (_, summary, _) = run(&[mode, "--profile-heap", "--jit-report"], script);
        for (line, each_turn) in expected {
            let row = summary.lines().find(|row| row.contains(&format!("  s.lua:{line} "))).expect(&summary);
            let objects: i32 = row.split_whitespace().nth(3).unwrap().parse().unwrap();
            // A few more are constants, and strings of one character.
            assert!((0..16).contains(&(objects - 20000 * each_turn)), "{mode}: line {line}\n{summary}");
        }
        let has_jit = cfg!(all(feature = "jit", any(target_arch = "x86_64", target_arch = "aarch64")));
        assert_eq!(summary.contains("loop at s.lua:"), has_jit && mode != "--jit=off", "{summary}");
    }
}

#[test]
fn names_stay_text_and_other_profiles_come_too() {
    let script = r#"t = {["<b>;\n\27"] = load("return ('x'):rep(1e6)", "=<i>;\n")()}"#;
    let (_, summary, image) = run(&["--profile-heap=out.svg", "--profile"], script);
    assert!(summary.starts_with("profile: ") && !summary.contains('\x1b'), "{summary}");
    assert!(image.contains("&lt;b&gt;,") && image.contains("&lt;i&gt;, :1") && !image.contains("<b>"));
}
