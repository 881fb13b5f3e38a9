use perilune_bytecode::flow::{assigns_upvalue, successors};
use perilune_bytecode::{Captures, Flow, Op, RegisterSet};

use crate::{compiled, positions, reloaded};

fn set(registers: &[usize]) -> RegisterSet {
    registers.iter().copied().collect()
}

#[test]
fn register_sets_work_across_words() {
    let mut registers = RegisterSet::range(62..66) | set(&[255]);
    registers.remove(64);
    registers.insert(0);
    assert_eq!(registers.iter().collect::<Vec<_>>(), [0, 62, 63, 65, 255]);
    assert_eq!(registers & RegisterSet::below(64), set(&[0, 62, 63]));
    assert_eq!(RegisterSet::below(1000).len(), 256);
    assert!(registers.contains(255) && !registers.contains(256));
}

/// For each `Closure` of the main function, what `query` says.
fn per_closure(source: &str, query: fn(&Captures, usize) -> RegisterSet) -> Vec<RegisterSet> {
    let proto = compiled(source);
    let captures = Captures::new(&proto);
    positions(&proto, Op::Closure).into_iter().map(|pc| query(&captures, pc)).collect()
}

#[test]
fn only_assignments_to_an_open_variable_count() {
    let cases: &[(&str, &[&[usize]])] = &[
        ("local x; x = 1; f = function() return x end; g()", &[&[]]),
        ("local x, y; f = function() return x, y end; y = 1", &[&[1]]),
        ("local function f() return f end", &[&[]]),
        ("local f; f = function() return f end", &[&[0]]),
        ("local x; while c do x = g(); f = function() return x end end", &[&[0]]),
        ("while c do local x = g(); f = function() return x end end", &[&[]]),
        ("for i = 1, 2 do f = function() return i end; if c then break end end", &[&[]]),
        ("for k in g do f = function() return k end end", &[&[]]),
        ("repeat local x = g() until function() return x end", &[&[]]),
        ("local x; if c then f = function() return x end else x = 1 end", &[&[]]),
        ("local x; f = function() return x end; x = 1; g = function() return x end", &[&[0], &[0]]),
        (
            "do local x; f = function() return x end end local y; g = function() return y end y = 1",
            &[&[], &[0]],
        ),
    ];
    for &(source, expected) in cases {
        let expected: Vec<_> = expected.iter().map(|registers| set(registers)).collect();
        assert_eq!(per_closure(source, Captures::assigned_while_open), expected, "{source}");
    }
}

#[test]
fn an_assignment_by_one_closure_counts_for_all_that_share_the_variable() {
    let source = "do local x, y
        f = function() return x, y end
        if c then g = function() return function() y = 1 end end end
        h = function() return y end
      end
      local x, y; f = function() return x, y end";
    assert_eq!(
        per_closure(source, Captures::assigned_by_closures),
        [set(&[1]), set(&[1]), set(&[1]), set(&[])]
    );
    let proto = compiled(source);
    assert!(assigns_upvalue(&proto.children[1], 0) && !assigns_upvalue(&proto.children[2], 0));
}

#[test]
fn a_call_that_may_clobber_an_open_register_assigns_it() {
    let mut proto = (*compiled("local a, x; f = function() return x end; g()")).clone();
    let closure = positions(&proto, Op::Closure)[0];
    let call = positions(&proto, Op::Call)[0];
    proto.code[call].set_a(0);
    assert_eq!(Captures::new(&proto).assigned_while_open(closure), set(&[1]));
}

#[test]
fn liveness_follows_reads_scopes_and_closing() {
    let named =
        compiled("local a, b, c = 1, 2, 3; local d <close> = nil; f = function() return b end; a = c + 1");
    let stripped = reloaded(&named, true);
    let add = positions(&named, Op::AddI)[0];
    let closure = positions(&named, Op::Closure)[0];
    assert_eq!(Flow::new(&named).live_in(add), set(&[0, 1, 2, 3]));
    let flow = Flow::new(&stripped);
    // The closure's temporary cannot be told from a local.
    assert_eq!(flow.live_in(add), set(&[0, 1, 2, 3, 4]));
    assert_eq!(flow.live_in(0), set(&[]));
    assert_eq!((flow.open_in(closure), flow.open_in(closure + 1)), (set(&[]), set(&[1])));
}

#[test]
fn liveness_goes_round_loops() {
    let mut proto = (*compiled("local a, b, c = 1, 2, 3; while x do c = a; a = b end")).clone();
    proto.locals = Default::default();
    let flow = Flow::new(&proto);
    let moves = positions(&proto, Op::Move);
    assert_eq!((flow.live_in(moves[0]), flow.live_in(moves[1])), (set(&[0, 1]), set(&[1])));
    assert_eq!(flow.live_in(moves[1] + 1), set(&[0, 1]));
}

#[test]
fn stripping_loses_no_local_and_frees_what_a_call_shows_to_be_free() {
    let named = compiled(
        "local a, b = f(), {}
        a = {} b = function() return a end a = b .. a b = a:m()
        for i = 1, 2 do local c = f(i) c = {c} if c then goto next end local d = ... ::next:: end
        for k, v in f(a) do local e <close> = v repeat local g = {} until g == k end
        do local h, j = {}, {} end
        f()",
    );
    let stripped = reloaded(&named, true);
    let declared = Flow::new(&named);
    let inferred = Flow::new(&stripped);
    for pc in 0..named.code.len() {
        assert_eq!(declared.live_in(pc) & inferred.live_in(pc), declared.live_in(pc), "at {pc}");
    }
    let last_call = *positions(&named, Op::Call).last().unwrap();
    assert_eq!(inferred.live_in(last_call + 1), set(&[0, 1]));
}

#[test]
fn a_test_branches_past_its_jump() {
    let proto = compiled("local a; repeat a = a + 1 until a");
    let add = positions(&proto, Op::AddI)[0];
    let test = positions(&proto, Op::Test)[0];
    assert_eq!(successors(&proto, add).collect::<Vec<_>>(), [test]);
    assert_eq!(successors(&proto, test).collect::<Vec<_>>(), [test + 2, add]);
    let flow = Flow::new(&proto);
    assert_eq!((flow.loop_end(add), flow.loop_end(test)), (Some(test + 1), None));
}

#[test]
fn overlapping_loops_are_made_to_nest() {
    let proto = compiled("local a, b, c; ::x:: a = 1; ::y:: b = 1; if a then goto x end c = 1; goto y");
    let flow = Flow::new(&proto);
    let loads = positions(&proto, Op::LoadI);
    let end = positions(&proto, Op::Jmp).pop();
    assert_eq!((flow.loop_end(loads[0]), flow.loop_end(loads[1])), (end, end));
}

#[test]
fn the_holders_of_a_prototype_share_its_notes_and_a_copy_does_not() {
    let proto = compiled("for i = 1, 10 do print(i) end");
    let other = proto.clone();
    let flow = Flow::shared(&proto).unwrap();
    assert!(!other.notes.has_been_hot());
    proto.notes.note_hot();
    assert!(other.notes.has_been_hot() && std::sync::Arc::ptr_eq(&flow, &Flow::shared(&other).unwrap()));
    let copy = (*proto).clone();
    assert!(copy == *proto && !copy.notes.has_been_hot());
}
