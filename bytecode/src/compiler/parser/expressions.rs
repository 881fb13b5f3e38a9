//! Expressions, into trees.

use super::Parser;
use crate::compiler::error::{Error, Result};
use crate::compiler::lexer::Token;
use crate::compiler::literal::Literal;
use crate::compiler::tree::{Binary, Comparison, Expr, Id, UNSETTLED, Unary};
use crate::number::ArithOp;
use crate::symbols::Symbol;

/// How tightly operators bind, by the manual's section 3.4.8.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    None,
    Or,
    And,
    Comparison,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Concat,
    Sum,
    Product,
    Unary,
    Power,
}

impl Precedence {
    /// The tightest operators that end the right operand of an operator of this precedence.
    fn to_the_right(self) -> Precedence {
        match self {
            Precedence::Concat => Precedence::Shift,
            Precedence::Power => Precedence::Unary,
            left_associative => left_associative,
        }
    }
}

#[inline]
fn binary_operator(token: Token) -> Option<(Binary, Precedence)> {
    let compare = |op| (Binary::Compare(op), Precedence::Comparison);
    Some(match token {
        Token::Or => (Binary::Logical { stops_on: true }, Precedence::Or),
        Token::And => (Binary::Logical { stops_on: false }, Precedence::And),
        Token::Equal => compare(Comparison::Equal),
        Token::NotEqual => compare(Comparison::NotEqual),
        Token::Less => compare(Comparison::Less),
        Token::LessEqual => compare(Comparison::LessEqual),
        Token::Greater => compare(Comparison::Greater),
        Token::GreaterEqual => compare(Comparison::GreaterEqual),
        Token::Bar => (Binary::Arith(ArithOp::BOr), Precedence::BitOr),
        Token::Tilde => (Binary::Arith(ArithOp::BXor), Precedence::BitXor),
        Token::Ampersand => (Binary::Arith(ArithOp::BAnd), Precedence::BitAnd),
        Token::ShiftLeft => (Binary::Arith(ArithOp::Shl), Precedence::Shift),
        Token::ShiftRight => (Binary::Arith(ArithOp::Shr), Precedence::Shift),
        Token::Concat => (Binary::Concat, Precedence::Concat),
        Token::Plus => (Binary::Arith(ArithOp::Add), Precedence::Sum),
        Token::Minus => (Binary::Arith(ArithOp::Sub), Precedence::Sum),
        Token::Star => (Binary::Arith(ArithOp::Mul), Precedence::Product),
        Token::Slash => (Binary::Arith(ArithOp::Div), Precedence::Product),
        Token::DoubleSlash => (Binary::Arith(ArithOp::IDiv), Precedence::Product),
        Token::Percent => (Binary::Arith(ArithOp::Mod), Precedence::Product),
        Token::Caret => (Binary::Arith(ArithOp::Pow), Precedence::Power),
        _ => return None,
    })
}

