//! Visiting each live object once.
//!
//! The walk is breadth first, so an object gets its shortest path. It starts at what has a name, which is the globals
//! and the main thread's locals. Only what those do not reach gets a path from the rest of a stack, and after that
//! from the registry, the host and the runtime.

use super::paths::{Group, PathId, Paths};
use perilune_vm::{Edge, HeapObject, REGISTRY_GLOBALS, Vm};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{TryReserveError, VecDeque};

/// An edge that is yet to be followed, with the path that it leaves.
type Pending<'a> = (PathId, Edge<'a>, HeapObject);

struct Walk<'a> {
    vm: &'a Vm,
    /// The table of globals and the main thread, whose variables start paths of their own.
    scopes: [Option<HeapObject>; 2],
    paths: Paths<'a>,
    seen: FxHashSet<HeapObject>,
    /// Objects that have been counted, and whose edges have not been followed.
    queue: VecDeque<(HeapObject, PathId)>,
    /// Edges without a name, which are followed when the queue is empty.
    postponed: VecDeque<Pending<'a>>,
    /// The values of ephemerons, by the key that has not been seen yet.
    waiting: FxHashMap<HeapObject, Vec<Pending<'a>>>,
}

/// The live objects, by their paths.
pub fn groups(vm: &mut Vm) -> Result<Vec<Group>, TryReserveError> {
    let roots = vm.heap_roots();
    let globals = HeapObject::of(vm.registry.get_int(REGISTRY_GLOBALS));
    let main_thread = HeapObject::of(vm.main_thread);
    let mut walk = Walk {
        vm,
        scopes: [globals, main_thread],
        paths: Paths::new(),
        seen: FxHashSet::default(),
        queue: VecDeque::new(),
        postponed: VecDeque::new(),
        waiting: FxHashMap::default(),
    };
    for (edge, scope) in [(Edge::Field(b"_G"), globals), (Edge::Stack, main_thread)] {
        if let Some(scope) = scope {
            walk.reach((PathId::START, edge, scope))?;
        }
    }
    walk.finish()?;
    for (edge, root) in roots {
        walk.reach((PathId::START, edge, root))?;
        walk.finish()?;
    }
    Ok(walk.paths.into_groups())
}

impl<'a> Walk<'a> {
    /// Counts the object at the end of an edge, unless it has been counted.
    fn reach(&mut self, (from, edge, object): Pending<'a>) -> Result<(), TryReserveError> {
        self.seen.try_reserve(1)?;
        if self.seen.insert(object) {
            let site = self.vm.allocation_sites.as_ref().map(|sites| sites.id_at(object.address()));
            let path = self.paths.add(from, edge, object, site.unwrap_or_default());
            self.queue.try_reserve(1)?;
            self.queue.push_back((object, path));
        }
        Ok(())
    }

    /// Goes on until all that has been reached has had its edges followed.
    fn finish(&mut self) -> Result<(), TryReserveError> {
        loop {
            if let Some((object, path)) = self.queue.pop_front() {
                self.scan(object, path)?;
            } else if let Some(pending) = self.postponed.pop_front() {
                self.reach(pending)?;
            } else {
                return Ok(());
            }
        }
    }

    fn scan(&mut self, object: HeapObject, path: PathId) -> Result<(), TryReserveError> {
        let is_scope = self.scopes.contains(&Some(object));
        let mut outcome = Ok(());
        self.vm.visit_edges(object, is_scope, &mut |edge, target| {
            let starts_path = is_scope && matches!(edge, Edge::Field(_) | Edge::Local(_) | Edge::Stack);
            let from = if starts_path { PathId::START } else { path };
            if outcome.is_ok() {
                outcome = self.follow((from, edge, target));
            }
        });
        for pending in self.waiting.remove(&object).unwrap_or_default() {
            self.reach(pending)?;
        }
        outcome
    }

    fn follow(&mut self, (from, edge, target): Pending<'a>) -> Result<(), TryReserveError> {
        match edge {
            _ if self.seen.contains(&target) => {}
            Edge::Ephemeron(key) if self.seen.contains(&key) => self.reach((from, Edge::Element, target))?,
            Edge::Ephemeron(key) => {
                self.waiting.try_reserve(1)?;
                self.waiting.entry(key).or_default().push((from, Edge::Element, target));
            }
            Edge::Stack => {
                self.postponed.try_reserve(1)?;
                self.postponed.push_back((from, edge, target));
            }
            _ => self.reach((from, edge, target))?,
        }
        Ok(())
    }
}
