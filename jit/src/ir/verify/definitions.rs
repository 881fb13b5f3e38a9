//! Where nodes are defined, and where they are used.

use super::{Checked, Culprit, Stage, Verdict, Violation, require};
use crate::ir::{Id, Op};

/// A block, and a position in it: 0 for its parameters, and then one for each node.
type Point = (usize, usize);

const END: usize = usize::MAX;

struct Definitions<'a> {
    checked: &'a Checked<'a>,
    points: Vec<Option<Point>>,
}

pub fn check(checked: &Checked) -> Verdict {
    let graph = checked.graph;
    let definitions = Definitions::find(checked)?;
    for index in checked.blocks() {
        let block = &graph.blocks[index];
        for (position, &id) in (1..).zip(&block.nodes) {
            let node = &graph[id];
            for &used in node.args.iter().chain(&node.proof) {
                definitions.check_operand(used, (index, position), id.into())?;
            }
            if let Some(snapshot) = node.snapshot {
                definitions.check_snapshot(snapshot, (index, position), id.into())?;
            }
        }
        for &used in block.end.operands() {
            definitions.check_operand(used, (index, END), index.into())?;
        }
    }
    for found in checked.loops().filter(|_| checked.stage != Stage::Final) {
        let point = (found.preheader, END);
        definitions.check_snapshot(found.snapshot, point, found.header.into())?;
        for bound in found.counter.iter().flat_map(|counter| [counter.first, counter.last]) {
            definitions.check_operand(bound, point, found.header.into())?;
        }
    }
    Ok(())
}

impl<'a> Definitions<'a> {
    fn find(checked: &'a Checked) -> Result<Self, Violation> {
        let graph = checked.graph;
        let mut points = vec![None; graph.nodes.len()];
        for index in checked.blocks() {
            let block = &graph.blocks[index];
            let params = block.params.iter().map(|id| (0, id));
            for (position, &id) in params.chain((1..).zip(&block.nodes)) {
                let op = graph[id].op;
                let belongs = match op {
                    Op::Const(_) | Op::Virtual(_) => false,
                    Op::Param => position == 0,
                    _ => position != 0,
                };
                require!(belongs, Placement, id, "{op:?} has no place there in b{index}");
                let earlier = points[id.index()].replace((index, position));
                require!(earlier.is_none(), Placement, id, "it is placed again in b{index}");
            }
        }
        Ok(Self { checked, points })
    }

    fn check_operand(&self, used: Id, point: Point, user: Culprit) -> Verdict {
        let is_virtual = matches!(self.checked.graph[used].op, Op::Virtual(_));
        require!(!is_virtual, VirtualOperand, user, "it uses v{}, which was never allocated", used.0);
        require!(
            self.is_available(used, point),
            Dominance,
            user,
            "v{} is not defined on each path to it",
            used.0
        );
        Ok(())
    }

    fn check_snapshot(&self, snapshot: u32, point: Point, user: Culprit) -> Verdict {
        for &used in &self.checked.graph.snapshots[snapshot as usize].values {
            let is_available = self.is_available(used, point);
            require!(
                is_available,
                Dominance,
                user,
                "v{} in s{snapshot} is not defined on each path to it",
                used.0
            );
        }
        Ok(())
    }

    fn is_available(&self, id: Id, (block, position): Point) -> bool {
        match self.points[id.index()] {
            Some((home, defined)) if home == block => defined < position,
            Some((home, _)) => self.checked.dominators.dominates(home, block),
            None => matches!(self.checked.graph[id].op, Op::Const(_) | Op::Virtual(_)),
        }
    }
}
