//! Joining paths.
//!
//! The paths are first made alike: each gets the same registers and captures, and allocates the objects
//! that are not virtual on all. Each location whose values then differ becomes a parameter of the
//! block that they jump to.

use super::{Path, Paths};
use crate::build::emit::{Emitter, Val};
use crate::build::heap::Heap;
use crate::build::state::{Location, State, Top};
use crate::ir::{End, Id};
use smallvec::SmallVec;

/// The join of paths that are at the start of the current instruction.
pub fn merge(emit: &mut Emitter, heap: &mut Heap, state: &mut State, mut paths: Paths) -> Option<Path> {
    if paths.len() < 2 {
        return paths.pop();
    }
    let tops_differ = paths.iter().any(|path| path.state.top() != paths[0].state.top());
    for path in &mut paths {
        path.extend(emit, state, |emit, state| {
            if tops_differ {
                state.make_top_dynamic(emit, heap);
            }
            state.keep_live_registers();
        });
    }
    join(emit, heap, state, paths)
}

/// The join of paths whose registers are all live.
pub fn join(emit: &mut Emitter, heap: &mut Heap, state: &mut State, mut paths: Paths) -> Option<Path> {
    if paths.len() < 2 {
        return paths.pop();
    }
    agree_on_registers(emit, heap, state, &mut paths);
    while let Some(location) = differing_object(emit, &paths) {
        for path in &mut paths {
            if let Some(value) = path.state.get(location) {
                path.extend(emit, state, |emit, state| state.escape(emit, heap, value));
            }
        }
    }
    let mut join = Join::new(emit, &paths);
    let mut joined = paths[0].state.clone();
    let locations = joined.locations(emit);
    for &location in &locations {
        if paths.iter().any(|path| path.state.get(location) != joined.get(location)) {
            joined.set(location, join.value(emit, state, &mut paths, location));
        }
    }
    if let Some(top) = join.dynamic_top(emit, &paths) {
        joined.set_top(Some(top));
    }
    joined.keep_objects_in(&locations);
    let states: SmallVec<[_; 4]> = paths.iter().map(Path::state).collect();
    joined.keep_common_knowledge(&states, || join.anchor(emit));
    Some(Path { block: join.finish(emit, &paths), state: joined })
}

/// Gives all paths the captures and the registers that any of them has.
fn agree_on_registers(emit: &mut Emitter, heap: &mut Heap, state: &mut State, paths: &mut [Path]) {
    let captures: SmallVec<[_; 8]> = paths.iter().flat_map(|path| path.state.captures()).copied().collect();
    let height = paths.iter().map(|path| path.state.height()).max().unwrap_or(0);
    let is_set = |&position: &u32| paths.iter().any(|path| path.state.register(position).is_some());
    let is_unset = |&position: &u32| paths.iter().any(|path| path.state.register(position).is_none());
    let positions: Vec<_> = (0..height).filter(is_set).filter(is_unset).collect();
    let nil = emit.nil();
    for path in paths {
        // A register that is live, yet unset on some path, is never read there.
        for &position in &positions {
            path.state.set_register(position, path.state.register(position).unwrap_or(nil));
        }
        path.extend(emit, state, |emit, state| {
            for capture in &captures {
                state.capture(emit, heap, capture.position, capture.flags);
            }
        });
        // An upvalue always has the variable's value, but a register only if it is read from.
        for capture in captures.iter().filter(|capture| capture.in_memory) {
            path.state.keep_in_memory(capture.position);
        }
    }
}

/// A location that holds a virtual object, but not the same one, laid out alike, on every path.
fn differing_object(emit: &Emitter, paths: &[Path]) -> Option<Location> {
    if paths.iter().all(|path| path.state.object_count() == 0) {
        return None;
    }
    let identity = |path: &Path, location| {
        let number = path.state.get(location)?.virtual_number(emit)?;
        Some((number, path.state.layout(number)))
    };
    let differs = |&location: &Location| {
        paths.iter().any(|path| identity(path, location) != identity(&paths[0], location))
    };
    paths[0].state.locations(emit).into_iter().find(differs)
}

/// The block in which paths join.
struct Join {
    block: usize,
    /// The arguments of the jump from each path.
    arguments: Vec<Vec<Id>>,
    anchor: Option<Id>,
}

impl Join {
    fn new(emit: &mut Emitter, paths: &[Path]) -> Self {
        let cold = paths.iter().all(|path| emit.inspect().blocks[path.block].cold);
        let arguments = vec![Vec::new(); paths.len()];
        Self { block: emit.new_block(cold), arguments, anchor: None }
    }

    /// The value at a location after the join.
    fn value(
        &mut self,
        emit: &mut Emitter,
        state: &mut State,
        paths: &mut [Path],
        location: Location,
    ) -> Val {
        let mut values: SmallVec<[_; 4]> = paths
            .iter_mut()
            .filter_map(|path| path.extend(emit, state, |emit, state| state.value_at(emit, location)))
            .collect();
        let types = values.iter().fold(0, |types, value| types | value.types);
        for (path, value) in paths.iter_mut().zip(&mut values) {
            value.bits = path.extend(emit, state, |emit, _| emit.payload_as(*value, types));
        }
        let tag = self.phi(emit, values.iter().map(|value| value.tag).collect());
        let bits = self.phi(emit, values.iter().map(|value| value.bits).collect());
        let has_one_proof = values.iter().all(|value| value.proof == values[0].proof);
        let proof = if has_one_proof { values[0].proof } else { Some(self.anchor(emit)) };
        Val { tag, bits, types, proof }
    }

    /// The top after the join, if every path has its last values on the Lua stack.
    fn dynamic_top(&mut self, emit: &mut Emitter, paths: &[Path]) -> Option<Top> {
        let Top::Dynamic { start, .. } = paths[0].state.top()? else { return None };
        let count_of = |path: &Path| match path.state.top()? {
            Top::Dynamic { count, .. } => Some(count),
            Top::Static(_) => None,
        };
        let counts = paths.iter().map(count_of).collect::<Option<_>>()?;
        Some(Top::Dynamic { start, count: self.phi(emit, counts) })
    }

    /// A node that is each path's input, whichever path was taken.
    fn phi(&mut self, emit: &mut Emitter, inputs: SmallVec<[Id; 4]>) -> Id {
        if inputs.iter().all(|&input| input == inputs[0]) {
            return inputs[0];
        }
        let is_same =
            |&index: &usize| self.arguments.iter().zip(&inputs).all(|(own, &input)| own[index] == input);
        if let Some(index) = (0..self.arguments[0].len()).find(is_same) {
            return emit.inspect().blocks[self.block].params[index];
        }
        for (arguments, &input) in self.arguments.iter_mut().zip(&inputs) {
            arguments.push(input);
        }
        emit.add_param(self.block, emit.inspect()[inputs[0]].ty)
    }

    /// The proof of whatever each path has proved in its own way.
    fn anchor(&mut self, emit: &mut Emitter) -> Id {
        *self.anchor.get_or_insert_with(|| {
            let own = emit.switch_to(Some(self.block));
            let anchor = emit.anchor();
            emit.switch_to(own);
            anchor
        })
    }

    /// Ends each path with its jump.
    fn finish(self, emit: &mut Emitter, paths: &[Path]) -> usize {
        for (path, arguments) in paths.iter().zip(self.arguments) {
            let own = emit.switch_to(Some(path.block));
            emit.end(End::Jump(self.block, arguments));
            emit.switch_to(own);
        }
        self.block
    }
}
