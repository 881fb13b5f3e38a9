//! Generic `for`. Its header is the call of the iterator, which is built like any other call, and so
//! is inlined or becomes an intrinsic.

use super::Builder;
use super::calls::Call;
use crate::build::control::Region;
use crate::build::emit::NOT_NIL;
use crate::build::state::ValueList;
use crate::ir::Reason;
use perilune_vm::profile::seen;
use perilune_vm::value::tag;
use smallvec::smallvec;

impl Builder<'_> {
    pub fn generic_for_prepare(&mut self) {
        let i = self.instruction();
        let pc = self.frame().pc;
        let layout = self.frame().dialect().generic_for;
        let [control, closing] = [2, 3].map(|offset| self.register(i.a() + offset));
        let closes = self.saw(seen::OTHER | seen::GENERIC);
        let closing = if closes { closing } else { self.require(closing, tag::FALSY) };
        if layout.is_compact() {
            // No exit may run this instruction again after this, which would undo it.
            self.set_register(i.a() + layout.control, control);
            self.set_register(i.a() + layout.closing, closing);
        }
        if closes {
            self.mark_to_close(i.a() + layout.closing);
        }
        let call = pc + 1 + i.bx();
        self.at(call, |builder| builder.build_loop(&Region::generic_for(call, pc + 1)));
    }

    pub fn generic_for_call(&mut self) {
        let i = self.instruction();
        let Some(profile) = self.frame().profile(1).call() else { return self.exit(Reason::Unreached) };
        let layout = self.frame().dialect().generic_for;
        let [callee, state, control] = [0, 1, layout.control].map(|offset| self.register(i.a() + offset));
        self.call(Call {
            callee,
            func: self.frame().position(i.a() + layout.variables),
            arguments: ValueList::Static(smallvec![state, control]),
            dest: self.frame().to_registers(i.a() + layout.variables, i.c() as i32, 1),
            flags: 0,
            profile: Some(profile),
            is_tail: false,
            may_repeat: true,
        });
    }

    pub fn generic_for_loop(&mut self) {
        let i = self.instruction();
        let pc = self.frame().pc;
        let layout = self.frame().dialect().generic_for;
        let control = self.register(i.a() + layout.variables);
        let (control, ended) = self.fork_on_type(control, NOT_NIL);
        self.on_path(ended, |builder| builder.advance(1));
        if !self.saw(seen::JUMPED) {
            return self.exit(Reason::Branch);
        }
        self.set_register(i.a() + layout.control, control);
        let innermost = self.control.worklist(&self.state).innermost_loop();
        let is_open = innermost.is_some_and(|region| region.is_for(pc - 1));
        let body = pc + 1 - i.bx();
        self.at(body, |builder| {
            builder.count_step();
            if is_open { builder.goto(body) } else { builder.exit(Reason::Done) }
        });
    }
}
