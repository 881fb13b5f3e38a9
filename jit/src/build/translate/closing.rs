//! Closing upvalues and to-be-closed variables.
//!
//! The thread's own list says which variables are to be closed, in compiled code too, so an exit or an error
//! finds it right. A path only remembers what it has put there, to tell whose `__close` comes next. That is a guess
//! which the helpers check.

use super::Builder;
use super::calls::Call;
use crate::build::emit::Vals;
use crate::build::state::{Capture, Closing};
use crate::ir::{Helper, Operation, Reason};
use perilune_vm::bytecode::{Event, Op as Bytecode};
use perilune_vm::value::tag;
use smallvec::smallvec;

impl Builder<'_> {
    pub fn close(&mut self) {
        let from = self.frame().position(self.instruction().a());
        // Only the interpreter closes an upvalue that it has opened.
        let is_on_stack = |capture: &Capture| capture.position >= from && capture.object.is_none();
        if self.state.path().captures().iter().any(is_on_stack) {
            return self.exit(Reason::Done);
        }
        self.state.close_captures(&mut self.emit, from);
        if self.frame().closes_variables() && !self.close_in_line(from) {
            self.close_variables(from, self.frame().end(), 0);
        }
        self.advance(1);
    }

    /// Closes the last variable from a position up, and has the instruction run again; or if none is left, lets the
    /// path go on. False if the runtime must close them.
    pub fn close_in_line(&mut self, from: u32) -> bool {
        if self.is_generic() {
            return false;
        }
        let Some(&Closing { position, pc }) =
            self.state.path().closing.last().filter(|last| last.position >= from)
        else {
            let level = self.state.stack_address(&mut self.emit, from);
            self.try_helper(Helper::NoneToClose, &[level]);
            return true;
        };
        let Some(cases) = pc.and_then(|pc| self.at(pc, |builder| builder.seen_handlers())) else {
            return false;
        };
        let slot = self.state.stack_address(&mut self.emit, position);
        let value = self.emit.load_value(slot, 0);
        let table = self.require(value, tag::TABLE);
        self.with_handler(table, self.heap.event_name(Event::Close), &cases, &mut |builder, handler| {
            if builder.known(handler).is_none_or(|handler| !handler.is(tag::CLOSURE)) {
                return builder.exit(Reason::Metatable);
            }
            builder.try_helper(Helper::TakeToClose, &[slot]);
            builder.state.path_mut().closing.pop();
            let mut arguments: Vals = smallvec![table];
            arguments.extend(builder.heap.dialect().runtime.closes_with_nil.then(|| builder.emit.nil()));
            let again = builder.frame().to_registers(0, 0, 0);
            builder.call(Call {
                may_repeat: false,
                ..Call::implicit(handler, builder.frame().end(), arguments, again)
            });
        });
        true
    }

    /// Calls the `__close` methods from a position up, above position `top`.
    pub fn close_variables(&mut self, from: u32, top: u32, results: u32) {
        let level = self.emit.word((top - from).into());
        self.state.path_mut().closing.retain(|variable| variable.position < from);
        self.run_operation(Operation::Close, top, level, results);
    }

    /// Marks a register as to-be-closed, which may end the path at the next instruction. Its slot is where the VM
    /// looks for the value.
    pub fn mark_to_close(&mut self, register: usize) {
        let position = self.frame().position(register);
        let value = self.register(register);
        let is_own = self.instruction().op() == Bytecode::Tbc;
        if let Some(cases) = self.seen_handlers().filter(|_| is_own) {
            let table = self.require(value, tag::TABLE);
            let name = self.heap.event_name(Event::Close);
            return self.with_handler(table, name, &cases, &mut |builder, handler| {
                builder.require_for(handler, tag::FUNCTION, Reason::Metatable);
                let slot = builder.spill(position, &[table]);
                builder.try_helper(Helper::ListToClose, &[slot]);
                let pc = Some(builder.frame().pc);
                builder.state.path_mut().closing.push(Closing { position, pc });
                builder.advance(1);
            });
        }
        let top = self.frame().end();
        self.spill(position, &[value]);
        self.state.path_mut().closing.push(Closing { position, pc: None });
        let level = self.emit.word((top - position).into());
        self.run_operation(Operation::MarkToClose, top, level, 0);
    }
}
