//! The Lua stack, which holds only what the runtime must find there, and runs of values whose number
//! is not known.

use super::{State, Top};
use crate::build::emit::{Emitter, Val, Vals};
use crate::build::heap::Heap;
use crate::ir::{Id, Op};
use crate::opt::Emit;
use perilune_vm::Value;
use perilune_vm::bytecode::{Op as Bytecode, RegisterSet};

/// How the graph's own frame lies on the Lua stack. Every snapshot starts with the four words.
#[derive(Clone, Copy)]
pub struct Root {
    /// The spill area of the compiled caller, or zero.
    pub parent: Id,
    /// The address of position 1.
    pub base: Id,
    /// The address just above the function's own slot, which differs when it takes varargs.
    pub entry: Id,
    /// The argument word of the calling convention.
    pub arguments: Id,
    /// The registers that a compiled loop never writes, whose slots are therefore always right.
    pub untouched: RegisterSet,
}

/// The arguments or the results of a call.
#[derive(Clone, Debug)]
pub enum ValueList {
    Static(Vals),
    /// On the Lua stack, from position `start` on.
    Dynamic {
        start: u32,
        count: Id,
    },
}

impl ValueList {
    pub fn of(values: &[Val]) -> Self {
        ValueList::Static(Vals::from_slice(values))
    }
}

impl State {
    pub fn set_root(&mut self, root: Root) {
        self.root = Some(root);
    }

    pub fn root(&self) -> &Root {
        self.root.as_ref().expect("the entry is built first")
    }

    /// The highest position in use, up to which the graph's entry must find room.
    pub fn extent(&self) -> u32 {
        self.extent
    }

    /// Counts a position as in use.
    pub fn reserve(&mut self, position: u32) {
        self.extent = self.extent.max(position);
    }

    pub fn stack_address(&mut self, emit: &mut Emitter, position: u32) -> Id {
        self.reserve(position);
        emit.with_constant(Op::Add, self.root().base, (i64::from(position) - 1) * size_of::<Value>() as i64)
    }

    /// Writes values to the array at `address`, from index `first` on.
    pub fn store_values(
        &mut self,
        emit: &mut Emitter,
        heap: &mut Heap,
        address: Id,
        first: usize,
        values: &[Val],
    ) {
        for (index, &value) in (first..).zip(values) {
            let value = self.escape(emit, heap, value);
            emit.store_value(address, index, value);
        }
    }

    /// Writes values to the Lua stack from `position` on, and returns the address of the first.
    pub fn spill(&mut self, emit: &mut Emitter, heap: &mut Heap, position: u32, values: &[Val]) -> Id {
        self.reserve(position + values.len() as u32);
        let address = self.stack_address(emit, position);
        self.store_values(emit, heap, address, 0, values);
        address
    }

    /// Spills a list that belongs at `position`, unless it is there already. Returns its length.
    pub fn spill_list(&mut self, emit: &mut Emitter, heap: &mut Heap, position: u32, list: &ValueList) -> Id {
        match list {
            ValueList::Static(values) => {
                self.spill(emit, heap, position, values);
                emit.word(values.len() as i64)
            }
            ValueList::Dynamic { count, .. } => *count,
        }
    }

    /// The values from position `first` on: `count` of them, or else up to the top.
    pub fn values_from(
        &mut self,
        emit: &mut Emitter,
        heap: &mut Heap,
        first: u32,
        count: Option<usize>,
    ) -> ValueList {
        let (end, on_stack) = match (count, self.path.top) {
            (Some(count), _) => (first + count as u32, None),
            (None, Some(Top::Static(end))) => (end, None),
            (None, Some(Top::Dynamic { start, count })) => (start, Some(count)),
            (None, None) => (first, None),
        };
        let values: Vals = (first..end).map(|position| self.get(emit, position)).collect();
        let Some(on_stack) = on_stack else { return ValueList::Static(values) };
        self.spill(emit, heap, first, &values);
        ValueList::Dynamic { start: first, count: emit.with_constant(Op::Add, on_stack, values.len() as i64) }
    }

    /// Puts the values that the current instruction takes up to the top on the Lua stack.
    pub fn make_top_dynamic(&mut self, emit: &mut Emitter, heap: &mut Heap) {
        let frame = self.frames.current();
        let i = frame.instruction();
        // A call's function and a constructor's table come before the values.
        let start = frame.position(i.a() + usize::from(i.op() != Bytecode::Return));
        let values = self.values_from(emit, heap, start, None);
        let count = self.spill_list(emit, heap, start, &values);
        self.path.truncate(start);
        self.path.top = Some(Top::Dynamic { start, count });
    }
}
