//! Removes block parameters that can only ever have one value.

use crate::ir::{End, Graph, Id};
use rustc_hash::FxHashMap;

pub fn run(graph: &mut Graph) {
    let predecessors = graph.predecessors();
    let mut renamed: FxHashMap<Id, Id> = FxHashMap::default();
    let resolve = |renamed: &FxHashMap<Id, Id>, id| {
        std::iter::successors(Some(id), |id| renamed.get(id).copied()).last().unwrap_or(id)
    };
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (block, sources) in predecessors.iter().enumerate().filter(|(_, sources)| !sources.is_empty()) {
            for index in (0..graph.blocks[block].params.len()).rev() {
                let param = graph.blocks[block].params[index];
                let inputs = sources.iter().filter_map(|&source| match &graph.blocks[source].end {
                    End::Jump(_, args) => Some(resolve(&renamed, args[index])),
                    _ => None,
                });
                let mut others = inputs.filter(|&input| input != param);
                if let Some(only) = others.next().filter(|&first| others.all(|other| other == first)) {
                    renamed.insert(param, only);
                    remove_param(graph, block, sources, index);
                    changed = true;
                }
            }
        }
    }
    if !renamed.is_empty() {
        graph.rename(|id| resolve(&renamed, id));
    }
}

fn remove_param(graph: &mut Graph, block: usize, sources: &[usize], index: usize) {
    graph.blocks[block].params.remove(index);
    for &source in sources {
        if let End::Jump(_, args) = &mut graph.blocks[source].end {
            args.remove(index);
        }
    }
}
