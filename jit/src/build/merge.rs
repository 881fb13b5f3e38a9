//! Joining paths.

use super::Builder;
use super::state::{Fact, Location, Object, Path, Top, Val};
use crate::ir::{End, Id, Op, Ty};
use perilune_vm::bytecode::RegisterSet;
use perilune_vm::value::tag;
use rustc_hash::FxHashMap;

impl Builder<'_> {
    /// Forgets the current frame's registers that are not in `live`, and everything above it.
    pub fn keep_registers(&mut self, live: RegisterSet) {
        let (base, max_stack) = (self.frame().base as usize, usize::from(self.frame().proto.max_stack));
        let top = if let Some(Top::Static(end)) = self.state.top { end as usize } else { 0 };
        self.state.registers.truncate((base + max_stack).max(top));
        for (register, value) in self.state.registers.iter_mut().skip(base).enumerate() {
            if !live.contains(register) && register < max_stack {
                *value = None;
            }
        }
    }

    pub fn live_registers(&self) -> RegisterSet {
        self.frame().analysis.flow.live_in(self.frame().pc)
    }

    /// Follows the join of paths that are at the start of the current instruction; false if none.
    pub fn merge(&mut self, paths: Vec<Path>) -> bool {
        if paths.len() < 2 {
            return self.follow(paths.into_iter().next());
        }
        let (live, same_top) =
            (self.live_registers(), paths.iter().all(|path| path.state.top == paths[0].state.top));
        let trim = |builder: &mut Self| {
            if !same_top {
                builder.make_top_dynamic();
            }
            builder.keep_registers(live);
        };
        let paths = paths.into_iter().filter_map(|path| self.on_path(Some(path), trim)).collect();
        self.join(paths)
    }

    /// Follows the join of paths whose registers are all live; false if there is none.
    pub fn join(&mut self, mut paths: Vec<Path>) -> bool {
        if paths.len() < 2 {
            return self.follow(paths.pop());
        }
        self.agree_on_registers(&mut paths);
        while self.allocate_what_differs(&mut paths) {}
        let cold = paths.iter().all(|path| self.graph.blocks[path.block].cold);
        let mut join = Join {
            block: self.graph.new_block(cold),
            inputs: vec![Vec::new(); paths.len()],
            phis: FxHashMap::default(),
            anchor: None,
        };
        let locations = paths[0].state.locations(&self.graph);
        let mut state = paths[0].state.clone();
        for &location in &locations {
            if paths.iter().any(|path| path.state.get(location) != state.get(location)) {
                state.set(location, self.join_values(&mut join, &mut paths, location));
            }
        }
        let counts: Option<Vec<_>> = paths
            .iter()
            .map(
                |path| if let Some(Top::Dynamic { count, .. }) = path.state.top { Some(count) } else { None },
            )
            .collect();
        if let (Some(counts), Some(Top::Dynamic { count, .. })) = (counts, &mut state.top) {
            *count = self.phi(&mut join, counts);
        }
        let is_reached = |number: u32| {
            locations.iter().any(|location| matches!(*location, Location::Field(own, _) if own == number))
        };
        state.objects.retain(|(number, object)| matches!(object, Object::Virtual(_, fields) if fields.is_empty() || is_reached(*number)));
        state.facts =
            state.facts.iter().filter_map(|fact| self.join_fact(&mut join, &paths, fact.tag)).collect();
        state.unpolled = paths.iter().map(|path| path.state.unpolled).max().unwrap_or(0);
        state.resume = state.resume.filter(|_| paths.iter().all(|path| path.state.resume == state.resume));
        for (path, inputs) in paths.iter().zip(join.inputs) {
            self.graph.blocks[path.block].end = End::Jump(join.block, inputs);
        }
        self.follow(Some(Path { block: join.block, state }))
    }

    pub fn update(&mut self, path: &mut Path, extend: impl FnOnce(&mut Self)) {
        let taken = Path { block: path.block, state: std::mem::take(&mut path.state) };
        *path = self.on_path(Some(taken), extend).expect("updating a path does not end it");
    }

    /// Gives all paths the same cells, and the registers that any of them has.
    fn agree_on_registers(&mut self, paths: &mut [Path]) {
        let cells: Vec<_> = paths.iter().flat_map(|path| path.state.cells.clone()).collect();
        let length = paths.iter().map(|path| path.state.registers.len()).max().unwrap_or(0) as u32;
        let positions: Vec<_> = (0..length)
            .filter(|&position| paths.iter().any(|path| path.state.register(position).is_some()))
            .collect();
        let nil = self.nil();
        for path in paths {
            // A register that is live, yet unset on some path, is never read there.
            for &position in &positions {
                path.state.set_register(position, path.state.register(position).unwrap_or(nil));
            }
            self.update(path, |builder| {
                cells.iter().for_each(|cell| _ = builder.cell_at(cell.position, cell.flags))
            });
            // An upvalue always has the variable's value, but a register only if it is read from.
            for own in &mut path.state.cells {
                own.in_memory |= cells.iter().any(|cell| cell.position == own.position && cell.in_memory);
            }
        }
    }

    /// An object stays virtual only where every path has that same object, laid out alike.
    fn allocate_what_differs(&mut self, paths: &mut [Path]) -> bool {
        if paths.iter().all(|path| path.state.objects.is_empty()) {
            return false;
        }
        for location in paths[0].state.locations(&self.graph) {
            let identity = |path: &Path| {
                let number = path.state.get(location)?.virtual_number(&self.graph)?;
                Some((number, path.state.layout(number)))
            };
            if paths.iter().any(|path| identity(path) != identity(&paths[0])) {
                for path in paths {
                    let value = path.state.get(location);
                    self.update(path, |builder| _ = value.map(|value| builder.escape(value)));
                }
                return true;
            }
        }
        false
    }

    fn join_values(&mut self, join: &mut Join, paths: &mut [Path], location: Location) -> Val {
        let mut values = Vec::new();
        for path in &mut *paths {
            self.update(path, |builder| {
                values.extend(builder.state.get(location).map(|value| builder.refined(value)))
            });
        }
        let types = values.iter().fold(0, |types, value| types | value.types);
        if types != tag::FLOAT {
            paths
                .iter_mut()
                .zip(&mut values)
                .for_each(|(path, value)| self.update(path, |builder| value.bits = builder.payload(*value)));
        }
        let tag = self.phi(join, values.iter().map(|value| value.tag).collect());
        let bits = self.phi(join, values.iter().map(|value| value.bits).collect());
        let proof = if values.iter().all(|value| value.proof == values[0].proof) {
            values[0].proof
        } else {
            Some(self.join_anchor(join))
        };
        Val { tag, bits, types, proof }
    }

    fn join_fact(&mut self, join: &mut Join, paths: &[Path], tag: Id) -> Option<Fact> {
        let facts: Option<Vec<_>> =
            paths.iter().map(|path| path.state.facts.iter().copied().find(|fact| fact.tag == tag)).collect();
        let facts = facts?;
        if facts.iter().all(|fact| *fact == facts[0]) {
            return Some(facts[0]);
        }
        let types = facts.iter().fold(0, |types, fact| types | fact.types);
        (types != tag::ANY).then(|| Fact { tag, types, proof: self.join_anchor(join) })
    }

    fn join_anchor(&mut self, join: &mut Join) -> Id {
        *join.anchor.get_or_insert_with(|| {
            let anchor = self.graph.add(Op::Anchor, Ty::None, &[], self.origin);
            self.graph.blocks[join.block].nodes.push(anchor);
            anchor
        })
    }

    fn phi(&mut self, join: &mut Join, inputs: Vec<Id>) -> Id {
        if inputs.iter().all(|&input| input == inputs[0]) {
            return inputs[0];
        }
        *join.phis.entry(inputs).or_insert_with_key(|inputs| {
            let phi = self.graph.add(Op::Param, self.graph[inputs[0]].ty, &[], self.origin);
            self.graph.blocks[join.block].params.push(phi);
            join.inputs.iter_mut().zip(inputs).for_each(|(arguments, &input)| arguments.push(input));
            phi
        })
    }
}

/// A block in the making, and the arguments of the jump from each path.
struct Join {
    block: usize,
    inputs: Vec<Vec<Id>>,
    phis: FxHashMap<Vec<Id>, Id>,
    anchor: Option<Id>,
}
