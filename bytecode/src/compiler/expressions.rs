//! The grammar of expressions.

use super::Compiler;
use super::emit::count_operand;
use super::fault::{Fault, Limit, Result};
use super::operators::{Binary, UNARY_POWER};
use super::symbols::Symbol;
use super::token::{Kind, Literal};
use super::value::{Expr, Value};
use crate::instruction::{Instruction, MAX_BYTE, Op};

/// How many list items of a constructor wait in registers before they are stored.
const ITEMS_PER_BATCH: usize = 50;

/// A table constructor in progress.
struct Constructor {
    register: usize,
    fields: usize,
    /// The list items already in the table.
    stored: usize,
    /// The latest list item, held back because the last one may have several values.
    held: Option<Expr>,
}

impl Constructor {
    /// `stored`, divided between a `C` and an `ExtraArg`.
    fn split_stored(&self) -> (usize, usize) {
        (self.stored % (MAX_BYTE + 1), self.stored / (MAX_BYTE + 1))
    }
}

impl Compiler<'_> {
    #[inline]
    pub fn expression(&mut self) -> Result<Expr> {
        self.operation(0)
    }

    /// Pushes all expressions of a list but the last, and gives that one and their number.
    pub fn expression_list(&mut self) -> Result<(Expr, usize)> {
        let (mut last, mut count) = (self.expression()?, 1);
        while self.accept(Kind::Comma)? {
            self.push(&mut last)?;
            last = self.expression()?;
            count += 1;
        }
        Ok((last, count))
    }

    /// Pushes the last expression of a list that starts at `first`, and gives the number of
    /// values, or `None` if it varies.
    pub fn finish_list(&mut self, first: usize, last: &mut Expr) -> Result<Option<usize>> {
        if last.is_multiple() {
            self.spread(last, None)?;
            return Ok(None);
        }
        Ok(Some(self.push(last)? + 1 - first))
    }

    /// An expression whose operators all bind tighter than `floor`.
    fn operation(&mut self, floor: u8) -> Result<Expr> {
        self.descend()?;
        let mut left = match self.token.kind {
            Kind::Not | Kind::Minus | Kind::Tilde | Kind::Hash => self.unary_operation(),
            Kind::OpenBrace => self.constructor(),
            Kind::Function => self.advance().and_then(|()| self.function_body(false, self.lexer.line)),
            Kind::Name | Kind::OpenParen => self.suffixed(),
            _ => self.atom(),
        }?;
        while let Some((operator, left_power, right_power)) = Binary::from_token(self.token.kind)
            && left_power > floor
        {
            let line = self.lexer.line;
            self.advance()?;
            self.before_right(operator, &mut left)?;
            let mut right = self.operation(right_power)?;
            self.binary(operator, &mut left, &mut right, line)?;
        }
        self.nesting -= 1;
        Ok(left)
    }

    fn unary_operation(&mut self) -> Result<Expr> {
        let (operator, line) = (self.token.kind, self.lexer.line);
        self.advance()?;
        let mut operand = self.operation(UNARY_POWER)?;
        self.unary(operator, &mut operand, line)?;
        Ok(operand)
    }

    /// An expression of one token, other than a name.
    fn atom(&mut self) -> Result<Expr> {
        let value = match self.token.kind {
            Kind::Number | Kind::String | Kind::Nil => Value::Literal(self.token.value),
            Kind::True => Value::Literal(Literal::Bool(true)),
            Kind::False => Value::Literal(Literal::Bool(false)),
            Kind::Ellipsis if self.function.proto.is_vararg => {
                self.emit(Instruction::abc(Op::Vararg, 0, 0, 1))?;
                Value::Varargs(self.pc() - 1)
            }
            Kind::Ellipsis => return Err(Fault::VarargsNotHere),
            _ => return Err(Fault::NotAnExpression),
        };
        self.advance()?;
        Ok(value.into())
    }

    pub fn variable(&mut self) -> Result<Expr> {
        let name = self.expect_name()?;
        match self.resolve(name)? {
            Some(variable) => Ok(variable.into()),
            None => self.global(name),
        }
    }

    fn global(&mut self, name: Symbol) -> Result<Expr> {
        let mut table = Expr::from(self.resolve(self.env)?.expect("_ENV is always in scope"));
        self.prepare_table(&mut table)?;
        self.index(&mut table, Literal::String(name).into())?;
        Ok(table)
    }

    /// A name or parenthesised expression, with any indexing and calls after it.
    pub fn suffixed(&mut self) -> Result<Expr> {
        let mut expr = match self.token.kind {
            Kind::Name => self.variable(),
            Kind::OpenParen => self.parenthesised(),
            _ => Err(Fault::NotAnExpression),
        }?;
        loop {
            match self.token.kind {
                Kind::Dot => self.field(&mut expr),
                Kind::OpenBracket => self.subscript(&mut expr),
                Kind::Colon => self.method(&mut expr).and_then(|callee| self.call(callee, &mut expr)),
                Kind::OpenParen | Kind::String | Kind::OpenBrace => {
                    self.push(&mut expr).and_then(|callee| self.call(callee, &mut expr))
                }
                _ => return Ok(expr),
            }?;
        }
    }

    fn parenthesised(&mut self) -> Result<Expr> {
        let line = self.lexer.line;
        self.advance()?;
        let mut inner = self.expression()?;
        self.expect_closer(Kind::CloseParen, Kind::OpenParen, line)?;
        self.read(&mut inner)?;
        Ok(inner)
    }

    /// `.name`, or `:name` in a function statement.
    pub fn field(&mut self, table: &mut Expr) -> Result {
        self.prepare_table(table)?;
        self.advance()?;
        let name = self.expect_name()?;
        self.index(table, Literal::String(name).into())
    }

    fn subscript(&mut self, table: &mut Expr) -> Result {
        self.prepare_table(table)?;
        let key = self.bracketed_key()?;
        self.index(table, key)
    }

    fn bracketed_key(&mut self) -> Result<Expr> {
        self.advance()?;
        let mut key = self.expression()?;
        self.read(&mut key)?;
        // No jump may be left open, or it would pass over the loading of an upvalue table.
        if key.has_exits() || matches!(key.value, Value::Comparison(_)) {
            self.push(&mut key)?;
        }
        self.expect(Kind::CloseBracket)?;
        Ok(key)
    }

    /// `:name`. Pushes the method and the object, and gives the method's register.
    fn method(&mut self, object: &mut Expr) -> Result<usize> {
        self.advance()?;
        let mut name = Literal::String(self.expect_name()?).into();
        let object = self.in_register(object)?;
        self.release(object);
        let callee = self.allocate(2)?;
        let (c, k) = self.in_either(&mut name)?;
        self.consume(&name);
        self.emit(Instruction::abck(Op::Method, callee, object, c, k))?;
        Ok(callee)
    }

    /// The arguments of a call of the function in register `callee`.
    fn call(&mut self, callee: usize, result: &mut Expr) -> Result {
        let line = self.lexer.line;
        let last = match self.token.kind {
            Kind::OpenParen => self.arguments(line),
            Kind::OpenBrace => self.constructor().map(Some),
            Kind::String => self.atom().map(Some),
            _ => Err(Fault::NoArguments),
        }?;
        let count = match last {
            Some(mut last) => self.finish_list(callee + 1, &mut last)?,
            None => Some(self.function.top - callee - 1),
        };
        *result = Value::Call(self.pc()).into();
        self.function.top = callee + 1;
        self.emit_at(line, Instruction::abc(Op::Call, callee, count_operand(count), count_operand(Some(1))))
    }

    /// Pushes all arguments in parentheses but the last.
    fn arguments(&mut self, line: u32) -> Result<Option<Expr>> {
        self.advance()?;
        let last = if self.token.kind == Kind::CloseParen { None } else { Some(self.expression_list()?.0) };
        self.expect_closer(Kind::CloseParen, Kind::OpenParen, line)?;
        Ok(last)
    }

    fn constructor(&mut self) -> Result<Expr> {
        let (line, start) = (self.lexer.line, self.pc());
        let mut table = self.open_constructor()?;
        while self.token.kind != Kind::CloseBrace {
            self.push_held_item(&mut table)?;
            let kind = self.token.kind;
            if kind == Kind::OpenBracket || (kind == Kind::Name && self.peek()? == Kind::Assign) {
                self.keyed_field(&mut table)?;
            } else {
                table.held = Some(self.expression()?);
            }
            if !self.accept(Kind::Comma)? && !self.accept(Kind::Semicolon)? {
                break;
            }
        }
        self.expect_closer(Kind::CloseBrace, Kind::OpenBrace, line)?;
        self.close_constructor(&mut table, start)
    }

    fn open_constructor(&mut self) -> Result<Constructor> {
        self.emit(Instruction::abc(Op::NewTable, 0, 0, 0))?;
        self.emit(Instruction::extra_arg(0))?;
        let register = self.allocate(1)?;
        self.advance()?;
        Ok(Constructor { register, fields: 0, stored: 0, held: None })
    }

    fn keyed_field(&mut self, table: &mut Constructor) -> Result {
        let top = self.function.top;
        let key = match self.token.kind {
            Kind::Name => self.expect_name().map(|name| Literal::String(name).into()),
            _ => self.bracketed_key(),
        }?;
        self.expect(Kind::Assign)?;
        let mut element = Value::Register(table.register).into();
        self.index(&mut element, key)?;
        let mut value = self.expression()?;
        self.store(element.value, &mut value)?;
        self.function.top = top;
        table.fields += 1;
        Ok(())
    }

    fn push_held_item(&mut self, table: &mut Constructor) -> Result {
        if let Some(mut item) = table.held.take()
            && self.push(&mut item)? - table.register == ITEMS_PER_BATCH
        {
            self.store_items(table, false)?;
        }
        Ok(())
    }

    /// Stores the items above the table. If `open`, the last stands for any number of values.
    fn store_items(&mut self, table: &mut Constructor, open: bool) -> Result {
        let count = self.function.top - table.register - 1;
        let (low, high) = table.split_stored();
        self.emit(Instruction::abck(
            Op::SetList,
            table.register,
            if open { 0 } else { count },
            low,
            high > 0,
        ))?;
        if high > 0 {
            self.emit(Instruction::extra_arg(high))?;
        }
        table.stored += count - usize::from(open);
        self.function.top = table.register + 1;
        Ok(())
    }

    /// Stores the remaining items and gives the `NewTable` at `start` the final sizes.
    fn close_constructor(&mut self, table: &mut Constructor, start: usize) -> Result<Expr> {
        let open = match table.held.take() {
            Some(mut last) => self.finish_list(table.register, &mut last)?.is_none(),
            None => false,
        };
        if self.function.top > table.register + 1 {
            self.store_items(table, open)?;
        }
        let field_bits = if table.fields == 0 { 0 } else { table.fields.next_power_of_two().ilog2() + 1 };
        let (low, high) = table.split_stored();
        *self.code(start) =
            Instruction::abck(Op::NewTable, table.register, field_bits as usize, low, high > 0);
        *self.code(start + 1) = Instruction::extra_arg(high);
        Ok(Value::Register(table.register).into())
    }

    /// The parameters and body of a function defined on `line`. Pushes the closure.
    pub fn function_body(&mut self, is_method: bool, line: u32) -> Result<Expr> {
        Limit::Functions.admit(self.function.proto.children.len())?;
        self.open_function(line)?;
        self.parameters(is_method)?;
        self.statements()?;
        self.function.proto.last_line_defined = self.lexer.line;
        self.expect_closer(Kind::End, Kind::Function, line)?;
        self.closure()
    }

    fn closure(&mut self) -> Result<Expr> {
        let child = self.close_function()?;
        let (register, index) = (self.allocate(1)?, self.function.proto.children.len());
        self.budget.push(&mut self.function.proto.children, child)?;
        self.emit(Instruction::abx(Op::Closure, register, index))?;
        Ok(Value::Register(register).into())
    }

    fn parameters(&mut self, is_method: bool) -> Result {
        self.expect(Kind::OpenParen)?;
        if is_method {
            let name = self.lexer.symbols.intern(b"self")?;
            self.declare(name)?;
        }
        let mut is_vararg = false;
        let mut more = self.token.kind != Kind::CloseParen;
        while more {
            is_vararg = self.accept(Kind::Ellipsis)?;
            if !is_vararg {
                self.require(Kind::Name).map_err(|_| Fault::NoParameter)?;
                let name = self.expect_name()?;
                self.declare(name)?;
            }
            more = !is_vararg && self.accept(Kind::Comma)?;
        }
        let count = self.variables.len() - self.function.first_variable;
        self.activate(count)?;
        self.allocate(count)?;
        self.function.proto.param_count = count as u8;
        if is_vararg {
            self.accept_varargs()?;
        }
        self.expect(Kind::CloseParen)
    }
}
