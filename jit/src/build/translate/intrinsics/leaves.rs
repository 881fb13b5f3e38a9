//! Direct typed calls of the built-ins that are declared by a leaf function.

use super::{Arguments, Outcome};
use crate::build::emit::{Emitter, Val};
use crate::build::translate::Builder;
use crate::ir::{Helper, Id};
use perilune_vm::leaf::{Effects, Leaf, LeafType, Parameter};
use perilune_vm::value::tag;

/// The tags that a parameter takes without a conversion that only the general entry makes.
fn accepted_tags(kind: LeafType) -> u32 {
    match kind {
        LeafType::Boolean => tag::BOOL,
        LeafType::Integer | LeafType::Float => tag::NUMBER,
        LeafType::String => tag::STRING,
    }
}

/// Whether a parameter's default stands for its argument.
fn is_defaulted(arguments: &Arguments, index: usize, parameter: &Parameter) -> bool {
    parameter.default.is_some() && (index >= arguments.values.len() || arguments.is(index, tag::NIL))
}

impl Builder<'_> {
    pub(super) fn call_leaf(&mut self, arguments: &Arguments, leaf: &'static Leaf) -> Outcome {
        let fits = |(index, parameter): (usize, &Parameter)| {
            is_defaulted(arguments, index, parameter) || arguments.is(index, accepted_tags(parameter.kind))
        };
        if !leaf.parameters.iter().enumerate().all(fits) {
            return Outcome::Declined;
        }
        let parameters = leaf.parameters.iter().enumerate();
        let operands: Vec<_> =
            parameters.map(|(index, parameter)| self.leaf_operand(arguments, index, parameter)).collect();
        let result = match leaf.effects {
            Effects::Pure | Effects::Reads => self.call_helper(Helper::Leaf(leaf), &operands),
            Effects::Allocates => self.try_helper(Helper::Leaf(leaf), &operands),
        };
        leaf_result(&mut self.emit, leaf.result, result).into()
    }

    /// One argument, guarded and unboxed.
    fn leaf_operand(&mut self, arguments: &Arguments, index: usize, parameter: &Parameter) -> Id {
        let given = (index < arguments.values.len()).then(|| self.take(arguments, index));
        let value = match (given, parameter.default) {
            (_, Some(default)) if is_defaulted(arguments, index, parameter) => self.constant(default()),
            (Some(given), _) => given,
            (None, _) => unreachable!("a required argument is there"),
        };
        match parameter.kind {
            LeafType::Integer => self.number_to_integer(value),
            LeafType::Float => self.emit.number_to_float(value),
            LeafType::Boolean | LeafType::String => value.bits,
        }
    }
}

fn leaf_result(emit: &mut Emitter, kind: LeafType, bits: Id) -> Val {
    match kind {
        LeafType::Boolean => {
            let is_true = emit.differs(bits, 0);
            emit.boolean(is_true)
        }
        LeafType::Integer => emit.int(bits),
        LeafType::Float => emit.float(bits),
        LeafType::String => emit.typed(tag::STRING, bits),
    }
}
