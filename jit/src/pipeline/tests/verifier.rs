//! For each of the verifier's rules, a real graph that is broken by hand.

use super::{compile, first_compilation};
use crate::ir::verify::{Culprit, EffectOrder, Removes, Rule, Stage};
use crate::ir::{Class, End, FrameKind, Graph, Helper, Id, Op, Place, Reason, SnapshotMap, Ty};
use crate::opt::{PASSES, Pass};
use crate::pipeline::watch::Observer;
use crate::pipeline::{Compiler, Watch};
use std::sync::Arc;

/// It has a virtual table, a store with a barrier, a call, a leaf, a guarded helper and a loop.
const SAMPLE: &str = "local function f(t, n, a, b) -- shown
  local p = {x = n}
  t.name = 'name'
  local sum = utf8.len(a)
  if a < b then sum = sum + n end
  for i = 1, n do sum = sum + t[i] // n end
  return sum + p.x + math.atan(n)
end
return f, {1, 2, 3, name = ''}, 3, 'a', 'b'";

fn sample(lua: &str) -> Graph {
    let graph = first_compilation(lua, &compile(lua))[0].graph.clone();
    graph.verify(Stage::Built).unwrap();
    graph
}

/// `spoil` breaks the graph, and says what the verifier is to blame.
#[track_caller]
fn refuses_in<C: Into<Culprit>>(lua: &str, rule: Rule, spoil: impl FnOnce(&mut Graph) -> C) {
    let mut graph = sample(lua);
    let culprit = spoil(&mut graph).into();
    let violation = graph.verify(Stage::Built).expect_err("the graph is broken");
    assert_eq!((violation.rule, violation.culprit), (rule, culprit), "{violation}");
}

#[track_caller]
fn refuses<C: Into<Culprit>>(rule: Rule, spoil: impl FnOnce(&mut Graph) -> C) {
    refuses_in(SAMPLE, rule, spoil);
}

#[track_caller]
fn find(graph: &Graph, is_wanted: fn(Op) -> bool) -> Id {
    graph.placed().find(|&id| is_wanted(graph[id].op)).expect("the sample has such a node")
}

/// The first node whose operation matches a pattern.
macro_rules! first {
    ($graph:expr, $op:pat) => {
        find(&$graph, |op| matches!(op, $op))
    };
}

/// Changes the first node whose operation matches a pattern, and gives it.
macro_rules! change {
    ($op:pat, |$graph:ident, $id:ident| $change:expr) => {
        |$graph: &mut Graph| {
            let $id = first!($graph, $op);
            $change;
            $id
        }
    };
}

fn block_of(graph: &Graph, id: Id) -> usize {
    graph.homes()[id.index()].unwrap()
}

fn remove(graph: &mut Graph, id: Id) {
    let block = block_of(graph, id);
    graph.blocks[block].nodes.retain(|&other| other != id);
}

/// Puts a node just before another.
fn insert(graph: &mut Graph, id: Id, before: Id) {
    let block = block_of(graph, before);
    let nodes = &mut graph.blocks[block].nodes;
    nodes.insert(nodes.iter().position(|&other| other == before).unwrap(), id);
}

fn map_of(graph: &mut Graph, user: Id) -> &mut SnapshotMap {
    let snapshot = graph[user].snapshot.unwrap() as usize;
    Arc::make_mut(&mut graph.snapshots[snapshot].map)
}

/// Changes the map of the sample's call, which holds the virtual table.
fn in_call_map(spoil: impl FnOnce(&mut SnapshotMap)) -> impl FnOnce(&mut Graph) -> Id {
    change!(Op::Call(Helper::CallValue), |graph, id| spoil(map_of(graph, id)))
}

/// Replaces one of the values of the call's snapshot.
fn in_call_values(
    index: fn(&SnapshotMap) -> u32,
    value: fn(&mut Graph) -> Id,
) -> impl FnOnce(&mut Graph) -> Id {
    move |graph| {
        let call = first!(graph, Op::Call(Helper::CallValue));
        let value = value(graph);
        let snapshot = graph[call].snapshot.unwrap() as usize;
        let snapshot = &mut graph.snapshots[snapshot];
        snapshot.values[index(&snapshot.map) as usize] = value;
        call
    }
}

