//! Value numbering, with load forwarding and the removal of decided guards and branches.
//!
//! One walk in block order does all three, since each feeds the next: a forwarded tag folds a
//! comparison, which removes a guard, which makes the next load a repeat. Loops need no iteration,
//! because a header simply forgets whatever its loop may write.

use super::alias::{Access, LoopWrites};
use super::{Emit, simplify};
use crate::ir::{Args, Class, Cond, Dominators, End, Graph, Helper, Id, LoopBodies, Op, Reason, Ty};
use perilune_vm::value::tag;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Bounds the cost of a store or a join.
const MAX_REMEMBERED: usize = 160;

/// Nodes that compute the same, each with its block.
type Equals = SmallVec<[(usize, Id); 1]>;

/// What memory is known to hold.
type Memory = Vec<(Access, Id)>;

/// A node's value, known from some block on; for a flag, with the guard that proved it.
#[derive(Clone, Copy)]
struct Fact {
    block: usize,
    value: Id,
    guard: Option<Id>,
}

struct Numbering<'a> {
    graph: &'a mut Graph,
    dominators: Dominators,
    block: usize,
    origin: u32,
    nodes: Vec<Id>,
    renamed: FxHashMap<Id, Id>,
    available: FxHashMap<(Op, Ty, Args), Equals>,
    facts: FxHashMap<Id, SmallVec<[Fact; 1]>>,
    memory: Memory,
}

pub fn run(graph: &mut Graph) {
    let bodies = LoopBodies::of(graph);
    let effects: FxHashMap<_, _> = graph
        .loops
        .iter()
        .zip(&bodies.0)
        .map(|(found, body)| (found.header, LoopWrites::of(graph, body)))
        .collect();
    let count = graph.blocks.len();
    let mut pass = Numbering {
        graph,
        dominators: Dominators::new(count),
        block: 0,
        origin: 0,
        nodes: Vec::new(),
        renamed: FxHashMap::default(),
        available: FxHashMap::default(),
        facts: FxHashMap::default(),
        memory: Memory::new(),
    };
    let mut arrivals: Vec<Vec<(usize, Memory)>> = vec![Vec::new(); count];
    for block in 0..count {
        if !pass.dominators.is_reached(block) {
            pass.graph.blocks[block] = Default::default();
            continue;
        }
        pass.enter(block, std::mem::take(&mut arrivals[block]), effects.get(&block));
        pass.visit_nodes();
        pass.visit_end();
        for &next in pass.graph.blocks[block].successors().iter().filter(|&&next| next > block) {
            pass.dominators.add_edge(block, next);
            arrivals[next].push((block, pass.memory.clone()));
        }
    }
    let renamed = pass.renamed;
    graph.replace_uses(&renamed);
}

impl Emit for Numbering<'_> {
    fn graph(&mut self) -> &mut Graph {
        self.graph
    }

    fn place(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        let id = self.graph.add(op, ty, args, self.origin);
        self.reuse(id)
    }
}

