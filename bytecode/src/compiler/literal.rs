//! Values that are known while compiling.

use crate::number::Number;
use crate::prototype::Constant;
use crate::symbols::{Symbol, Symbols};

/// Two are equal only if nothing could tell them apart, so `1` is not `1.0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Literal {
    Nil,
    Bool(bool),
    Int(i64),
    /// The float's bits.
    Float(u64),
    String(Symbol),
}

impl From<Number> for Literal {
    fn from(number: Number) -> Self {
        match number {
            Number::Int(int) => Literal::Int(int),
            Number::Float(float) => Literal::Float(float.to_bits()),
        }
    }
}

impl Literal {
    pub fn is_truthy(self) -> bool {
        !matches!(self, Literal::Nil | Literal::Bool(false))
    }

    pub fn number(self) -> Option<Number> {
        match self {
            Literal::Int(int) => Some(Number::Int(int)),
            Literal::Float(bits) => Some(Number::Float(f64::from_bits(bits))),
            _ => None,
        }
    }

    /// A word that differs between any two literals of one type.
    pub fn bits(self) -> u64 {
        match self {
            Literal::Nil => 0,
            Literal::Bool(truth) => truth.into(),
            Literal::Int(int) => int as u64,
            Literal::Float(bits) => bits,
            Literal::String(symbol) => symbol.index() as u64,
        }
    }

    pub fn to_constant(self, symbols: &Symbols) -> Constant {
        match self {
            Literal::Nil => Constant::Nil,
            Literal::Bool(truth) => Constant::Bool(truth),
            Literal::Int(int) => Constant::Int(int),
            Literal::Float(bits) => Constant::Float(f64::from_bits(bits)),
            Literal::String(symbol) => Constant::String(symbols[symbol].clone()),
        }
    }
}