#[test]
fn references() {
    refuses(Rule::References, change!(Op::Div, |graph, id| graph[id].args[0] = Id(u32::MAX)));
    refuses(Rule::References, change!(Op::Div, |graph, id| graph[id].origin = u32::MAX));
    refuses(Rule::References, |graph| {
        graph.blocks[0].end = End::Jump(graph.blocks.len(), Vec::new());
        0
    });
}

#[test]
fn block_end() {
    refuses(Rule::BlockEnd, |graph| {
        let block = block_of(graph, first!(graph, Op::Return));
        graph.blocks[block].end = End::Open;
        block
    });
    refuses(Rule::BlockEnd, |graph| {
        let block = block_of(graph, first!(graph, Op::Return));
        graph.blocks[block].nodes.pop();
        block
    });
    refuses(Rule::BlockEnd, change!(Op::Div, |graph, id| graph[id].op = Op::Return));
}

#[test]
fn edge_order() {
    refuses(Rule::EdgeOrder, |graph| graph.loops.remove(0).latch);
}

#[test]
fn branch_target() {
    refuses(Rule::BranchTarget, |graph| {
        let End::Branch(_, [yes, no]) = &mut graph.blocks[0].end else {
            panic!("the entry checks come first")
        };
        *no = *yes;
        *yes
    });
}

#[test]
fn loop_shape() {
    refuses(Rule::LoopShape, |graph| {
        graph.loops[0].preheader = 0;
        graph.loops[0].header
    });
    refuses(Rule::LoopShape, change!(Op::Div, |graph, id| graph.loops[0].counter.as_mut().unwrap().phi = id));
    let nested = "local function f(n) -- shown\n for _ = 1, n do for _ = 1, n do end end\n end return f, 2";
    refuses_in(nested, Rule::LoopShape, |graph| {
        graph.loops.reverse();
        graph.loops[1].header
    });
}

#[test]
fn placement() {
    refuses(Rule::Placement, change!(Op::Div, |graph, id| insert(graph, id, id)));
    refuses(Rule::Placement, |graph| {
        let constant = graph.word(7);
        graph.blocks[0].nodes.push(constant);
        constant
    });
}

#[test]
fn dominance() {
    refuses(Rule::Dominance, change!(Op::Div, |graph, id| graph[id].args[0] = id));
    refuses(Rule::Dominance, change!(Op::Barrier, |graph, id| graph[id].args[2] = first!(graph, Op::Div)));
    refuses(Rule::Dominance, |graph| {
        let load = first!(graph, Op::Load(Place { class: Class::Shape, .. }));
        let division = first!(graph, Op::Div);
        graph[load].proof = graph[division].proof;
        load
    });
    refuses(Rule::Dominance, in_call_values(|map| map.slots[0].1[1], |graph| first!(graph, Op::Div)));
    refuses(Rule::Dominance, |graph| {
        graph.loops[0].counter.as_mut().unwrap().last = first!(graph, Op::Div);
        graph.loops[0].header
    });
}

#[test]
fn virtual_operand() {
    refuses(
        Rule::VirtualOperand,
        change!(Op::Return, |graph, id| { graph[id].args[1] = graph.add(Op::Virtual(0), Ty::Word, &[], 0) }),
    );
}

#[test]
fn entry_parameters() {
    refuses(Rule::EntryParameters, |graph| {
        graph.blocks[0].params.pop();
        0
    });
}

#[test]
fn constant_range() {
    refuses(Rule::ConstantRange, |graph| graph.constant(Ty::Flag, 2));
    refuses(Rule::ConstantRange, |graph| graph.constant(Ty::Tag, 1 << 32));
}

#[test]
fn signature() {
    let rule = Rule::Signature;
    refuses(rule, change!(Op::Div, |graph, id| graph[id].args[1] = graph.constant(Ty::Float, 0)));
    refuses(rule, change!(Op::FAdd, |graph, id| graph[id].ty = Ty::Word));
    refuses(rule, change!(Op::Store(_), |graph, id| graph[id].args.remove(0)));
    refuses(rule, change!(Op::Call(Helper::CompareStrings), |graph, id| graph[id].args.pop()));
    refuses(rule, change!(Op::Call(Helper::Leaf(_)), |graph, id| graph[id].args[1] = graph.word(1)));
    refuses(rule, change!(Op::Second, |graph, id| graph[id].args[0] = graph.blocks[0].params[0]));
}

