//! The grammar of blocks, declarations, assignments and returns.

use super::Compiler;
use super::emit::count_operand;
use super::fault::{Fault, Result};
use super::scope::Attribute;
use super::token::Kind;
use super::value::{Expr, Value};
use crate::instruction::{Instruction, Op};

impl Compiler<'_> {
    /// Whether the token ends the scope of a block. `until` does not: its condition is inside.
    pub fn at_scope_end(&self) -> bool {
        matches!(self.token.kind, Kind::End | Kind::Else | Kind::Elseif | Kind::Eof)
    }

    fn at_block_end(&self) -> bool {
        self.at_scope_end() || self.token.kind == Kind::Until
    }

    pub fn statements(&mut self) -> Result {
        while !self.at_block_end() {
            let is_last = self.token.kind == Kind::Return;
            self.statement()?;
            if is_last {
                break;
            }
        }
        Ok(())
    }

    /// Statements in a block of their own.
    pub fn scoped_statements(&mut self) -> Result {
        self.open_block()?;
        self.statements()?;
        self.close_block()
    }

    fn statement(&mut self) -> Result {
        let line = self.lexer.line;
        self.descend()?;
        match self.token.kind {
            Kind::Semicolon => self.advance(),
            Kind::If => self.if_statement(line),
            Kind::While => self.while_loop(line),
            Kind::For => self.for_loop(line),
            Kind::Repeat => self.repeat_loop(line),
            Kind::Do => self.do_block(line),
            Kind::Function => self.function_statement(line),
            Kind::Local => self.local_statement(),
            Kind::Return => self.return_statement(),
            Kind::Break => self.break_statement(line),
            Kind::Goto => self.goto_statement(),
            Kind::DoubleColon => self.label_statement(line),
            _ => self.call_or_assignment(),
        }?;
        self.function.top = self.function.local_registers;
        self.nesting -= 1;
        Ok(())
    }

    fn do_block(&mut self, line: u32) -> Result {
        self.advance()?;
        self.scoped_statements()?;
        self.expect_closer(Kind::End, Kind::Do, line)
    }

    fn break_statement(&mut self, line: u32) -> Result {
        self.advance()?;
        let jump = self.jump()?;
        self.leave_loop(jump, line)
    }

    fn goto_statement(&mut self) -> Result {
        self.advance()?;
        let line = self.lexer.line;
        let name = self.expect_name()?;
        self.goto(name, line)
    }

    fn label_statement(&mut self, line: u32) -> Result {
        self.advance()?;
        let name = self.expect_name()?;
        self.expect(Kind::DoubleColon)?;
        // Empty statements and further labels do not keep it from ending its block.
        while matches!(self.token.kind, Kind::Semicolon | Kind::DoubleColon) {
            self.statement()?;
        }
        self.define_label(name, line, self.at_scope_end())
    }

    fn function_statement(&mut self, line: u32) -> Result {
        self.advance()?;
        let mut target = self.variable()?;
        let mut is_method = false;
        while !is_method && matches!(self.token.kind, Kind::Dot | Kind::Colon) {
            is_method = self.token.kind == Kind::Colon;
            self.field(&mut target)?;
        }
        let mut closure = self.function_body(is_method, line)?;
        self.check_assignable(target.value)?;
        self.store(target.value, &mut closure)?;
        let store = self.pc() - 1;
        self.function.proto.lines[store] = line;
        Ok(())
    }

    fn local_statement(&mut self) -> Result {
        self.advance()?;
        if self.accept(Kind::Function)? { self.local_function() } else { self.local_variables() }
    }

    fn local_function(&mut self) -> Result {
        let name = self.expect_name()?;
        self.declare(name)?;
        let record = self.function.proto.locals.len();
        self.activate(1)?;
        self.function_body(false, self.lexer.line)?;
        // The body sees the variable, but a debugger does so only once it has a value.
        self.function.proto.locals[record].start_pc = self.pc() as u32;
        Ok(())
    }

    fn local_variables(&mut self) -> Result {
        let (count, to_close) = self.local_names()?;
        let first = self.function.local_registers;
        let values = if self.accept(Kind::Assign)? { Some(self.expression_list()?) } else { None };
        if !self.fold_last_variable(count, values) {
            self.fit_values(count, values)?;
        }
        self.activate(count)?;
        let Some(position) = to_close else {
            return Ok(());
        };
        self.guard_block();
        self.emit(Instruction::abc(Op::Tbc, first + position, 0, 0))
    }

    /// Declares a list of variables, and gives their number and which is to be closed.
    fn local_names(&mut self) -> Result<(usize, Option<usize>)> {
        let (mut count, mut to_close) = (0, None);
        while count == 0 || self.accept(Kind::Comma)? {
            let (name, index) = (self.expect_name()?, self.variables.len());
            self.declare(name)?;
            let attribute = self.attribute()?;
            self.variables[index].attribute = attribute;
            if attribute == Attribute::Close && to_close.replace(count).is_some() {
                return Err(Fault::SecondToBeClosed);
            }
            count += 1;
        }
        Ok((count, to_close))
    }

    fn attribute(&mut self) -> Result<Attribute> {
        if !self.accept(Kind::Less)? {
            return Ok(Attribute::None);
        }
        let name = self.expect_name()?;
        self.expect(Kind::Greater)?;
        match &*self.lexer.symbols[name].text {
            b"const" => Ok(Attribute::Const),
            b"close" => Ok(Attribute::Close),
            _ => Err(Fault::UnknownAttribute(name)),
        }
    }

    /// Makes the last of `count` new variables stand for its literal value, if it can.
    fn fold_last_variable(&mut self, count: usize, values: Option<(Expr, usize)>) -> bool {
        let last = self.variables.len() - 1;
        if let Some((expr, given)) = values
            && given == count
            && self.variables[last].attribute == Attribute::Const
        {
            self.variables[last].folded = match expr.value {
                Value::Folded { variable } if !expr.has_exits() => self.variables[variable as usize].folded,
                _ => expr.literal(),
            };
        }
        self.variables[last].folded.is_some()
    }

    /// Ends an [expression list](Self::expression_list) so that it leaves `wanted` values.
    pub fn fit_values(&mut self, wanted: usize, values: Option<(Expr, usize)>) -> Result {
        let given = values.map_or(0, |(_, given)| given);
        let missing = wanted.saturating_sub(given);
        match values {
            Some((last, _)) if last.is_multiple() => {
                self.spread(&last, Some((wanted + 1).saturating_sub(given)))?
            }
            _ => {
                if let Some((mut last, _)) = values {
                    self.push(&mut last)?;
                }
                if missing > 0 {
                    self.make_room(missing)?;
                    self.load_nils(self.function.top, missing)?;
                }
            }
        }
        self.allocate(missing)?;
        self.function.top -= given.saturating_sub(wanted);
        Ok(())
    }

    fn call_or_assignment(&mut self) -> Result {
        let first = self.suffixed()?.value;
        match (self.token.kind, first) {
            (Kind::Assign, _) => self.check_assignable(first).and_then(|()| self.assign(&[first])),
            (Kind::Comma, _) => self.multiple_assignment(first),
            (_, Value::Call(pc)) => {
                self.code(pc).set_c(count_operand(Some(0)));
                Ok(())
            }
            _ => Err(Fault::NotAStatement),
        }
    }

    /// Each further target counts as a level of nesting, which bounds their number.
    fn multiple_assignment(&mut self, first: Value) -> Result {
        let (mut targets, nesting) = (Vec::new(), self.nesting);
        self.check_assignable(first)?;
        targets.try_reserve(4).map_err(|_| Fault::Memory)?;
        targets.push(first);
        while self.accept(Kind::Comma)? {
            let target = self.suffixed()?.value;
            self.shield_targets(&mut targets, target)?;
            self.descend()?;
            self.check_assignable(target)?;
            targets.try_reserve(1).map_err(|_| Fault::Memory)?;
            targets.push(target);
        }
        self.assign(&targets)?;
        self.nesting = nesting;
        Ok(())
    }

    /// Targets are assigned from right to left. Gives the `earlier` ones that use the variable
    /// `later` as table or key a copy of its old value.
    fn shield_targets(&mut self, earlier: &mut [Value], later: Value) -> Result {
        let (copy, mut needed) = (self.function.top as u8, false);
        let mut redirect = |operand: &mut u8, variable: u8| {
            let used = *operand == variable;
            if used {
                (*operand, needed) = (copy, true);
            }
            used
        };
        for target in earlier {
            let Value::Element { read, table, key } = target else { continue };
            match later {
                Value::Upvalue { index, .. } if *read == Op::GetTabUp && redirect(table, index) => {
                    *read = Op::GetField;
                }
                Value::Local { register, .. } if *read != Op::GetTabUp => {
                    redirect(table, register);
                    if *read == Op::GetTable {
                        redirect(key, register);
                    }
                }
                _ => {}
            }
        }
        if needed {
            self.push(&mut later.into())?;
        }
        Ok(())
    }

    /// The `=` of an assignment and what follows it.
    fn assign(&mut self, mut targets: &[Value]) -> Result {
        self.expect(Kind::Assign)?;
        let (mut last, given) = self.expression_list()?;
        if given == targets.len() {
            if last.is_multiple() {
                self.read(&mut last)?;
            }
            self.store(targets[given - 1], &mut last)?;
            targets = &targets[..given - 1];
        } else {
            self.fit_values(targets.len(), Some((last, given)))?;
        }
        for &target in targets.iter().rev() {
            self.store(target, &mut Value::Register(self.function.top - 1).into())?;
        }
        Ok(())
    }

    fn return_statement(&mut self) -> Result {
        self.advance()?;
        let (mut first, mut count) = (self.function.local_registers, Some(0));
        if !self.at_block_end() && self.token.kind != Kind::Semicolon {
            let (mut last, given) = self.expression_list()?;
            if given == 1 && !last.is_multiple() {
                (first, count) = (self.in_register(&mut last)?, Some(1));
            } else {
                count = self.finish_list(first, &mut last)?;
            }
            if let (Value::Call(pc), 1, false) = (last.value, given, self.block().guarded) {
                self.code(pc).set_op(Op::TailCall);
            }
        }
        self.emit_return(first, count)?;
        self.accept(Kind::Semicolon).map(drop)
    }
}
