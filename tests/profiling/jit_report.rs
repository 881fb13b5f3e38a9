//! `--jit-report`.

use super::run;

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

#[test]
fn a_key_that_is_named_like_a_metamethod_keeps_baseline_code() {
    let script = "local function set(t, i) t.x = nil t.x = i return t == t.y end
        local t = setmetatable({y = {}}, {})
        for i = 1, 1000 do set(t, i) end
        local words = {} for word in ('__newindex __eq'):gmatch('%S+') do words[word] = true end";
    let is_discarded = |mode| run(&[mode, "--jit-report"], script).1.contains("Code was discarded");
    assert!(is_discarded("--jit=eager") && !is_discarded("--jit=sync"));
}
