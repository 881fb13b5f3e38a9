//! `--profile`, `--profile-alloc`, `--profile-heap`, `--jit-report` and `--jit-dump`.
#![cfg(unix)]

#[path = "profiling/heap.rs"]
mod heap;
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

#[cfg(all(feature = "jit", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[test]
fn the_jit_report_says_what_changed() {
    let cases = [
        ("return y * x", "2", "0.5", "x was an integer, then a float"),
        ("return x.size + y", "{size = 1}", "{size = 1.5}", "field size was an integer, then a float"),
        ("return x.size", "{size = 1}", "{other = 1, size = 1}", "x had another set of fields"),
        ("return (x(y))", "function() end", "function() end", "x was a different function"),
        ("if x then return y end", "true", "false", "a path was taken for the first time"),
    ];
    for (body, old, new, change) in cases {
        let script = format!(
            "local function f(x, y) assert(y) {body} end\nlocal old, new = {old}, {new}\n\
             -- A library function makes the calls, so that f is not inlined; assert makes it worth entering.\n\
             for _, x in ipairs({{old, new}}) do for _ = 1, 5000 do coroutine.wrap(f)(x, 3) end end"
        );
        let (_, report, _) = run(&["--jit=sync", "--jit-report"], &script);
        assert!(report.starts_with("Compiled ") && report.contains("Routine exits: "), "{report}");
        assert!(report.contains(&format!("s.lua:1: {change} (")), "{body}\n{report}");
    }
    assert_eq!(run(&["--jit-report"], "").1, "Nothing ran often enough to be compiled.\n");
}

#[cfg(all(feature = "jit", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[test]
fn the_jit_report_weighs_the_cost_of_compiling_against_the_share_of_compiled_code() {
    let number_before = |report: &str, words: &str| -> f64 {
        report.split_once(words).expect(report).0.rsplit(' ').next().unwrap().parse().unwrap()
    };
    let script = |body| format!("local x = 0 while os.clock() < 1 do for i = 1, 1e4 do {body} end end");
    let computes = script("x = (x * x + i) % 1009");
    let searches = script("x = i % 500 == 0 and ('ab'):rep(5000):gsub('a', 'c')");
    let (_, report, _) = run(&["--jit=sync", "--jit-report"], &computes);
    assert!(number_before(&report, "% was in compiled code") > 60.0, "{report}");
    assert!(number_before(&report, " ms on the script's thread") > 0.0, "{report}");
    assert_eq!(number_before(&report, " ms on others"), 0.0, "{report}");
    // The allocation profile has ticks of its own.
    let (_, report, _) = run(&["--jit=sync", "--jit-report", "--profile-alloc"], &searches);
    assert!(number_before(&report, "% was in compiled code") < 40.0, "{report}");
    if std::thread::available_parallelism().unwrap().get() > 1 {
        let (_, report, _) = run(&["--jit=on", "--jit-report"], &computes);
        assert!(number_before(&report, " ms on others") > 0.0, "{report}");
    }
}

#[test]
fn a_yield_leaves_compiled_code_only_when_too_many_coroutines_wait() {
    let exits = |coroutines: u32| {
        let script = format!(
            "local tasks = {{}}\n\
             local function task() while true do for _ = 1, coroutine.yield() do end end end\n\
             for id = 1, {coroutines} do tasks[id] = coroutine.wrap(task) end\n\
             for turn = 1, 1000000 do tasks[turn % #tasks + 1](2) end"
        );
        let (_, report, _) = run(&["--jit=sync", "--jit-report"], &script);
        assert!(report.contains("loop at s.lua:2"), "{report}");
        let count = report.split("Routine exits: ").nth(1).unwrap().split(' ').next().unwrap();
        count.replace(',', "").parse::<u32>().unwrap()
    };
    assert!(exits(100) < 10_000);
    assert!(exits(50_000) > 100_000);
}

