//! The text form of a graph, for `--jit-dump` and for tests.

use super::{End, Graph, Helper, Id, Op, Ty};
use std::fmt::{self, Display, Formatter};

impl Graph {
    fn operand(&self, id: Id) -> String {
        match (self[id].op, self[id].ty) {
            (Op::Const(bits), Ty::Float) => format!("{:?}", f64::from_bits(bits)),
            (Op::Const(bits), Ty::Flag) => (bits != 0).to_string(),
            (Op::Const(bits), Ty::Tag) => format!("{bits}t"),
            (Op::Const(bits), _) => (bits as i64).to_string(),
            (Op::Virtual(number), _) => format!("virtual{number}"),
            _ => format!("v{}", id.0),
        }
    }

    fn operands(&self, ids: &[Id]) -> String {
        ids.iter().map(|&id| self.operand(id)).collect::<Vec<_>>().join(", ")
    }

    fn write_node(&self, f: &mut Formatter<'_>, id: Id) -> fmt::Result {
        let node = &self[id];
        let detail = match node.op {
            Op::Load(place) | Op::Store(place) | Op::Init(place) => {
                format!(".{:?}.{}.{}", place.class, place.offset, place.key)
            }
            Op::Compare(cond) | Op::FCompare(cond) => format!(".{cond:?}"),
            Op::Guard(reason) | Op::Exit(reason) => format!(".{reason:?}"),
            Op::Call(Helper::Leaf(leaf)) => format!(".{}", leaf.name),
            Op::Alloc(size) => format!(".{size}"),
            _ => String::new(),
        };
        let ty = if node.ty == Ty::None { String::new() } else { format!(":{:?}", node.ty) };
        write!(f, "  v{}{ty} = {}{detail}", id.0, node.op.name())?;
        if !node.args.is_empty() {
            write!(f, " {}", self.operands(&node.args))?;
        }
        if let Some(proof) = node.proof {
            write!(f, " after v{}", proof.0)?;
        }
        if let Some(snapshot) = node.snapshot {
            write!(f, " with s{snapshot}")?;
        }
        if let Some(origin) = self.origins.get(node.origin as usize).filter(|_| node.snapshot.is_some()) {
            write!(f, "  ; line {}", origin.source.line_at(origin.pc as usize).unwrap_or(0))?;
        }
        writeln!(f)
    }
}

impl Display for Graph {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (index, block) in
            self.blocks.iter().enumerate().filter(|(_, block)| !matches!(block.end, End::Open))
        {
            let params: Vec<_> =
                block.params.iter().map(|&id| format!("v{}:{:?}", id.0, self[id].ty)).collect();
            writeln!(f, "b{index}({}){}", params.join(", "), if block.cold { " cold" } else { "" })?;
            block.nodes.iter().try_for_each(|&id| self.write_node(f, id))?;
            match &block.end {
                End::Jump(target, args) => writeln!(f, "  jump b{target}({})", self.operands(args))?,
                End::Branch(flag, [yes, no]) => {
                    writeln!(f, "  branch {}, b{yes}, b{no}", self.operand(*flag))?
                }
                End::Open | End::Leave => {}
            }
        }
        let mut used: Vec<_> = self.placed().filter_map(|id| self[id].snapshot).collect();
        used.sort_unstable();
        used.dedup();
        used.into_iter().try_for_each(|index| {
            writeln!(f, "s{index}({})", self.operands(&self.snapshots[index as usize].values))
        })
    }
}
