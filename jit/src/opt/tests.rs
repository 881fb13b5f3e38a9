//! Each file in `tests/ir` is for the pass of its name. A case is `== title`, a graph, `--`, and the
//! graph that it becomes or `unchanged`. The numbers of nodes need not match.

use super::PASSES;
use crate::ir::{Graph, Id, Op};
use perilune_vm::bytecode::number;
use std::collections::HashMap;
use std::path::Path;

fn run(name: &str, text: &str) -> Graph {
    // The rules of `simplify` are applied by numbering.
    let name = if name == "simplify" { "number" } else { name };
    let pass = PASSES.into_iter().find(|pass| pass.name == name).unwrap();
    let mut graph = Graph::parse(text);
    (pass.run)(&mut graph);
    graph
}

/// The text, with nodes numbered in order of appearance.
fn canonical(graph: &Graph) -> String {
    let text = graph.to_string();
    let mut numbers = HashMap::new();
    let pieces = text.split_inclusive(|c: char| !c.is_alphanumeric()).map(|piece| {
        let (word, end) = piece.split_at(piece.len() - 1);
        let next = numbers.len();
        let old = word.strip_prefix('v').and_then(|digits| digits.parse::<u32>().ok());
        old.map_or(piece.into(), |old| format!("v{}{end}", numbers.entry(old).or_insert(next)))
    });
    pieces.collect()
}

#[test]
fn passes_turn_each_graph_into_the_one_beside_it() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ir");
    let mut wrong = String::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let pass = path.file_stem().unwrap().to_str().unwrap();
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(text.starts_with("== "), "{pass} has no cases");
        for case in text.split("== ").skip(1) {
            let (title, graphs) = case.split_once('\n').unwrap();
            let (input, output) = graphs.split_once("\n--\n").unwrap();
            let expected =
                canonical(&Graph::parse(if output.trim() == "unchanged" { input } else { output }));
            let actual = canonical(&run(pass, input));
            if actual != expected {
                wrong += &format!("{pass}: {title}\n{actual}instead of\n{expected}\n");
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn printed_text_is_read_back_exactly() {
    let text = "b0(v0:Word, v1:Flag)\n  v2 = Guard.Shape v1 with s0\n  v3:Tag = Load.SlotTag.-8.3 v0, v0 after v2\n  \
        branch v1, b1, b2\nb1() cold\n  v4 = Exit.Done with s0\nb2()\n  jump b3(0.5)\n\
        b3(v5:Float)\n  v6:Float = CallPower v5, v5\n  v7 = Return 16t, -1, true\ns0(v0, 7)\n";
    assert_eq!(Graph::parse(text).to_string(), text);
}

/// The value of a node, where the one parameter is `n`. There is no division here.
fn evaluate(graph: &Graph, id: Id, n: i64) -> i64 {
    let arg = |index: usize| evaluate(graph, graph[id].args[index], n);
    match graph[id].op {
        Op::Const(bits) => bits as i64,
        Op::Param => n,
        Op::Return => arg(0),
        Op::Sub => arg(0).wrapping_sub(arg(1)),
        Op::Mul => arg(0).wrapping_mul(arg(1)),
        Op::MulHigh => ((u128::from(arg(0) as u64) * u128::from(arg(1) as u64)) >> 64) as i64,
        Op::And => arg(0) & arg(1),
        Op::Xor => arg(0) ^ arg(1),
        Op::Sar => arg(0) >> arg(1),
        Op::Shr => (arg(0) as u64 >> arg(1)) as i64,
        op => panic!("{op:?} is left"),
    }
}

#[test]
fn division_by_a_constant_agrees_with_the_interpreter() {
    let near_powers = (2..63).flat_map(|shift| [-1, 0, 1].map(|offset| (1i64 << shift) + offset));
    let rules = [("Div", number::floor_div as fn(i64, i64) -> Option<i64>), ("Mod", number::modulo)];
    for d in (2..300).chain(near_powers).chain([1_000_003, 1_000_000_007, i64::MAX]) {
        // Rounding goes wrong first beside the largest multiples.
        let edges = [0, d, -d, i64::MAX / d * d, i64::MIN / d * d, i64::MAX];
        let dividends = edges.map(|edge| [-2, -1, 0, 1, 2].map(|offset| edge.wrapping_add(offset)));
        for ((op, rule), mask) in rules.into_iter().flat_map(|rule| [(rule, -1), (rule, i64::MAX)]) {
            let text =
                format!("b0(v0:Word)\nv1:Word = And v0, {mask}\nv2:Word = {op} v1, {d}\nv3 = Return v2");
            let graph = run(if d.count_ones() == 1 { "simplify" } else { "divide" }, &text);
            for &n in dividends.as_flattened() {
                assert_eq!(Some(evaluate(&graph, Id(3), n)), rule(n & mask, d), "{op} {} {d}", n & mask);
            }
        }
    }
}
