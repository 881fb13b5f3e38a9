//! The errors of the language's own operations.
//!
//! An operation that fails says only what it was asked to do, as a [`Fault`]. Which operand is to
//! blame, and the words for it, are decided here.

use crate::object::thread::FrameView;
use crate::object::value::tag;
use crate::{MAX_QUOTED, Throw, Value, Vm, debug};
use perilune_bytecode::naming::Name;
use perilune_bytecode::{ArithError, ArithOp};

/// An operation that cannot be done, with its operands.
#[derive(Clone, Copy)]
pub(crate) enum Fault {
    Index(Value),
    /// An `__index` or `__newindex` on the way cannot be indexed.
    Link(Value),
    Call(Value),
    Length(Value),
    Concatenate(Value, Value),
    Order(Value, Value),
    /// One of the operands is not a number.
    Arithmetic(ArithOp, Value, Value),
    /// Both are numbers, for which the operator has no result.
    Undefined(ArithError, Value, Value),
}

impl Fault {
    /// The operand to blame, if one alone is. Of two bad ones it is the first.
    fn culprit(self) -> Option<Value> {
        let (first_is_good, a, b) = match self {
            Self::Index(value) | Self::Link(value) | Self::Call(value) | Self::Length(value) => {
                return Some(value);
            }
            Self::Concatenate(a, b) => (a.is(tag::STRING | tag::NUMBER), a, b),
            Self::Arithmetic(_, a, b) => (a.is(tag::NUMBER), a, b),
            Self::Undefined(ArithError::NoIntegerRepresentation, a, b) => (a.to_integer().is_some(), a, b),
            Self::Order(..) | Self::Undefined(..) => return None,
        };
        Some(if first_is_good { b } else { a })
    }

    /// The operands as the instruction has them, if that is certain.
    fn operands(self) -> Option<[Value; 2]> {
        match self {
            Self::Index(value) | Self::Call(value) | Self::Length(value) => Some([value; 2]),
            Self::Order(a, b) | Self::Arithmetic(_, a, b) | Self::Undefined(_, a, b) => Some([a, b]),
            Self::Link(_) | Self::Concatenate(..) => None,
        }
    }

    /// The variable that held the culprit, told without the registers, which a compiled frame does not have.
    fn name_among_operands(self, frame: &FrameView) -> Option<Name> {
        debug::name_among(frame, self.operands()?, self.culprit()?)
    }

    /// Gives `add` the parts of the message. `variable` says where the culprit came from, or is empty.
    fn describe(self, vm: &Vm, variable: &[&[u8]], mut add: impl FnMut(&[&[u8]])) {
        let verb: &[u8] = match self {
            Self::Index(_) | Self::Link(_) => b"index",
            Self::Call(_) => b"call",
            Self::Length(_) => b"get length of",
            Self::Concatenate(..) => b"concatenate",
            Self::Arithmetic(op, ..) if op.is_bitwise() => b"perform bitwise operation on",
            Self::Arithmetic(..) => b"perform arithmetic on",
            Self::Order(a, b) => {
                return match (vm.type_name_of(a), vm.type_name_of(b)) {
                    (a, b) if a == b => add(&[b"attempt to compare two ", a, b" values"]),
                    (a, b) => add(&[b"attempt to compare ", a, b" with ", b]),
                };
            }
            Self::Undefined(ArithError::DivideByZero, ..) => return add(&[b"attempt to divide by zero"]),
            Self::Undefined(ArithError::ModuloByZero, ..) => return add(&[b"attempt to perform 'n%0'"]),
            Self::Undefined(ArithError::NoIntegerRepresentation, ..) => {
                add(&[b"number"]);
                add(variable);
                return add(&[b" has no integer representation"]);
            }
        };
        add(&[b"attempt to ", verb, b" a ", vm.type_name_of(self.culprit().into()), b" value"]);
        add(variable);
    }
}

impl Vm {
    /// Raises the error for a fault of the running function.
    #[cold]
    #[inline(never)]
    pub(crate) fn fault(&mut self, fault: Fault) -> Throw {
        if fault.operands().is_none() {
            self.materialize_frames(self.thread);
        }
        let (frame, is_compiled) = self.running_frame();
        let name = match fault {
            // What is called may be a metamethod or a hook, which no operand holds.
            Fault::Call(_) => debug::name_of_callee(&frame),
            _ if is_compiled => fault.name_among_operands(&frame),
            _ => fault.culprit().and_then(|culprit| self.operand_name(culprit)),
        };
        let variable = name.as_ref().map(|name| [b" (", name.kind.as_bytes(), b" '", &name.name, b"')"]);
        let mut text = debug::running_position(&frame);
        fault.describe(self, variable.as_ref().map_or(&[], |parts| parts), |parts| {
            for part in parts {
                text.extend_from_slice(&part[..part.len().min(MAX_QUOTED)]);
            }
        });
        self.throw_joined(&text, b"")
    }
}
