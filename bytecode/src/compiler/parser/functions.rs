//! Functions, and the chunk, which is one.

use std::sync::Arc;

use super::{Opener, Parser};
use crate::compiler::error::{Error, Result};
use crate::compiler::generator::Outer;
use crate::compiler::lexer::Token;
use crate::compiler::resolver::{Attribute, Block};
use crate::compiler::tree::{Expr, Id};
use crate::prototype::Prototype;

/// A function that is being read.
struct OpenFunction {
    line: u32,
    body: Block,
    outer: Outer,
}

impl Parser<'_> {
    pub fn chunk(&mut self) -> Result<Arc<Prototype>> {
        let environment = self.lexer.intern("_ENV")?;
        self.environment = Some(environment);
        if self.dialect.syntax.declares_globals {
            self.global_word = Some(self.lexer.intern("global")?);
        }
        let host = self.resolver.begin_block();
        self.resolver.declare(environment)?;
        self.resolver.activate(1, 0)?;
        let main = self.begin_function(0)?;
        // It is the first upvalue even if the chunk has no use for it.
        self.resolver.resolve(environment)?;
        self.generator.parameters(0, true, self.line)?;
        self.advance()?;
        self.statements(main.body)?;
        if self.token() != Token::Eof {
            return Err(Error::Expected(Token::Eof).into());
        }
        self.lexer.close();
        let proto = self.end_function(main, 0)?;
        self.resolver.end_host(host);
        Ok(proto)
    }

    pub(super) fn function_expression(&mut self) -> Result<Id> {
        self.advance()?;
        self.closure(self.lexer.line(), false)
    }

    /// `local function`, after `local`.
    pub(super) fn local_function(&mut self) -> Result {
        self.advance()?;
        let name = self.name()?;
        self.resolver.declare(name)?;
        // Its body sees it, but a debugger only once the one instruction that makes it has run.
        self.resolver.activate(1, self.generator.pc() + 1)?;
        let closure = self.closure(self.lexer.line(), false)?;
        self.generator.push(closure).map(drop)
    }

    /// `function a.b.c:d() ... end`.
    pub(super) fn function_statement(&mut self) -> Result {
        let opener = self.open()?;
        let name = self.name()?;
        let variable = self.variable(name)?;
        let mut target = variable;
        let mut is_method = false;
        while !is_method && matches!(self.token(), Token::Dot | Token::Colon) {
            is_method = self.token() == Token::Colon;
            target = self.field(target)?;
        }
        let checks_first = self.dialect.syntax.checks_name_before_body;
        if target == variable && checks_first {
            self.resolver.check_assignable(name)?;
        }
        let closure = self.closure(opener.line, is_method)?;
        if target == variable && !checks_first {
            self.resolver.check_assignable(name)?;
        }
        let place = self.generator.place(target)?;
        self.generator.tree.take(closure, opener.line);
        self.generator.store(place, closure)
    }

    /// The parameters and the body of a function that is defined on `line`.
    pub(super) fn closure(&mut self, line: u32, is_method: bool) -> Result<Id> {
        let child = self.interrupting(|parser| {
            let function = parser.begin_function(line)?;
            parser.parameters(is_method)?;
            parser.statements(function.body)?;
            parser.close(Opener { token: Token::Function, line }, Token::End)?;
            parser.end_function(function, parser.line)
        })?;
        let number = self.generator.adopt(child)?;
        self.generator.tree.add(Expr::Closure(number), self.line)
    }

    fn parameters(&mut self, is_method: bool) -> Result {
        self.expect(Token::OpenParen)?;
        let mut count = 0;
        if is_method {
            self.declare_implicit("self")?;
            count += 1;
        }
        let mut is_vararg = false;
        let mut goes_on = self.token() != Token::CloseParen;
        while goes_on {
            is_vararg = self.accept(Token::Ellipsis)?;
            if is_vararg {
                break;
            }
            if self.token() != Token::Name {
                return Err(Error::Near("<name> or '...' expected").into());
            }
            self.declare_name()?;
            count += 1;
            goes_on = self.accept(Token::Comma)?;
        }
        let has_vararg_register = is_vararg && self.dialect.has_vararg_tables;
        let has_table_name = has_vararg_register && self.declare_vararg_table()?;
        self.resolver.activate(count, 0)?;
        self.generator.parameters(count, is_vararg, self.line)?;
        if has_vararg_register {
            self.resolver.activate(1, self.generator.pc())?;
            self.generator.reserve_vararg_register(has_table_name)?;
        }
        self.expect(Token::CloseParen)
    }

    /// Declares the variable after `...`, and says whether the text names it.
    fn declare_vararg_table(&mut self) -> Result<bool> {
        let is_named = self.token() == Token::Name;
        if is_named {
            self.declare_name()?;
        } else {
            self.declare_implicit("(vararg table)")?;
        }
        self.resolver.set_attribute(Attribute::Varargs);
        Ok(is_named)
    }

    fn begin_function(&mut self, line: u32) -> Result<OpenFunction> {
        Ok(OpenFunction {
            line,
            outer: self.generator.begin_function()?,
            body: self.resolver.begin_function(line)?,
        })
    }

    // A prototype is large, and must not lie in the frames that recurse.
    #[inline(never)]
    fn end_function(&mut self, function: OpenFunction, last_line: u32) -> Result<Arc<Prototype>> {
        self.generator.return_list(self.generator.top(), None, false, self.line)?;
        self.resolver.check_gotos(function.body)?;
        self.resolver.end_block(function.body, self.generator.pc());
        let mut proto = Prototype {
            dialect: self.dialect,
            source: Some(self.chunk_name.clone()),
            line_defined: function.line,
            last_line_defined: last_line,
            ..Prototype::default()
        };
        let must_close = self.resolver.end_function(&mut proto, self.lexer.symbols())?;
        self.generator.end_function(function.outer, &mut proto, must_close, self.lexer.symbols())?;
        Ok(self.budget.share(proto)?)
    }
}
