//! Calls, and the choice of their targets.
//!
//! A callee that is known, or that a test has picked from those in the profile, is inlined if it is a
//! small Lua function, and built in line if it is an intrinsic. Any other is called for real. Either
//! way the results are handed to the call's [`Dest`], which ends the path.

mod base_case;
mod inline;
mod real;
mod results;

use super::Builder;
use crate::build::emit::{Val, Vals, places};
use crate::build::heap::CallProfile;
use crate::build::state::{Dest, ValueList};
use crate::ir::{Cond, Helper, Reason, VirtualLayout};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::bytecode::Event;
use perilune_vm::profile::{Target, seen};
use perilune_vm::thread::{MIN_STACK, flag};
use perilune_vm::value::tag;
use perilune_vm::{Builtin, Intrinsic, MULTI, Proto, Value};

/// A call about to be built.
#[derive(Clone)]
pub struct Call<'a> {
    pub callee: Val,
    /// The position of the function.
    pub func: u32,
    pub arguments: ValueList,
    pub dest: Dest,
    /// The callee's frame flags.
    pub flags: u32,
    /// None for a metamethod or a protected call.
    pub profile: Option<CallProfile<'a>>,
    /// A Lua callee takes the place of the current frame.
    pub is_tail: bool,
    /// The interpreter would make this call again if it ran the instruction again.
    pub may_repeat: bool,
}

impl Call<'_> {
    /// A call that the VM would make on an instruction's behalf.
    pub fn implicit(callee: Val, func: u32, arguments: Vals, dest: Dest) -> Self {
        let arguments = ValueList::Static(arguments);
        Self {
            callee,
            func,
            arguments,
            dest,
            flags: flag::TO_DRIVER,
            profile: None,
            is_tail: false,
            may_repeat: true,
        }
    }

    /// The same call, with more known of its callee.
    fn with_callee(&self, callee: Val) -> Self {
        Self { callee, ..self.clone() }
    }
}