#[cfg(all(feature = "jit", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod passes {
    use super::run;

    const HOT_LOOP: &str = "local t = {step = 2} local sum = 0 for _ = 1, 1000000 do sum = sum + t.step end";

    /// What a run prints, and the ends of the headings in that.
    fn dump(option: &str) -> (String, Vec<String>) {
        let (code, text, _) = run(&["--jit=sync", option], HOT_LOOP);
        assert_eq!(code, 0, "{text}");
        let headings = text.lines().filter_map(|line| line.strip_prefix("==== loop at s.lua:1"));
        let passes = headings.map(|rest| rest.trim_start_matches(", after ").into()).collect();
        (text, passes)
    }

    #[test]
    fn a_dump_shows_the_chosen_passes_and_is_the_same_in_every_run() {
        let (text, passes) = dump("--jit-dump=dead,build,hoist");
        assert_eq!(passes, ["build", "build", "hoist", "dead", "dead"]);
        assert!(text.contains("Load.SlotBits.0.step") && !text.contains("machine code"), "{text}");
        assert_eq!(dump("--jit-dump=dead,build,hoist").0, text);
        assert!(dump("--jit-dump=all").1.contains(&"ranges".into()));
        let (text, passes) = dump("--jit-dump");
        assert!(passes == [", baseline", ""] && text.contains("---- machine code"), "{text}");
    }

    #[test]
    fn a_skipped_pass_does_not_run_and_a_needed_one_cannot_be_skipped() {
        let script = "local t = {0, 0} for n = 1, 12 do table.move(t, 1, #t, #t + 1) end
            for n = 1, 99 do for i = 1, #t do t[i] = t[i] + n end end";
        let has_lanes =
            |skipped| run(&["--jit=sync", "--jit-dump=dead", skipped], script).1.contains("Lanes");
        assert!(has_lanes("--jit-skip=unroll") && !has_lanes("--jit-skip=vectorise"));
        let (code, errors, _) = run(&["--jit-skip=dead"], script);
        assert!(
            code == 1 && errors.contains("unknown pass 'dead' (use all, or some of uniform, "),
            "{errors}"
        );
    }

    #[test]
    fn an_unknown_pass_is_refused_with_the_names_of_those_that_exist() {
        for (option, name) in [("--jit-dump=build,inline", "inline"), ("--jit-dump=", "")] {
            let (code, errors, _) = run(&[option], "os.exit(7)");
            let message = format!("unknown pass '{name}' (use all, or some of build, phis, hoist, ");
            assert!(code == 1 && errors.contains(&message), "{errors}");
        }
    }

    #[test]
    fn the_report_ends_with_the_time_of_each_pass() {
        let (_, report, _) = run(&["--jit=sync", "--jit-report"], HOT_LOOP);
        let (_, table) = report.split_once("Time in each pass:\n").expect(&report);
        let rows: Vec<Vec<_>> = table.lines().map(|row| row.split_whitespace().collect()).collect();
        let names: Vec<_> = rows.iter().map(|row| row[0]).filter(|&name| name != "verifying").collect();
        assert_eq!(
            names.join(" "),
            "build divide barriers baseline phis hoist number uniform bounds ranges rotations split dead select \
             vectorise unroll narrow addresses lowering Cranelift"
        );
        let shares: u32 = rows.iter().map(|row| row[3].trim_end_matches('%').parse::<u32>().unwrap()).sum();
        assert!((94..=106).contains(&shares), "{table}");
    }
}

#[test]
fn a_key_that_is_named_like_a_metamethod_keeps_baseline_code() {
    let script = "local function set(t, i) t.x = nil t.x = i return t == t.y end
        local t = setmetatable({y = {}}, {})
        for i = 1, 1000 do set(t, i) end
        local words = {} for word in ('__newindex __eq'):gmatch('%S+') do words[word] = true end";
    let is_discarded = |mode| run(&[mode, "--jit-report"], script).1.contains("Code was discarded");
    assert!(is_discarded("--jit=eager") && !is_discarded("--jit=sync"));
}
