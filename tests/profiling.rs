//! `--profile` and `--profile-alloc`. The other reports have a module each.
#![cfg(unix)]

#[path = "profiling/heap.rs"]
mod heap;
#[cfg(all(feature = "jit", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[path = "profiling/jit_report.rs"]
mod jit_report;
#[cfg(all(feature = "jit", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[path = "profiling/passes.rs"]
mod passes;
#[path = "profiling/signals.rs"]
mod signals;
mod support;

use std::fs;

/// The exit code, standard error, and the file `out.*` if one was written.
fn run(options: &[&str], script: &str) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("s.lua"), script).unwrap();
    let mut command = support::command(env!("CARGO_BIN_EXE_perilune"));
    let output = command.env_clear().current_dir(&folder).args(options).arg("s.lua").output().unwrap();
    let written = ["out.svg", "out.folded"]
        .map(|name| fs::read_to_string(folder.path().join(name)).unwrap_or_default());
    (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap(), written.concat())
}

/// The percentage of the folded stacks that contain `part`.
fn share(folded: &str, part: &str) -> f64 {
    let count = |line: &str| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap();
    let chosen: f64 = folded.lines().filter(|line| line.contains(part)).map(count).sum();
    100.0 * chosen / folded.lines().map(count).sum::<f64>()
}

/// Two functions without a loop or a call, of which one does 7 steps for the other's 3.
fn seventy_thirty() -> String {
    let steps = |count| "x = (x * x + 1) % m ".repeat(count);
    format!(
        "local function heavy(x, m) {} return x end\nlocal function light(x, m) {} return x end\n\
         local x, m = 1, tonumber('1000003')\n\
         while os.clock() < 2 do for _ = 1, 1e4 do x = light(heavy(x, m), m) end end",
        steps(21),
        steps(9)
    )
}

#[test]
fn time_goes_to_the_function_that_took_it_even_without_polls() {
    for mode in ["--jit=off", "--jit=sync"] {
        let (code, summary, folded) = run(&[mode, "--profile=out.folded"], &seventy_thirty());
        let [heavy, light] = ["heavy (s.lua:1)", "light (s.lua:2)"]
            .map(|name| share(&folded, &format!("main chunk (s.lua);{name}")));
        assert_eq!(code, 0);
        assert!(
            heavy + light > 75.0 && (0.55..0.85).contains(&(heavy / (heavy + light))),
            "{mode}\n{summary}"
        );
    }
}

#[test]
fn library_functions_coroutines_and_the_collector_are_named() {
    let script = "local function search() return (('a'):rep(300):find('a-b')) end
        coroutine.wrap(function() while os.clock() < 0.3 do for _ = 1, 50 do search() end end end)()
        local kept = {} for i = 1, 1e5 do kept[i] = {} end
        local start = os.clock() while os.clock() < start + 0.3 do collectgarbage() end
        os.exit(3, true)";
    let (code, summary, folded) = run(&["--profile=out.folded"], script);
    assert_eq!(code, 3);
    assert!(share(&folded, "[coroutine];function (s.lua:2);search (s.lua:1);string.find") > 15.0, "{folded}");
    assert!(share(&folded, "collectgarbage;[collector]") > 15.0, "{folded}");
    assert!(!summary.contains("library 0.0%") && !summary.contains("collector 0.0%"), "{summary}");
}

#[test]
fn a_comparator_is_called_by_sort_itself() {
    let script = "local function less(a, b) return a * a % 1009 % 101 < b * b % 1009 % 101 end
        local list = {} for i = 1, 1000 do list[i] = i end
        while os.clock() < 0.5 do table.sort(table.move(list, 1, 1000, 1, {}), less) end";
    for mode in ["--jit=off", "--jit=sync"] {
        let (_, _, folded) = run(&[mode, "--profile=out.folded"], script);
        assert!(share(&folded, "main chunk (s.lua);table.sort;less (s.lua:1)") > 10.0, "{mode}\n{folded}");
        assert!(!folded.contains("(table.sort"), "{mode}\n{folded}");
    }
}

#[test]
fn allocation_goes_to_the_line_that_asked() {
    let script = "local function thrice(t) t[1], t[2], t[3] = {}, {}, {} end
        local function once(t) t[4] = {} end
        kept = {1, 2, 3, 4} for _ = 1, 5e5 do thrice(kept) once(kept) end";
    for mode in ["--jit=off", "--jit=sync"] {
        let (_, summary, folded) = run(&[mode, "--profile-alloc=out.folded"], script);
        assert!((70.0..80.0).contains(&share(&folded, "thrice")), "{mode}\n{summary}");
        assert!((20.0..30.0).contains(&share(&folded, "once")), "{mode}\n{summary}");
        assert!(summary.contains("s.lua:2  local function once(t)"), "{summary}");
    }
}

#[test]
fn names_stay_text_in_files_and_a_failing_script_is_profiled() {
    let script = r#"load("for i = 1, 100 do x = ('x'):rep(1e5 + i) end", "=<b>&;\n\27")() error("late")"#;
    let (code, _, image) = run(&["--profile-alloc=out.svg"], script);
    assert_eq!(code, 1);
    assert!(image.contains("main chunk (&lt;b&gt;&amp;,  )") && !image.contains("<b>"));
    let (_, summary, folded) = run(&["--profile-alloc=out.folded"], script);
    assert!(share(&folded, "main chunk (s.lua);main chunk (<b>&,  );string.rep ") > 95.0, "{folded}");
    assert!(!summary.contains('\x1b'));
}

#[test]
fn a_folder_is_refused_as_a_profile_file_before_the_script_runs() {
    let folder = tempfile::Builder::new().suffix(".svg").tempdir().unwrap();
    for option in ["--profile", "--profile-heap"] {
        let (code, errors, _) = run(&[&format!("{option}={}", folder.path().display())], "os.exit(7)");
        assert!(code == 1 && errors.contains("is a directory"), "{errors}");
    }
}

#[test]
fn a_bad_profile_file_is_refused_before_the_script_runs() {
    for (option, message) in [
        ("--profile=out.txt", "use a .svg or .folded file"),
        ("--profile=no/out.svg", "cannot write no/out.svg"),
        ("--profile-heap=out.txt", "use a .svg or .folded file"),
        ("--profile-heap=no/out.svg", "cannot write no/out.svg"),
    ] {
        let (code, errors, _) = run(&[option], "os.exit(7)");
        assert!(code == 1 && errors.contains(message), "{errors}");
    }
    let (code, errors, image) = run(&["--profile-alloc=out.svg"], "");
    assert!(code == 0 && errors.contains("too few") && image.contains("</svg>"), "{errors}");
}