impl Parser<'_> {
    /// An expression that is no part of another. The tree before it must have been compiled, and is dropped.
    #[inline]
    pub(super) fn root_expression(&mut self) -> Result<Id> {
        self.generator.tree.clear();
        self.expression(Precedence::None)
    }

    /// Likewise for one whose first token, a name, has been consumed.
    pub(super) fn root_expression_from(&mut self, name: Symbol) -> Result<Id> {
        self.generator.tree.clear();
        self.nested(|parser| {
            let variable = parser.variable(name)?;
            let operand = parser.suffixes(variable)?;
            parser.operations(operand, Precedence::None)
        })
    }

    /// Pushes all but the last of one or more expressions. Gives their number and the last, taken.
    pub(super) fn value_list(&mut self) -> Result<(usize, Id)> {
        let mut count = 1;
        loop {
            let value = self.root_expression()?;
            let goes_on = self.accept(Token::Comma)?;
            self.take(value);
            if !goes_on {
                return Ok((count, value));
            }
            self.generator.push(value)?;
            count += 1;
        }
    }

    /// An expression whose operators all bind tighter than `floor`.
    fn expression(&mut self, floor: Precedence) -> Result<Id> {
        self.nested(|parser| {
            let operand = parser.operand()?;
            parser.operations(operand, floor)
        })
    }

    #[inline(always)]
    fn operations(&mut self, left: Id, floor: Precedence) -> Result<Id> {
        if binary_operator(self.token()).is_some() { self.operations_after(left, floor) } else { Ok(left) }
    }

    fn operations_after(&mut self, mut left: Id, floor: Precedence) -> Result<Id> {
        while let Some((op, precedence)) = binary_operator(self.token()).filter(|found| found.1 > floor) {
            self.advance()?;
            let line = self.line;
            self.take(left);
            let right = self.expression(precedence.to_the_right())?;
            left = self.generator.tree.binary(op, left, right, line, self.line)?;
        }
        Ok(left)
    }

    #[inline]
    fn operand(&mut self) -> Result<Id> {
        match self.token() {
            Token::Number | Token::String => self.literal(self.lexer.value()),
            Token::Nil => self.literal(Literal::Nil),
            Token::True => self.literal(Literal::Bool(true)),
            Token::False => self.literal(Literal::Bool(false)),
            Token::Not => self.unary(Unary::Not),
            Token::Hash => self.unary(Unary::Length),
            Token::Minus => self.unary(Unary::Arith(ArithOp::Unm)),
            Token::Tilde => self.unary(Unary::Arith(ArithOp::BNot)),
            Token::OpenBrace => self.constructor(),
            Token::Function => self.function_expression(),
            Token::Ellipsis => self.varargs(),
            _ => {
                let (start, _) = self.prefix()?;
                self.suffixes(start)
            }
        }
    }

    #[inline]
    fn literal(&mut self, value: Literal) -> Result<Id> {
        self.advance()?;
        self.generator.tree.add(Expr::Literal(value), self.line)
    }

    fn unary(&mut self, op: Unary) -> Result<Id> {
        self.advance()?;
        let line = self.line;
        let operand = self.expression(Precedence::Unary)?;
        self.generator.tree.unary(op, operand, line, self.line)
    }

    fn varargs(&mut self) -> Result<Id> {
        if !self.generator.is_vararg() {
            return Err(Error::Near("cannot use '...' outside a vararg function").into());
        }
        let id = self.generator.tree.add(Expr::Vararg, self.line)?;
        self.advance().map(|()| id)
    }

    /// What suffixes can follow: a name, which is given too, or an expression in parentheses.
    #[inline]
    pub(super) fn prefix(&mut self) -> Result<(Id, Option<Symbol>)> {
        match self.token() {
            Token::Name => {
                let name = self.name()?;
                Ok((self.variable(name)?, Some(name)))
            }
            Token::OpenParen => {
                let opener = self.open()?;
                let inner = self.expression(Precedence::None)?;
                self.close(opener, Token::CloseParen)?;
                Ok((self.generator.tree.seal(inner, self.line), None))
            }
            _ => Err(Error::Near("unexpected symbol").into()),
        }
    }

    #[inline]
    pub(super) fn variable(&mut self, name: Symbol) -> Result<Id> {
        match self.resolver.resolve(name)? {
            Some(variable) => self.generator.tree.add(variable, UNSETTLED),
            None => self.global(name),
        }
    }

    #[inline]
    pub(super) fn suffixes(&mut self, mut object: Id) -> Result<Id> {
        loop {
            object = match self.token() {
                Token::Dot => self.field(object)?,
                Token::OpenBracket => self.index(object)?,
                Token::OpenParen | Token::OpenBrace | Token::String => self.call(object, None)?,
                Token::Colon => {
                    self.advance()?;
                    let method = self.name()?;
                    self.call(object, Some(method))?
                }
                _ => return Ok(object),
            };
        }
    }

    /// A `.` or `:`, and a name.
    pub(super) fn field(&mut self, object: Id) -> Result<Id> {
        self.take(object);
        self.advance()?;
        let name = self.name()?;
        self.generator.tree.field(object, name, self.line)
    }

    fn index(&mut self, object: Id) -> Result<Id> {
        self.take(object);
        let key = self.bracketed_key()?;
        self.generator.tree.entry(object, key, self.line)
    }

    pub(super) fn bracketed_key(&mut self) -> Result<Id> {
        self.advance()?;
        let key = self.expression(Precedence::None)?;
        self.generator.tree.seal(key, self.line);
        self.expect(Token::CloseBracket)?;
        self.generator.tree.postpone(key, self.line);
        Ok(key)
    }

    fn call(&mut self, callee: Id, method: Option<Symbol>) -> Result<Id> {
        self.take(callee);
        let line = self.lexer.line();
        let outer = self.pending;
        self.hold_registers(1 + usize::from(method.is_some()))?;
        let arguments = match self.token() {
            Token::OpenParen => self.argument_list()?,
            Token::OpenBrace => Some(self.constructor()?),
            Token::String => Some(self.literal(self.lexer.value())?),
            _ => return Err(Error::Near("function arguments expected").into()),
        };
        self.pending = outer;
        self.generator.tree.add(Expr::Call { callee, method, arguments }, line)
    }

    /// Gives the first argument.
    fn argument_list(&mut self) -> Result<Option<Id>> {
        let opener = self.open()?;
        if self.accept(Token::CloseParen)? {
            return Ok(None);
        }
        let first = self.expression(Precedence::None)?;
        let mut last = first;
        while self.accept(Token::Comma)? {
            self.take(last);
            self.hold_registers(1)?;
            let next = self.expression(Precedence::None)?;
            self.generator.tree[last].next = Some(next);
            last = next;
        }
        self.close(opener, Token::CloseParen)?;
        self.take(last);
        Ok(Some(first))
    }

    fn hold_registers(&mut self, count: usize) -> Result {
        self.pending += count;
        self.generator.check_room(self.pending)
    }
}
