//! Expressions as trees in an arena.
//!
//! # Lines
//!
//! Line hooks and error messages show the line of each instruction, so the rule for it is behaviour.
//! An operator is on the line of its sign, and a call on the line where its arguments start. Anything
//! else is evaluated only once its use is known, on the line of the last token that was read by then.
//! So in
//!
//! ```lua
//! x = t[1]
//!     + 2
//! ```
//!
//! `t[1]` is read on the second line. The parser [takes](Tree::take) each expression at that moment.

use std::mem;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};
use std::rc::Rc;

use super::error::{Error, Result};
use super::literal::Literal;
use crate::budget::Budget;
use crate::number::{self, ArithOp, Number};
use crate::symbols::Symbol;

pub type Register = u8;

/// A node of the [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id(NonZeroU32);

#[derive(Clone, Copy, Debug)]
pub enum Expr {
    Literal(Literal),
    Local(Register),
    Upvalue(u8),
    Vararg,
    /// A child of the function, which is compiled already.
    Closure(u32),
    /// A table constructor, whose code waits in the generator under this number.
    Fragment(u32),
    /// A value that has been computed into the first free register.
    Ready,
    Index {
        object: Id,
        key: Id,
    },
    /// With a method, `callee` is the object. The arguments are linked by [`Node::next`].
    Call {
        callee: Id,
        method: Option<Symbol>,
        arguments: Option<Id>,
    },
    Unary {
        op: Unary,
        operand: Id,
    },
    Binary {
        op: Binary,
        left: Id,
        right: Id,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Not,
    Length,
    Arith(ArithOp),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    /// `and` or `or`. If the truth of the left operand is `stops_on`, that operand is the result.
    Logical {
        stops_on: bool,
    },
    Compare(Comparison),
    Concat,
    Arith(ArithOp),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
}

#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub expr: Expr,
    /// The line of the node's own operation, or [`UNSETTLED`].
    pub line: u32,
    /// The line on which its value is put where it is wanted.
    pub taken: u32,
    /// The argument after it.
    pub next: Option<Id>,
    /// It is as if in parentheses: one value, which is read at once and cannot be assigned to.
    pub is_sealed: bool,
}

/// For a node that is on the line where it is first taken or sealed.
pub const UNSETTLED: u32 = 0;

impl Node {
    pub fn literal(&self) -> Option<Literal> {
        if let Expr::Literal(literal) = self.expr { Some(literal) } else { None }
    }

    /// An upvalue that is indexed is read only after its key, and with most keys not at all.
    pub fn unread_upvalue(&self) -> Option<u8> {
        if let (Expr::Upvalue(index), false) = (self.expr, self.is_sealed) { Some(index) } else { None }
    }

    pub fn is_assignable(&self) -> bool {
        !self.is_sealed && matches!(self.expr, Expr::Local(_) | Expr::Upvalue(_) | Expr::Index { .. })
    }

    pub fn is_call(&self) -> bool {
        !self.is_sealed && matches!(self.expr, Expr::Call { .. })
    }

    /// Whether it gives any number of values at the end of a list.
    pub fn is_multiple(&self) -> bool {
        !self.is_sealed && matches!(self.expr, Expr::Call { .. } | Expr::Vararg)
    }
}

/// The nodes of the expressions that are being read.
///
/// A function's body or a constructor interrupts the expression around it. That one's nodes then lie
/// under a *floor*, and those above are dropped again and again.
pub struct Tree {
    nodes: Vec<Node>,
    floor: usize,
    budget: Rc<Budget>,
}

/// The floor of an expression that is interrupted.
pub struct Floor(usize);

impl Tree {
    pub fn new(budget: &Rc<Budget>) -> Self {
        Tree { nodes: Vec::new(), floor: 0, budget: budget.clone() }
    }

    /// Whether no node is above the floor.
    pub fn is_empty(&self) -> bool {
        self.nodes.len() == self.floor
    }

    /// Drops the nodes above the floor.
    pub fn clear(&mut self) {
        self.nodes.truncate(self.floor);
    }

    pub fn suspend(&mut self) -> Floor {
        Floor(mem::replace(&mut self.floor, self.nodes.len()))
    }

