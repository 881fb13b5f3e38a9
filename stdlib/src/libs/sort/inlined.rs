//! A split by `split.lua`, for a comparator that is hot.
//!
//! A call from Rust into Lua costs several times what a typical comparator does. In Lua, the JIT
//! inlines the comparator and the accesses to the list, and every rare event (an error, a collection,
//! a comparator that changes the list) is handled as in any other function. Each comparator's prototype
//! gets a copy of its own, so that no copy's profile sees a second callee. The copies are *internal*
//! functions, whose frames scripts cannot see.

use std::sync::{Arc, OnceLock};

use perilune_vm::bytecode::{CompileOptions, Prototype, compile};
use perilune_vm::native_stack::CHUNK_ROOM;
use perilune_vm::{Closure, Result, Table, Value, Vm};

use super::{Range, Split};
use crate::libs::table::List;

/// The memory that must be left under a limit for a copy to be made. It is far more than a copy takes,
/// so that a script that is short of memory does not spend its last on speed.
const HEADROOM: usize = 256 << 10;

/// A copy is made, and then compiled, after this many times fewer calls than make a function hot.
/// Each of its calls does the work of several.
const EARLINESS: u32 = 4;

/// `split.lua`'s function, which all states share.
static SOURCE: OnceLock<Arc<Prototype>> = OnceLock::new();

/// Whether this is code of the libraries' own, which a profile should not show.
pub fn is_internal(source: &Arc<Prototype>) -> bool {
    SOURCE.get().is_some_and(|own| Arc::ptr_eq(own, source))
}

/// The two handles are arguments of the running sort, which keeps them alive.
#[derive(Clone, Copy)]
pub struct Splitter {
    list: Table,
    comparator: Closure,
}

impl Splitter {
    /// None if this sort can gain nothing, or if the steps that it counts would depend on the JIT.
    pub fn new(vm: &Vm, list: List, comparator: Option<Value>) -> Option<Self> {
        if vm.tier().is_none() || vm.counts_steps() {
            return None;
        }
        Some(Self { list: list.table()?, comparator: comparator?.as_closure()? })
    }

    /// None, with nothing done, if this range is better split natively.
    #[inline]
    pub fn try_split(self, vm: &mut Vm, range: Range) -> Option<Result<Split>> {
        // A thread with a hook is interpreted.
        if vm.thread.has_hook() {
            return None;
        }
        let function = self.comparator.proto.internal_caller.get().or_else(|| self.copy_if_hot(vm))?;
        vm.push(function);
        vm.push(self.list);
        vm.push(self.comparator);
        vm.push(range.first());
        vm.push(range.middle());
        vm.push(range.last());
        Some(vm.call(5, 1).map(|()| decode(vm.pop())))
    }

    #[inline(never)]
    fn copy_if_hot(self, vm: &mut Vm) -> Option<Closure> {
        let callback = self.comparator.proto;
        let hot_calls = vm.tier()?.thresholds().calls;
        if callback.calls.get() < hot_calls / EARLINESS || vm.heap.headroom() < HEADROOM {
            return None;
        }
        let source = source(vm)?;
        let copy = vm.new_internal_caller(source, callback).ok()?;
        // Its first call is always interpreted, to fill the profile.
        copy.proto.hot_at.set((hot_calls / EARLINESS).max(2));
        // A comparator is usually written in the call, so the next sort brings another closure. Code
        // that was specialised on the first would have to be compiled again.
        callback.closure_count.set(callback.closure_count.get().max(2));
        callback.sole_closure.set(None);
        Some(copy)
    }
}

/// What a result of `split.lua` means.
fn decode(result: Value) -> Split {
    match result.as_int() {
        Some(pivot) => Split::At(pivot),
        None if result.is_truthy() => Split::Finished,
        None => Split::InvalidOrder,
    }
}

/// Compiles [`SOURCE`] on first use; none if there is no memory for that.
fn source(vm: &mut Vm) -> Option<&'static Arc<Prototype>> {
    if let Some(source) = SOURCE.get() {
        return Some(source);
    }
    let text = include_bytes!("split.lua");
    let chunk =
        vm.with_room(CHUNK_ROOM, |_| compile(text, b"=table.sort", CompileOptions::default())).ok()?.ok()?;
    Some(SOURCE.get_or_init(|| chunk.children[0].clone()))
}
