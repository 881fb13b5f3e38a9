//! Removes the nodes and block parameters that nothing needs, and all anchors.

use crate::ir::{End, Graph, Id, Op};
use rustc_hash::FxHashMap;

pub fn run(graph: &mut Graph) {
    let live = find_live(graph);
    let kept: Vec<Vec<bool>> =
        graph.blocks.iter().map(|block| block.params.iter().map(|id| live[id.index()]).collect()).collect();
    for (index, block) in graph.blocks.iter_mut().enumerate() {
        block.nodes.retain(|id| live[id.index()]);
        block.params.retain(|id| index == 0 || live[id.index()]);
        if let End::Jump(target, args) = &mut block.end {
            let mut keeps = kept[*target].iter();
            args.retain(|_| keeps.next() == Some(&true));
        }
    }
    // Nothing moves after this.
    graph.nodes.iter_mut().for_each(|node| node.proof = None);
}

fn find_live(graph: &Graph) -> Vec<bool> {
    // What a node keeps alive besides its operands: a parameter's inputs, an allocation's contents.
    let mut implied: FxHashMap<Id, Vec<Id>> = FxHashMap::default();
    let mut pending = Vec::new();
    for block in &graph.blocks {
        match &block.end {
            End::Jump(target, args) => {
                for (&param, &arg) in graph.blocks[*target].params.iter().zip(args) {
                    implied.entry(param).or_default().push(arg);
                }
            }
            End::Branch(flag, _) => pending.push(*flag),
            End::Open | End::Leave => {}
        }
    }
    for id in graph.placed() {
        match graph[id].op {
            Op::Init(_) => implied.entry(graph[id].args[0]).or_default().push(id),
            op if op.has_effect() => pending.push(id),
            _ => {}
        }
    }
    let mut live = vec![false; graph.nodes.len()];
    let mut live_snapshots = vec![false; graph.snapshots.len()];
    while let Some(id) = pending.pop() {
        if std::mem::replace(&mut live[id.index()], true) {
            continue;
        }
        pending.extend(graph[id].args.iter().chain(implied.get(&id).into_iter().flatten()));
        if let Some(snapshot) = graph[id].snapshot
            && !std::mem::replace(&mut live_snapshots[snapshot as usize], true)
        {
            pending.extend(&graph.snapshots[snapshot as usize].values);
        }
    }
    live
}
