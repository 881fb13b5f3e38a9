//! The text form of a graph, for `--jit-dump` and for tests.
//!
//! The *exact* form, which `Display` gives, has every number as it is. The *symbolic* form has names in
//! place of addresses, numbers everything in order, and spells out the snapshots, so it is the same in
//! every run.

#[cfg(test)]
mod parse;
mod symbolic;

pub use symbolic::{Symbol, Symbols};

use super::{End, Graph, Helper, Id, Node, Op, Place, Ty};
use std::fmt::{self, Display, Formatter, Write};

/// How the parts of a graph are spelled. The provided methods give the exact form.
trait Spelling {
    fn graph(&self) -> &Graph;

    /// The name of a node, block, snapshot or virtual object, which `prefix` tells apart.
    fn label(&mut self, prefix: &'static str, number: usize) -> String {
        format!("{prefix}{number}")
    }

    /// A constant operand of `user`, or else of a jump or a snapshot.
    fn constant(&mut self, ty: Ty, bits: u64, _user: Option<&Node>) -> String {
        exact_constant(ty, bits)
    }

    fn place(&mut self, place: Place, _access: &Node) -> String {
        format!("{:?}.{}.{}", place.class, place.offset, place.key)
    }

    /// What follows a snapshot's name.
    fn snapshot(&mut self, index: u32) -> String {
        let values = self.graph().snapshots[index as usize].values.clone();
        format!("({})", self.operands(&values, None))
    }

    fn operand(&mut self, id: Id, user: Option<&Node>) -> String {
        match self.graph()[id] {
            Node { op: Op::Const(bits), ty, .. } => self.constant(ty, bits, user),
            Node { op: Op::Virtual(number), .. } => self.label("virtual", number as usize),
            _ => self.label("v", id.index()),
        }
    }

    fn operands(&mut self, ids: &[Id], user: Option<&Node>) -> String {
        ids.iter().map(|&id| self.operand(id, user)).collect::<Vec<_>>().join(", ")
    }

    /// The snapshots to list, given those that are used, in order of use.
    fn listed_snapshots(&self, mut used: Vec<u32>) -> Vec<u32> {
        used.sort_unstable();
        used.dedup();
        used
    }
}

fn exact_constant(ty: Ty, bits: u64) -> String {
    match ty {
        Ty::Float => format!("{:?}", f64::from_bits(bits)),
        Ty::Flag => (bits != 0).to_string(),
        Ty::Tag => format!("{bits}t"),
        _ => (bits as i64).to_string(),
    }
}

struct Exact<'a>(&'a Graph);

impl Spelling for Exact<'_> {
    fn graph(&self) -> &Graph {
        self.0
    }
}

impl Display for Graph {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_graph(f, self, &mut Exact(self))
    }
}

fn write_graph(out: &mut impl Write, graph: &Graph, spelling: &mut impl Spelling) -> fmt::Result {
    for (index, block) in graph.reached_blocks() {
        let params: Vec<_> = block
            .params
            .iter()
            .map(|&id| format!("{}:{:?}", spelling.label("v", id.index()), graph[id].ty))
            .collect();
        let cold = if block.cold { " cold" } else { "" };
        writeln!(out, "{}({}){cold}", spelling.label("b", index), params.join(", "))?;
        for &id in &block.nodes {
            write_node(out, graph, spelling, id)?;
        }
        match &block.end {
            End::Jump(target, args) => {
                writeln!(out, "  jump {}({})", spelling.label("b", *target), spelling.operands(args, None))?
            }
            End::Branch(flag, targets) => {
                let [yes, no] = targets.map(|target| spelling.label("b", target));
                writeln!(out, "  branch {}, {yes}, {no}", spelling.operand(*flag, None))?
            }
            End::Open | End::Leave => {}
        }
    }
    for index in spelling.listed_snapshots(graph.placed().filter_map(|id| graph[id].snapshot).collect()) {
        writeln!(out, "{}{}", spelling.label("s", index as usize), spelling.snapshot(index))?;
    }
    Ok(())
}

fn write_node(out: &mut impl Write, graph: &Graph, spelling: &mut impl Spelling, id: Id) -> fmt::Result {
    let node = &graph[id];
    write!(out, "  {}", spelling.label("v", id.index()))?;
    if node.ty != Ty::None {
        write!(out, ":{:?}", node.ty)?;
    }
    write!(out, " = {}", node.op.name())?;
    match node.op {
        Op::Load(place) | Op::Store(place) | Op::Init(place) => {
            write!(out, ".{}", spelling.place(place, node))?
        }
        Op::Compare(cond) | Op::FCompare(cond) => write!(out, ".{cond:?}")?,
        Op::Guard(reason) | Op::Exit(reason) => write!(out, ".{reason:?}")?,
        Op::Call(Helper::Leaf(leaf)) => write!(out, ".{}", leaf.name)?,
        Op::Call(Helper::Frameless(builtin)) => write!(out, ".{}", builtin.name)?,
        Op::Lane(lane) => write!(out, ".{lane}")?,
        Op::Alloc(size) => write!(out, ".{size}")?,
        _ => {}
    }
    if !node.args.is_empty() {
        write!(out, " {}", spelling.operands(&node.args, Some(node)))?;
    }
    if let Some(proof) = node.proof {
        write!(out, " after {}", spelling.label("v", proof.index()))?;
    }
    if let Some(snapshot) = node.snapshot {
        write!(out, " with {}", spelling.label("s", snapshot as usize))?;
        if let Some(origin) = graph.origins.get(node.origin as usize) {
            write!(out, "  ; line {}", origin.source.line_at(origin.pc as usize).unwrap_or(0))?;
        }
    }
    writeln!(out)
}
