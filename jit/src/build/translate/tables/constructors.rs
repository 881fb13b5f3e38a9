//! Table constructors.

use crate::build::emit::{NOT_NIL, Val};
use crate::build::state::{ValueList, VirtualTable};
use crate::build::translate::Builder;
use crate::ir::{Helper, Reason, VirtualLayout};
use crate::tuning;
use perilune_vm::constructor::Room;
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::ROUNDED;
use perilune_vm::value::tag;

impl Builder<'_> {
    pub fn new_table(&mut self) -> Val {
        let frame = self.frame();
        let Room { elements, slots, promised, is_rounded } =
            Room::of(&frame.proto.source, frame.pc, self.profile().insn());
        if elements > tuning::MAX_VIRTUAL_ELEMENTS || slots > tuning::MAX_VIRTUAL_SLOTS || promised > 0 {
            let sizes = [if is_rounded { 0 } else { elements }, slots, promised]
                .map(|size| self.emit.word(size as i64));
            let table = self.try_helper(Helper::NewTable, &sizes);
            return self.emit.typed(tag::TABLE, table);
        }
        let layout = VirtualLayout::Table {
            shape: ShapeWord::EMPTY,
            slot_capacity: slots as u8,
            capacity: elements as u8,
            border: 0,
            flags: u8::from(is_rounded) * ROUNDED,
        };
        let fields = vec![self.emit.nil(); 1 + elements];
        self.state.new_virtual(&mut self.emit, layout, fields)
    }

    pub fn set_list(&mut self) {
        let i = self.instruction();
        let frame = self.frame();
        let offset = frame.proto.source.item_count(frame.pc);
        let first = frame.position(i.a() + 1);
        let table = self.register(i.a());
        let table = self.require(table, tag::TABLE);
        let count = Some(i.b()).filter(|&count| count > 0);
        let values = self.state.values_from(&mut self.emit, &mut self.heap, first, count);
        let stays_virtual = match &values {
            ValueList::Static(values) => offset == 0 && self.set_virtual_list(table, values),
            ValueList::Dynamic { .. } => false,
        };
        if !stays_virtual {
            let count = self.state.spill_list(&mut self.emit, &mut self.heap, first, &values);
            let table = self.escape(table);
            let offset = self.emit.word(offset as i64);
            let address = self.state.stack_address(&mut self.emit, first);
            self.try_helper(Helper::SetList, &[table.bits, offset, address, count]);
        }
        self.state.path_mut().set_top(None);
        self.advance(1 + usize::from(i.k()));
    }

    /// Whether a virtual table, which is dense, may have these elements once none is found to be nil.
    pub fn may_be_virtual_list(&self, values: &[Val]) -> bool {
        let is_doubtful = |value: &Val| value.is_nil() || (value.may_be(tag::NIL) && self.is_generic());
        values.len() <= tuning::MAX_VIRTUAL_ELEMENTS && !values.iter().any(is_doubtful)
    }

    /// Gives a virtual table its first elements, if it stays virtual.
    fn set_virtual_list(&mut self, table: Val, values: &[Val]) -> bool {
        let Some(table @ VirtualTable { border: 0, flags: 0, .. }) = self.virtual_table(table) else {
            return false;
        };
        if !self.may_be_virtual_list(values) {
            return false;
        }
        let old = usize::from(table.capacity);
        let mut values: Vec<_> =
            values.iter().map(|&value| self.require_for(value, NOT_NIL, Reason::Missing)).collect();
        let border = values.len() as u8;
        values.resize(values.len().max(old), self.emit.nil());
        self.state.reshape(VirtualTable { capacity: values.len() as u8, border, ..table }, |fields| {
            fields.splice(1..1 + old, values);
        });
        true
    }
}