#[test]
fn edge_types() {
    refuses(Rule::EdgeTypes, |graph| {
        let latch = graph.loops[0].latch;
        let End::Jump(_, args) = &mut graph.blocks[latch].end else { panic!("a latch jumps") };
        args.pop();
        latch
    });
    refuses(Rule::EdgeTypes, |graph| {
        let word = graph.word(1);
        let End::Branch(flag, _) = &mut graph.blocks[0].end else { panic!("the entry checks come first") };
        *flag = word;
        0
    });
}

#[test]
fn snapshot_presence() {
    refuses(Rule::SnapshotPresence, change!(Op::Guard(_), |graph, id| graph[id].snapshot = None));
    refuses(
        Rule::SnapshotPresence,
        change!(Op::Call(Helper::CallValue), |graph, id| graph[id].snapshot = None),
    );
    refuses(Rule::SnapshotPresence, change!(Op::FAdd, |graph, id| graph[id].snapshot = Some(0)));
}

#[test]
fn snapshot_indices() {
    refuses(Rule::SnapshotIndices, change!(Op::Guard(_), |graph, id| graph[id].snapshot = Some(u32::MAX)));
    refuses(Rule::SnapshotIndices, in_call_map(|map| map.slots[0].1[0] = 1000));
    refuses(Rule::SnapshotIndices, in_call_map(|map| map.objects[0].2[1][1] = 1000));
}

#[test]
fn snapshot_types() {
    refuses(Rule::SnapshotTypes, in_call_map(|map| map.slots[0].1.reverse()));
    // The first slot holds a table.
    refuses(
        Rule::SnapshotTypes,
        in_call_values(|map| map.slots[0].1[1], |graph| graph.constant(Ty::Float, 0)),
    );
    refuses(Rule::SnapshotTypes, in_call_values(|map| map.slots[0].1[0], |graph| graph.constant(Ty::Tag, 3)));
}

#[test]
fn virtual_objects() {
    refuses(Rule::VirtualObjects, in_call_map(|map| map.objects.clear()));
    refuses(Rule::VirtualObjects, in_call_map(|map| map.objects[0].2.clear()));
}

#[test]
fn frames() {
    refuses(Rule::Frames, in_call_map(|map| map.frames.clear()));
    refuses(Rule::Frames, in_call_map(|map| map.frames.push(map.frames[0])));
    refuses(Rule::Frames, in_call_map(|map| map.slots.swap(0, 1)));
    refuses(
        Rule::Frames,
        in_call_map(|map| {
            if let FrameKind::Lua { pc, .. } = &mut map.frames[0].kind {
                *pc = 1000;
            }
        }),
    );
    let passes_on = "local function f(g) -- shown\n return (math.abs(g()))\n end \
        return f, coroutine.wrap(function() while true do coroutine.yield(1) end end)";
    refuses_in(passes_on, Rule::Frames, |graph| {
        let has_top = |&id: &Id| {
            graph[id].snapshot.is_some_and(|index| graph.snapshots[index as usize].map.top.is_some())
        };
        let user = graph.placed().find(has_top).unwrap();
        map_of(graph, user).top = None;
        user
    });
}

#[test]
fn live_registers() {
    refuses(Rule::LiveRegisters, in_call_map(|map| _ = map.slots.remove(0)));
    refuses(Rule::LiveRegisters, change!(Op::Guard(_), |graph, id| map_of(graph, id).slots.pop()));
    // An entered loop leaves `n` in its slot, but not the sum, which comes next.
    let entered =
        "local function f(n)\n local sum = 0\n for i = 1, n do -- shown\n sum = sum + i end end return f, 99";
    refuses_in(
        entered,
        Rule::LiveRegisters,
        change!(Op::Guard(Reason::Poll), |graph, id| { assert_eq!(map_of(graph, id).slots.remove(0).0, 2) }),
    );
}