impl Builder<'_> {
    /// A `Call` or `TailCall` instruction.
    pub fn call_instruction(&mut self, is_tail: bool) {
        if is_tail && self.is_in_entered_frame() {
            return self.exit(Reason::Done);
        }
        let Some(profile) = self.profile().call() else { return self.exit(Reason::Unreached) };
        let i = self.instruction();
        let func = self.frame().position(i.a());
        let callee = self.register(i.a());
        let arguments =
            self.state.values_from(&mut self.emit, &mut self.heap, func + 1, i.b().checked_sub(1));
        let dest = self.frame().to_registers(i.a(), if is_tail { MULTI } else { i.c() as i32 - 1 }, 1);
        self.call(Call {
            callee,
            func,
            arguments,
            dest,
            flags: 0,
            profile: Some(profile),
            is_tail,
            may_repeat: true,
        });
    }

    /// Calls a metamethod above the current frame.
    pub fn call_handler(&mut self, handler: Val, arguments: &[Val], dest: Dest) {
        self.call_handler_at(self.frame().end(), handler, arguments, dest);
    }

    /// The same, at position `func`.
    pub fn call_handler_at(&mut self, func: u32, handler: Val, arguments: &[Val], dest: Dest) {
        self.call(Call::implicit(handler, func, arguments.into(), dest));
    }

    /// The function that a value is certain to be a closure of.
    fn known_proto(&self, callee: Val) -> Option<Proto> {
        match self.as_virtual(callee) {
            Some((_, VirtualLayout::Closure { proto })) => self.heap.known_proto(proto),
            _ => self.known(callee)?.as_closure().map(|closure| closure.proto),
        }
    }

    pub fn call(&mut self, mut call: Call) {
        call.callee = self.refined(call.callee);
        if !self.emit.is_reachable() {
            return;
        }
        if let Some(proto) = self.known_proto(call.callee) {
            self.call_function(call, proto);
        } else if let Some(builtin) = self.known(call.callee).and_then(Value::as_builtin) {
            self.call_builtin(call, builtin);
        } else if let Some(targets) =
            call.profile.filter(|_| !self.is_generic()).and_then(CallProfile::targets)
        {
            self.call_targets(call, &targets);
        } else {
            self.call_unknown(call, true);
        }
    }

    /// Tells the closures in the profile from the intrinsics, and those from the rest.
    fn call_targets(&mut self, call: Call, targets: &[Target]) {
        let mut protos = Vec::new();
        let mut intrinsics = Vec::new();
        for target in targets {
            match *target {
                Target::Lua(proto) => protos.push(proto),
                Target::Builtin(builtin)
                    if builtin.intrinsic != Intrinsic::None || builtin.frameless.is_some() =>
                {
                    intrinsics.push(builtin)
                }
                Target::Builtin(_) | Target::Table | Target::Other => {}
            }
        }
        let has_tables = targets.iter().any(|target| matches!(target, Target::Table));
        let count = targets.len() - usize::from(has_tables && self.call_table(&call, targets.len() > 1));
        if !self.emit.is_reachable() {
            return;
        }
        if !protos.is_empty() {
            let (callee, other) = if protos.len() == count {
                (self.require_for(call.callee, tag::CLOSURE, Reason::Callee), None)
            } else {
                self.fork_on_type(call.callee, tag::CLOSURE)
            };
            self.call_closures(call.with_callee(callee), &protos);
            if !self.follow(other) {
                return;
            }
        }
        let has_rest = targets.is_empty() || protos.len() + intrinsics.len() < count;
        let callee =
            if has_rest { call.callee } else { self.require_for(call.callee, tag::BUILTIN, Reason::Callee) };
        let test =
            |builder: &mut Self, builtin: &'static Builtin| builder.is_identical(callee, builtin.into());
        self.dispatch(&intrinsics, (Reason::Callee, has_rest), test, |builder, builtin, _| {
            let callee = builder.constant(builtin);
            builder.call_builtin(call.with_callee(callee), builtin);
        });
        self.call_unknown(call, targets.is_empty());
    }

    /// Calls a table by its `__call`. The path goes on for other callees, if it `forks`. False if the profile
    /// does not allow that.
    fn call_table(&mut self, call: &Call, forks: bool) -> bool {
        let (ValueList::Static(arguments), Some(_)) = (&call.arguments, self.seen_handlers()) else {
            return false;
        };
        let (table, other) = self.require_or_fork(call.callee, tag::TABLE, forks);
        let arguments = ValueList::Static([table].into_iter().chain(arguments.iter().copied()).collect());
        let counts = self.heap.dialect().runtime.counts_extra_arguments;
        let flags = call.flags | if counts { flag::EXTRA_ARGUMENT } else { 0 };
        self.with_seen_handler([table; 2], Event::Call, &mut |builder, callee| {
            // Only a Lua function's frame gets its flags from here. The runtime counts the argument for any other.
            let (callee, other) =
                if counts { builder.fork_on_type(callee, tag::CLOSURE) } else { (callee, None) };
            builder.call(Call { callee, arguments: arguments.clone(), flags, profile: None, ..call.clone() });
            builder.follow(other);
            builder.call_unknown(Call { callee: table, profile: None, ..call.clone() }, false);
        });
        self.follow(other);
        true
    }

    /// Calls a closure, with a test for each of these functions that can be inlined.
    fn call_closures(&mut self, call: Call, protos: &[Proto]) {
        let is_worth_a_test = |&proto: &Proto| {
            protos.len() <= tuning::MAX_INLINED_TARGETS
                && (self.should_inline(&call, proto) || self.base_case_of(&call, proto).is_some())
        };
        let chosen: Vec<_> = protos.iter().copied().filter(is_worth_a_test).collect();
        let test = |builder: &mut Self, proto: Proto| match builder.heap.sole_closure(proto) {
            Some(sole) => builder.is_identical(call.callee, sole.into()),
            None => {
                let own = builder.emit.field_of(call.callee, places::PROTO);
                let expected = builder.heap.proto_constant(&mut builder.emit, proto);
                builder.emit.compare(Cond::Equal, own, expected)
            }
        };
        let has_rest = chosen.len() < protos.len();
        self.dispatch(&chosen, (Reason::Callee, has_rest), test, |builder, proto, proof| {
            let callee = match builder.heap.sole_closure(proto) {
                Some(sole) => builder.constant(sole),
                None => Val { proof: Some(proof), ..call.callee },
            };
            builder.call_function(call.with_callee(callee), proto);
        });
        self.call_lua(call, None);
    }

    /// Calls whatever the profile has not picked out, which is no closure unless `may_be_lua`.
    fn call_unknown(&mut self, call: Call, may_be_lua: bool) {
        if !self.emit.is_reachable() {
            return;
        }
        // A tail call of a Lua function must never become a nested one.
        if may_be_lua {
            let (callee, other) = self.fork_on_type(call.callee, tag::CLOSURE);
            self.call_lua(call.with_callee(callee), None);
            self.follow(other);
        }
        if call.is_tail {
            let reason = if may_be_lua { Reason::Done } else { Reason::Callee };
            self.require_for(call.callee, tag::FUNCTION & !tag::CLOSURE, reason);
        }
        self.call_through(Helper::CallValue, call);
    }

    fn call_builtin(&mut self, call: Call, builtin: &'static Builtin) {
        if builtin.intrinsic == Intrinsic::Yield {
            self.call_yield(call);
        } else if builtin.intrinsic == Intrinsic::Resume {
            self.call_through(Helper::Resume, call);
        } else if self.is_generic() || !self.intrinsic(&call, builtin) {
            // Only a call instruction records that a frameless form has declined.
            let has_declined = call.profile.is_none() || self.saw(seen::OTHER);
            match builtin.frameless {
                Some(_) if !has_declined && !self.heap.is_sampled() => self.call_frameless(builtin, &call),
                _ => self.call_through(Helper::CallValue, call),
            }
        }
    }

    fn call_yield(&mut self, call: Call) {
        // Growing the stack for its frame would materialise this one.
        let count = if let ValueList::Static(values) = &call.arguments { values.len() } else { 0 };
        self.state.reserve(call.func + (count + MIN_STACK) as u32);
        self.call_through(Helper::Yield, call);
    }

    fn call_function(&mut self, call: Call, proto: Proto) {
        match &call.arguments {
            ValueList::Static(arguments) if self.should_inline(&call, proto) => {
                self.inline(&call, proto, arguments.clone(), None);
            }
            _ => {
                self.inline_base_case(&call, proto);
                self.call_lua(call, Some(proto));
            }
        }
    }
}