    pub fn resume(&mut self, floor: Floor) {
        self.clear();
        self.floor = floor.0;
    }

    #[inline]
    pub fn add(&mut self, expr: Expr, line: u32) -> Result<Id> {
        self.budget.push(&mut self.nodes, Node { expr, line, taken: line, next: None, is_sealed: false })?;
        u32::try_from(self.nodes.len())
            .ok()
            .and_then(NonZeroU32::new)
            .map(Id)
            .ok_or_else(|| Error::Memory.into())
    }

    /// Notes that the use of a value became known on `line`.
    #[inline]
    pub fn take(&mut self, id: Id, line: u32) -> Id {
        let node = &mut self[id];
        node.taken = line;
        if node.line == UNSETTLED {
            node.line = line;
        }
        id
    }

    /// See [`Node::is_sealed`].
    #[inline]
    pub fn seal(&mut self, id: Id, line: u32) -> Id {
        self[id].is_sealed = true;
        self.take(id, line)
    }

    /// If it is a literal, which can be loaded at any time, moves it to `line`.
    #[inline]
    pub fn postpone(&mut self, id: Id, line: u32) {
        if self[id].literal().is_some() {
            self[id].taken = line;
        }
    }

    /// `object[key]`, which ends on `line`. `object` has been taken.
    #[inline]
    pub fn entry(&mut self, object: Id, key: Id, line: u32) -> Result<Id> {
        if self[object].unread_upvalue().is_some() {
            self[object].line = line;
        }
        self.add(Expr::Index { object, key }, UNSETTLED)
    }

    /// Likewise for `object.name`.
    #[inline]
    pub fn field(&mut self, object: Id, name: Symbol, line: u32) -> Result<Id> {
        let key = self.add(Expr::Literal(Literal::String(name)), line)?;
        self.entry(object, key, line)
    }

    /// An operation whose sign is on `line`, and which ends on `end`.
    pub fn unary(&mut self, op: Unary, operand: Id, line: u32, end: u32) -> Result<Id> {
        let folded = self[operand].literal().and_then(|literal| match op {
            Unary::Not => Some(Literal::Bool(!literal.is_truthy())),
            Unary::Length => None,
            Unary::Arith(op) => fold(op, literal, literal),
        });
        self.take(operand, end);
        let line = if op == Unary::Not { end } else { line };
        self.add(folded.map_or(Expr::Unary { op, operand }, Expr::Literal), line)
    }

    /// Likewise. `left` has been taken.
    pub fn binary(&mut self, op: Binary, left: Id, right: Id, line: u32, end: u32) -> Result<Id> {
        self.seal(right, end);
        let line = match (op, self[left].literal(), self[right].expr) {
            (Binary::Logical { stops_on }, Some(first), _) if first.is_truthy() != stops_on => {
                return Ok(right);
            }
            (Binary::Arith(op), Some(first), Expr::Literal(second)) => match fold(op, first, second) {
                Some(result) => return self.add(Expr::Literal(result), line),
                None => line,
            },
            (Binary::Compare(_), ..) => end,
            // A run of `..` is one operation, at its last sign.
            (Binary::Concat, _, Expr::Binary { op: Binary::Concat, .. }) => self[right].line,
            _ => line,
        };
        self.add(Expr::Binary { op, left, right }, line)
    }
}

/// The result of arithmetic on two numbers, unless it is an error, or a NaN or a float zero. Those have
/// signs that a constant might not keep in another implementation that loads the chunk.
fn fold(op: ArithOp, a: Literal, b: Literal) -> Option<Literal> {
    let (a, b) = (a.number()?, b.number()?);
    let divides = matches!(op, ArithOp::Div | ArithOp::IDiv | ArithOp::Mod);
    match number::arith(op, a, b).ok()? {
        _ if divides && b.to_float() == 0.0 => None,
        Number::Float(float) if float.is_nan() || float == 0.0 => None,
        result => Some(result.into()),
    }
}

impl Index<Id> for Tree {
    type Output = Node;

    #[inline]
    fn index(&self, id: Id) -> &Node {
        &self.nodes[id.0.get() as usize - 1]
    }
}

impl IndexMut<Id> for Tree {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut Node {
        &mut self.nodes[id.0.get() as usize - 1]
    }
}