impl Numbering<'_> {
    fn enter(&mut self, block: usize, mut arrivals: Vec<(usize, Memory)>, looped: Option<&LoopWrites>) {
        self.block = block;
        let only = (arrivals.len() == 1 && looped.is_none()).then(|| arrivals[0].0);
        if let Some(End::Jump(_, args)) = only.map(|from| &mut self.graph.blocks[from].end) {
            let args = std::mem::take(args);
            self.renamed.extend(std::mem::take(&mut self.graph.blocks[block].params).into_iter().zip(args));
        }
        self.memory = arrivals.pop().map_or(Memory::new(), |(_, memory)| memory);
        self.memory.retain(|entry| arrivals.iter().all(|(_, other)| other.contains(entry)));
        if let Some(effects) = looped {
            let mut memory = std::mem::take(&mut self.memory);
            memory
                .retain(|&(access, value)| !effects.may_change(self.graph, access, Some(self.known(value))));
            self.memory = memory;
        }
    }

    fn fact(&self, id: Id) -> Option<Fact> {
        self.facts
            .get(&id)?
            .iter()
            .rev()
            .copied()
            .find(|fact| self.dominators.dominates(fact.block, self.block))
    }

    /// The constant that a node is known to equal here, or else the node.
    fn known(&self, id: Id) -> Id {
        self.fact(id).map_or(id, |fact| fact.value)
    }

    fn current(&self, id: Id) -> Id {
        self.renamed.get(&id).copied().unwrap_or(id)
    }

    fn learn(&mut self, block: usize, flag: Id, holds: bool, guard: Option<Id>) {
        let value = self.graph.flag(holds);
        self.facts.entry(flag).or_default().push(Fact { block, value, guard });
        let args = self.graph[flag].args.clone();
        match self.graph[flag].op {
            Op::Not => self.learn(block, args[0], !holds, guard),
            Op::And if holds => args.into_iter().for_each(|part| self.learn(block, part, true, guard)),
            Op::Or if !holds => args.into_iter().for_each(|part| self.learn(block, part, false, guard)),
            Op::Compare(Cond::Equal)
                if holds && self.graph[args[0]].ty == Ty::Tag && self.graph.value_of(args[1]).is_some() =>
            {
                self.facts.entry(args[0]).or_default().push(Fact { block, value: args[1], guard });
            }
            _ => {}
        }
    }

    /// Places a node as it is.
    fn keep(&mut self, id: Id) -> Id {
        self.nodes.push(id);
        id
    }

    /// An equal node that dominates this place; or else this one, now placed.
    fn reuse(&mut self, id: Id) -> Id {
        let node = &self.graph[id];
        let equals = self.available.entry((node.op, node.ty, node.args.clone())).or_default();
        if let Some(&(_, earlier)) =
            equals.iter().rev().find(|(block, _)| self.dominators.dominates(*block, self.block))
        {
            return earlier;
        }
        equals.push((self.block, id));
        self.keep(id)
    }

    fn visit_nodes(&mut self) {
        for id in std::mem::take(&mut self.graph.blocks[self.block].nodes) {
            let result = self.visit(id);
            if result != id {
                self.renamed.insert(id, result);
            }
            if matches!(self.graph[id].op, Op::Exit(_)) {
                self.graph.blocks[self.block].end = End::Leave;
                break;
            }
        }
        self.graph.blocks[self.block].nodes = std::mem::take(&mut self.nodes);
    }

    /// Places a node unless it is needless, and gives what its users are to use.
    fn visit(&mut self, id: Id) -> Id {
        let args: Args = self.graph[id].args.iter().map(|&arg| self.known(self.current(arg))).collect();
        // A guard needs its flag itself, even where that is known, to find the guard that proved it.
        let flag = self.graph[id].args.first().map(|&flag| self.current(flag));
        self.graph[id].args = args.clone();
        let op = self.graph[id].op;
        let ty = self.graph[id].ty;
        self.origin = self.graph[id].origin;
        match (op, flag) {
            (Op::Guard(reason), Some(flag)) => self.visit_guard(id, reason, flag),
            (Op::Load(place), _) if !place.class.is_raw() => self.visit_load(id),
            (Op::Call(Helper::GetString), _) => self.visit_load(id),
            // A call that has been replaced by an earlier one gives that one's payload too.
            (Op::Second, _) => self.reuse(id),
            (Op::Store(place) | Op::Init(place), _) if !place.class.is_raw() => self.visit_store(id),
            (Op::Admit, _) if self.holds_element(args[0], args[1]) => id,
            // This one holds a payload below its proof, even once its flag is known.
            (Op::Select, _) if self.graph[id].proof.is_some() => self.keep(id),
            _ if op.is_pure() => simplify(self, op, ty, &args).unwrap_or_else(|| self.reuse(id)),
            _ => {
                self.memory.retain(|(access, _)| !op.writes().contains(access.place.class));
                self.keep(id)
            }
        }
    }

    fn visit_guard(&mut self, id: Id, reason: Reason, flag: Id) -> Id {
        match (self.graph.value_of(self.known(flag)), self.fact(flag).and_then(|fact| fact.guard)) {
            (None, _) if reason == Reason::Border && self.is_overwrite(flag) => return id,
            (None, _) => self.learn(self.block, flag, true, Some(id)),
            (Some(0), _) => {
                self.graph[id].op = Op::Exit(reason);
                self.graph[id].args = Args::new();
            }
            (Some(_), Some(earlier)) => return earlier,
            (Some(_), None) => self.graph[id].become_bare(Op::Anchor),
        }
        self.keep(id)
    }

    /// Whether the element that a test against the border is about is known to be present.
    fn is_overwrite(&self, flag: Id) -> bool {
        let is_present =
            |held| self.graph.value_of(self.known(held)).is_some_and(|held| held != tag::NIL.into());
        Access::tested_by(self.graph, flag).is_some_and(|is_tested| {
            self.memory.iter().any(|&(access, held)| is_tested(access) && is_present(held))
        })
    }

    /// Whether a table is known to have an element with this tag, so that its array is uniform in no other.
    fn holds_element(&self, table: Id, tag: Id) -> bool {
        self.memory.iter().any(|&(access, held)| access.is_tag_in(table) && self.known(held) == tag)
    }

    fn remember(&mut self, access: Access, value: Id) {
        if self.memory.len() == MAX_REMEMBERED {
            self.memory.drain(..MAX_REMEMBERED / 4);
        }
        self.memory.push((access, value));
    }

    fn held(&self, access: Access) -> Option<Id> {
        self.memory.iter().rev().find(|(known, _)| *known == access).map(|&(_, value)| value)
    }

    fn visit_load(&mut self, id: Id) -> Id {
        let access = Access::of(self.graph, id).expect("a load");
        self.held(access).unwrap_or_else(|| {
            self.remember(access, id);
            self.keep(id)
        })
    }

    /// A store of what the memory already holds is dropped; typically that is a tag.
    fn visit_store(&mut self, id: Id) -> Id {
        let access = Access::of(self.graph, id).expect("a store");
        let value = *self.graph[id].args.last().expect("a value");
        if self.held(access).is_some_and(|held| self.known(held) == value) {
            return id;
        }
        if matches!(self.graph[id].op, Op::Store(_)) {
            let mut memory = std::mem::take(&mut self.memory);
            memory
                .retain(|&(other, held)| !access.may_overlap(other, self.graph) || self.known(held) == value);
            self.memory = memory;
        }
        // A metatable has no tag whose check would hold its users below the check that it had.
        if access.place.class != Class::Meta || matches!(self.graph[value].op, Op::Const(_) | Op::Alloc(_)) {
            self.remember(access, value);
        }
        self.keep(id)
    }

    fn visit_end(&mut self) {
        self.graph.blocks[self.block].end = match std::mem::take(&mut self.graph.blocks[self.block].end) {
            End::Jump(target, args) => {
                End::Jump(target, args.into_iter().map(|arg| self.known(self.current(arg))).collect())
            }
            End::Branch(flag, [yes, no]) => {
                let flag = self.current(flag);
                if let Some(holds) = self.graph.value_of(self.known(flag)) {
                    End::Jump(if holds != 0 { yes } else { no }, Vec::new())
                } else {
                    self.learn(yes, flag, true, None);
                    self.learn(no, flag, false, None);
                    End::Branch(flag, [yes, no])
                }
            }
            end => end,
        };
    }
}