#[test]
fn stale_snapshot() {
    refuses(Rule::StaleSnapshot, |graph| {
        let earliest = graph[first!(graph, Op::Guard(_))].snapshot;
        let guard = graph[first!(graph, Op::Div)].proof.unwrap();
        graph[guard].snapshot = earliest;
        guard
    });
}

#[test]
fn memory_class() {
    refuses(
        Rule::MemoryClass,
        change!(Op::Store(Place { class: Class::SlotBits, .. }), |graph, id| {
            graph[id].op = Op::Store(Place::new(Class::Fixed, 8))
        }),
    );
}

#[test]
fn init_of_new_object() {
    refuses(
        Rule::InitOfNewObject,
        change!(Op::Store(Place { class: Class::SlotBits, .. }), |graph, id| {
            graph[id].op = Op::Init(Place::new(Class::SlotBits, 0))
        }),
    );
}

#[test]
fn proof() {
    refuses(Rule::Proof, change!(Op::Div, |graph, id| graph[id].proof = None));
    refuses(Rule::Proof, change!(Op::Call(Helper::CompareStrings), |graph, id| graph[id].proof = None));
    refuses(
        Rule::Proof,
        change!(Op::Load(Place { class: Class::Shape, .. }), |graph, id| graph[id].proof = None),
    );
    refuses(Rule::Proof, change!(Op::Div, |graph, id| graph[id].proof = Some(graph[id].args[1])));
}

#[test]
fn admission() {
    let lua = "local function f(t, i) -- shown\n t[i] = 0.5 end return f, {1, 2}, 2";
    refuses_in(
        lua,
        Rule::Admission,
        change!(Op::Store(Place { class: Class::ElementTag, .. }), |graph, id| {
            let admission = first!(graph, Op::Admit);
            remove(graph, admission)
        }),
    );
}

#[test]
fn write_barrier() {
    refuses(
        Rule::WriteBarrier,
        change!(Op::Store(Place { class: Class::SlotTag, .. }), |graph, id| {
            let barrier = first!(graph, Op::Barrier);
            remove(graph, barrier)
        }),
    );
}

#[test]
fn effects_preserved() {
    let original = sample(SAMPLE);
    let rule_after = |removes, pass: &dyn Fn(&mut Graph)| {
        let mut graph = original.clone();
        pass(&mut graph);
        EffectOrder::of(&original).verify(&graph, removes).err().map(|violation| violation.rule)
    };
    let store = first!(original, Op::Store(_));
    let barrier = first!(original, Op::Barrier);
    let call = first!(original, Op::Call(Helper::CallValue));
    let poll = first!(original, Op::Guard(Reason::Poll));
    let broken = Some(Rule::EffectsPreserved);
    assert_eq!(rule_after(Removes::Nothing, &|_| {}), None);
    assert_eq!(rule_after(Removes::Stores, &|graph| remove(graph, store)), None);
    for dropped in [store, call, poll] {
        assert_eq!(rule_after(Removes::Barriers, &|graph| remove(graph, dropped)), broken);
    }
    assert_eq!(rule_after(Removes::Stores, &|graph| remove(graph, barrier)), broken);
    let delay_store = |graph: &mut Graph| {
        remove(graph, store);
        insert(graph, store, call);
    };
    assert_eq!(rule_after(Removes::Stores, &delay_store), broken);
    let repeat_store = |graph: &mut Graph| {
        let copy = graph.add_node(graph[store].clone());
        insert(graph, copy, call);
    };
    assert_eq!(rule_after(Removes::Nothing, &repeat_store), broken);
}

#[test]
fn a_failure_names_the_pass_the_rule_and_the_node() {
    let run = |graph: &mut Graph| {
        let division = first!(graph, Op::Div);
        graph[division].proof = None;
    };
    let faulty = Pass { name: "forgetful", run, ..PASSES[0] };
    let mut graph = sample(SAMPLE);
    let Id(division) = first!(graph, Op::Div);
    let mut observer = Observer::new(Watch::default(), "sample");
    let outcome =
        Compiler::new(true).optimise(&mut graph, &[PASSES[0], faulty], &mut observer, &mut Vec::new());
    assert_eq!(
        outcome.unwrap_err(),
        format!("after 'forgetful', v{division} breaks the rule Proof: Div has no proof")
    );
}
