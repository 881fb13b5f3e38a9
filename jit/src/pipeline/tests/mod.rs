//! Tests on the graphs that real Lua code gives.

mod golden;
mod verifier;

use crate::ir::{Graph, Symbols};
use crate::opt::PASSES;
use crate::{Config, Jit, Mode};
use perilune_vm::{MULTI, Options};
use std::cell::RefCell;

/// The calls or iterations that make a case hot.
const HOT_RUNS: u32 = 50;
/// More than enough calls for that.
const CALLS: u32 = HOT_RUNS + 10;
/// Ends the line of the function or loop that a case shows.
const MARK: &str = "-- shown";

struct Recorded {
    unit: String,
    pass: &'static str,
    graph: Graph,
    symbols: Symbols,
}

thread_local! {
    static RECORDED: RefCell<Vec<Recorded>> = RefCell::default();
}

/// The pipeline calls this for each graph that it dumps.
pub fn record(unit: &str, pass: &'static str, graph: &Graph, symbols: &Symbols) {
    let recorded = Recorded { unit: unit.into(), pass, graph: graph.clone(), symbols: symbols.clone() };
    RECORDED.with_borrow_mut(|all| all.push(recorded));
}

/// Runs a case, and gives each graph of each of its compilations.
fn compile(lua: &str) -> Vec<Recorded> {
    let config = Config {
        mode: Mode::Sync,
        tiers: Some(crate::Tiers::Optimising),
        hot_runs: Some(HOT_RUNS),
        dump_passes: "all".parse().unwrap(),
        verify: true,
        ..Config::default()
    };
    let jit = Jit::new(config).expect("this target has a JIT");
    let mut vm =
        perilune_stdlib::new_state(Options { seed: Some(1), tier: Some(jit), ..Options::default() }).unwrap();
    perilune_stdlib::open_all(&mut vm).unwrap();
    let case = vm.load(lua.as_bytes(), b"=case", b"t").unwrap_or_else(|_| panic!("a syntax error in\n{lua}"));
    vm.push(case);
    let first = vm.thread.height() - 1;
    let mut outcome = vm.pcall(0, MULTI, None);
    // The case has returned a function and its arguments.
    let call = first..vm.thread.height();
    for _ in 0..CALLS {
        if outcome.is_err() {
            let message = vm.pop().as_string().map(|text| text.bytes().escape_ascii().to_string());
            panic!("{message:?} in\n{lua}");
        }
        for slot in call.clone() {
            let value = vm.thread.get(slot);
            vm.push(value);
        }
        outcome = vm.pcall(call.len() - 1, 0, None);
    }
    RECORDED.take()
}

/// The graphs of the marked unit's first compilation, from the builder's on.
fn first_compilation<'a>(lua: &str, recorded: &'a [Recorded]) -> Vec<&'a Recorded> {
    let line = 1 + lua.lines().position(|line| line.ends_with(MARK)).expect("a line is marked");
    let of_unit = recorded.iter().filter(|recorded| recorded.unit.ends_with(&format!(" at case:{line}")));
    let graphs: Vec<_> = of_unit.take(1 + PASSES.len()).collect();
    assert!(!graphs.is_empty(), "line {line} is not compiled in\n{lua}");
    graphs
}
