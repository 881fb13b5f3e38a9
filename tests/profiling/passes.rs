//! The JIT's passes, as `--jit-dump`, `--jit-skip` and `--jit-report` show them.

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
    let has_lanes = |skipped| run(&["--jit=sync", "--jit-dump=dead", skipped], script).1.contains("Lanes");
    assert!(has_lanes("--jit-skip=unroll") && !has_lanes("--jit-skip=vectorise"));
    let (code, errors, _) = run(&["--jit-skip=dead"], script);
    assert!(code == 1 && errors.contains("unknown pass 'dead' (use all, or some of uniform, "), "{errors}");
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
