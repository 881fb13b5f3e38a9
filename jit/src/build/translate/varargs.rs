//! A function's extra arguments: `...`, and the table that may stand for them.

use super::Builder;
use crate::build::emit::{NOT_NIL, Val, Vals};
use crate::build::state::{Dest, Frame, ValueList};
use crate::ir::{Cond, Helper, Id, Op, Reason, VirtualLayout, convention};
use crate::opt::Emit;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag;
use perilune_vm::{MULTI, Value};

/// The most values that are chosen between without a branch.
pub const MAX_CHOSEN: usize = 8;
/// The most values that `...` gives in compiled code, which leaves room for a call's other arguments.
const MAX_SPREAD: i64 = convention::MAX_ARGUMENTS as i64 - 256;

/// Where the current frame has its extra arguments.
enum Varargs {
    /// It is inlined, so they are known one by one.
    Known(Vals),
    /// The address of the first, and their number.
    InMemory(Id, Id),
}

impl Builder<'_> {
    fn varargs(&mut self) -> Varargs {
        let &Frame { proto, base, varargs, .. } = self.frame();
        if let Some(count) = varargs {
            let positions = base - 1 - count..base - 1;
            return Varargs::Known(
                positions.map(|position| self.state.get(&mut self.emit, position)).collect(),
            );
        }
        // The graph's own varargs lie between its fixed arguments and the copy of its function.
        let root = *self.state.root();
        let fixed_bytes = i64::from(proto.param_count) * size_of::<Value>() as i64;
        let first = self.emit.with_constant(Op::Add, root.entry, fixed_bytes);
        let bytes = self.emit.binary(Op::Sub, root.base, first);
        let slots = self.emit.with_constant(Op::Div, bytes, size_of::<Value>() as i64);
        Varargs::InMemory(first, self.emit.with_constant(Op::Sub, slots, 1))
    }

    /// Their address and their number. Known ones are put above the frame.
    fn in_memory(&mut self, varargs: Varargs) -> (Id, Id) {
        match varargs {
            Varargs::Known(values) => {
                (self.spill(self.frame().end(), &values), self.emit.word(values.len() as i64))
            }
            Varargs::InMemory(first, count) => (first, count),
        }
    }

    /// Fills the vararg register. The frame has been laid out already.
    pub fn prepare_varargs(&mut self) {
        if self.frame().proto.source.vararg_table().is_none() {
            let nil = self.emit.nil();
            return self.finish_with(nil, 1);
        }
        let varargs = self.varargs();
        let table = self.virtual_vararg_table(&varargs).unwrap_or_else(|| {
            let (first, count) = self.in_memory(varargs);
            let table = self.try_helper(Helper::PackVarargs, &[first, count]);
            self.emit.typed(tag::TABLE, table)
        });
        let table = self.allocated_if_tracked(table);
        self.finish_with(table, 1);
    }

    fn virtual_vararg_table(&mut self, varargs: &Varargs) -> Option<Val> {
        let Varargs::Known(values) = varargs else { return None };
        if !self.may_be_virtual_list(values) {
            return None;
        }
        let shape = self.heap.child_shape(ShapeWord::EMPTY, self.heap.names().count)?;
        let mut fields = vec![self.emit.nil()];
        fields.extend(values.iter().map(|&value| self.require_for(value, NOT_NIL, Reason::Missing)));
        fields.push(self.constant(values.len() as i64));
        let count = values.len() as u8;
        let layout =
            VirtualLayout::Table { shape, slot_capacity: 1, capacity: count, border: count, flags: 0 };
        Some(self.state.new_virtual(&mut self.emit, layout, fields))
    }

    /// `...`.
    pub fn vararg(&mut self) {
        let i = self.instruction();
        let wanted = i.c() as i32 - 1;
        let dest = self.frame().to_registers(i.a(), wanted, 1);
        if let Some(register) = self.frame().proto.source.vararg_table() {
            let table = self.register(register);
            return self.spread_table(table, dest, wanted);
        }
        let values = match (self.varargs(), wanted, self.profile().result_counts().only()) {
            (Varargs::Known(values), ..) => values,
            (Varargs::InMemory(first, count), MULTI, Some(expected)) => {
                let is_same = self.emit.equals(count, expected as i64);
                self.guard(is_same, Reason::Count);
                (0..expected).map(|index| self.emit.load_value(first, index)).collect()
            }
            (Varargs::InMemory(first, count), MULTI, None) => return self.copy_varargs(dest, first, count),
            (Varargs::InMemory(first, count), ..) => {
                (0..wanted as usize).map(|index| self.emit.value_or_nil(first, index, count)).collect()
            }
        };
        self.deliver(dest, ValueList::Static(values));
    }

    fn copy_varargs(&mut self, dest: Dest, first: Id, count: Id) {
        let start = self.frame().position(self.instruction().a());
        let target = self.state.stack_address(&mut self.emit, start);
        let most = self.emit.word(MAX_SPREAD);
        let is_passable = self.emit.compare(Cond::Below, count, most);
        self.guard(is_passable, Reason::Done);
        let copied = self.call_helper(Helper::CopyVarargs, &[target, first, count]);
        let is_short = self.emit.equals(copied, 0);
        self.guard_not(is_short, Reason::Done);
        self.deliver(dest, ValueList::Dynamic { start, count });
    }

    fn spread_table(&mut self, table: Val, dest: Dest, wanted: i32) {
        if let Some(values) = self.spread_virtual_table(table) {
            return self.deliver(dest, ValueList::Static(values));
        }
        let table = self.require(table, tag::TABLE);
        let table = self.escape(table);
        // A fixed number of values may be for a variable, above which the registers are in use.
        let frame = self.frame();
        let start = if wanted == MULTI { frame.position(frame.instruction().a()) } else { frame.end() };
        let target = self.state.stack_address(&mut self.emit, start);
        let most = self.emit.word(MAX_SPREAD);
        let outcome = self.try_helper(Helper::SpreadVarargs, &[table.bits, target, most]);
        let count = self.emit.with_constant(Op::Sub, outcome, 1);
        self.deliver(dest, ValueList::Dynamic { start, count });
    }

    /// None unless the table is virtual, and is known to have all that its `n` asks for in its array.
    fn spread_virtual_table(&mut self, table: Val) -> Option<Vals> {
        let table = self.virtual_table(table)?;
        let index = table.index_of(&self.heap, self.heap.names().count)?;
        let count = self.state.virtual_field(&mut self.emit, table.number, index);
        let count =
            self.known(count)?.as_int().filter(|count| (0..=table.capacity.into()).contains(count))?;
        Some(
            (1..=count as usize)
                .map(|key| self.state.virtual_field(&mut self.emit, table.number, key))
                .collect(),
        )
    }

    /// Indexes the table that has not been made.
    pub fn look_up_vararg(&mut self) {
        let key = self.register(self.instruction().c());
        let varargs = self.varargs();
        let value = if self.known(key).is_some_and(|key| key.raw_equals(self.heap.names().count.into())) {
            match varargs {
                Varargs::Known(values) => self.constant(values.len() as i64),
                Varargs::InMemory(_, count) => self.emit.int(count),
            }
        } else if key.is(tag::INT) || !self.saw(seen::OTHER | seen::GENERIC) {
            let key = self.require(key, tag::INT);
            self.vararg_at(varargs, key)
        } else {
            let (first, count) = self.in_memory(varargs);
            let key = self.escape(key);
            let [tag, bits] = self.operands(key);
            let found = self.call_helper(Helper::LookUpVararg, &[first, count, tag, bits]);
            self.emit.result_of(found)
        };
        let value = self.speculate(value, self.profile().bits());
        self.finish_with(value, 1);
    }

    /// The one under an integer key, or nil.
    fn vararg_at(&mut self, varargs: Varargs, key: Val) -> Val {
        let nil = self.emit.nil();
        match (&varargs, self.known(key).and_then(Value::as_int)) {
            (Varargs::Known(values), Some(key)) => {
                return (1..).zip(values).find(|&(own, _)| own == key).map_or(nil, |(_, &value)| value);
            }
            (Varargs::Known(values), None) if values.len() <= MAX_CHOSEN => {
                return self.choose_by_key(values, key.bits);
            }
            _ => {}
        }
        let (first, count) = self.in_memory(varargs);
        let index = self.emit.with_constant(Op::Sub, key.bits, 1);
        let is_there = self.emit.compare(Cond::Below, index, count);
        let absent = self.fork(is_there);
        self.on_path(absent, |builder| builder.finish_with(nil, 1));
        let offset = self.emit.with_constant(Op::Mul, index, size_of::<Value>() as i64);
        let address = self.emit.binary(Op::Add, first, offset);
        self.emit.load_value(address, 0)
    }

    /// The one of a few values whose place, counted from 1, is `key`; or nil.
    pub fn choose_by_key(&mut self, values: &[Val], key: Id) -> Val {
        let mut chosen = self.emit.nil();
        for (own, &value) in (1..).zip(values) {
            let is_own = self.emit.equals(key, own);
            let value = self.escape(value);
            chosen = self.emit.choose(is_own, value, chosen);
        }
        chosen
    }
}
