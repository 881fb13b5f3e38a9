//! Which tier code gets. The synchronous mode looks at no clock, so the counts are exact.

use perilune_jit::{Config, Jit, Mode, Statistics};
use perilune_vm::Options;

/// What the JIT did, and the script's result. None where there is no JIT.
fn run(source: &str) -> Option<(Statistics, Option<i64>)> {
    let jit = Jit::new(Config { mode: Mode::Sync, verify: true, ..Config::default() })?;
    let mut vm =
        perilune_stdlib::new_state(Options { tier: Some(jit.clone()), ..Options::default() }).unwrap();
    let main = vm.load(source.as_bytes(), b"=source", b"t").ok().unwrap();
    vm.push(main);
    assert!(vm.call(0, 1).is_ok());
    Some((jit.statistics(), vm.pop().as_int()))
}

/// The graphs for baseline code and for optimised code that a loop of so many turns gets.
fn graphs_of_loop(turns: i64) -> Option<[u32; 2]> {
    let (statistics, sum) =
        run(&format!("local sum = 0 for i = 1, {turns} do sum = sum + i end return sum"))?;
    assert_eq!(sum, Some(turns * (turns + 1) / 2));
    Some([statistics.baseline_graphs, statistics.graphs - statistics.baseline_graphs])
}

#[test]
fn a_loop_is_interpreted_then_baseline_then_optimised() {
    for (turns, expected) in [(300, [0, 0]), (5_000, [1, 0]), (1_000_000, [1, 1])] {
        assert!(graphs_of_loop(turns).is_none_or(|graphs| graphs == expected), "{turns} turns");
    }
}

#[test]
fn optimised_code_that_is_wrong_starts_again_from_baseline_code() {
    let source = "local sum = 0
        for i = 1, 2000000 do sum = sum + (i < 1000000 and 1 or 1.0) end
        return sum // 1 | 0";
    let Some((statistics, sum)) = run(source) else { return };
    assert_eq!(sum, Some(2_000_000));
    assert_eq!((statistics.baseline_graphs, statistics.graphs), (2, 4));
}
