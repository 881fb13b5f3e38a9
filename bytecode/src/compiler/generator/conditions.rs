//! Expressions that decide where control goes: `and`, `or`, `not` and comparisons.

use super::code::Jumps;
use super::values::Destination;
use super::{Generator, abc, abck};
use crate::compiler::error::Result;
use crate::compiler::tree::{Binary, Expr, Id, Register, Unary};
use crate::instruction::Op;

/// Where control goes when a condition has the truth value that is looked for.
enum Exit<'a> {
    /// Somewhere that does not care about the value.
    Jump(&'a mut Jumps),
    /// To the end of an expression whose result the value is.
    Result(&'a mut Join),
}

/// The ways to the end of an expression that has several.
struct Join {
    result: Register,
    /// Jumps that bring their value in `result`.
    with_value: Jumps,
    /// Jumps whose value is `false`, and those whose value is `true`, which is yet to be loaded.
    with_boolean: [Jumps; 2],
}

/// How the last operand of a condition is tested.
#[derive(Clone, Copy)]
struct LastTest {
    line: u32,
    /// It is under a `not`, which only turns the test round. A second one is an operation with a line.
    is_negated: bool,
}

impl LastTest {
    fn on(line: u32) -> Self {
        LastTest { line, is_negated: false }
    }
}

impl Exit<'_> {
    /// The jumps for a condition whose value is the boolean `truth` itself.
    fn for_boolean(&mut self, truth: bool) -> &mut Jumps {
        match self {
            Exit::Jump(jumps) => jumps,
            Exit::Result(join) => &mut join.with_boolean[usize::from(truth)],
        }
    }
}

impl Generator {
    /// Gives jumps that are taken if the truth of a value is `wanted`. Otherwise control goes on.
    pub fn jump_if(&mut self, id: Id, wanted: bool) -> Result<Jumps> {
        let mut jumps = Jumps::default();
        self.branch(id, wanted, &mut Exit::Jump(&mut jumps), LastTest::on(self.tree[id].taken))?;
        // Even a condition that takes no code keeps what follows it apart from what went before.
        self.code.target();
        Ok(jumps)
    }

    /// Leaves by `exit` if the truth of a value is `wanted`.
    fn branch(&mut self, id: Id, wanted: bool, exit: &mut Exit<'_>, last: LastTest) -> Result {
        let base = self.frame.top;
        let line = last.line;
        let node = self.tree[id];
        let (test, jumps, line) = match node.expr {
            Expr::Literal(literal) if literal.is_truthy() != wanted => return Ok(()),
            Expr::Unary { op: Unary::Not, operand }
                if !last.is_negated || self.is_decided_by_jumps(operand) =>
            {
                let last = LastTest { is_negated: true, ..last };
                return self.branch(operand, !wanted, &mut Exit::Jump(exit.for_boolean(wanted)), last);
            }
            Expr::Binary { op: Binary::Logical { stops_on }, left, right } => {
                // Stopping early with the other truth value is the same as falling through.
                let mut past = Jumps::default();
                if stops_on == wanted {
                    self.branch_on_each(left, stops_on, exit)?;
                } else {
                    self.branch_on_each(left, stops_on, &mut Exit::Jump(&mut past))?;
                }
                self.branch(right, wanted, exit, last)?;
                return self.code.land(past);
            }
            Expr::Binary { op: Binary::Compare(op), left, right } => {
                (self.comparison(op, left, right, wanted)?, exit.for_boolean(wanted), node.line)
            }
            _ => {
                let value = self.value(id, Destination::Any, line)?;
                let test = abck(Op::Test, value, 0, 0, wanted);
                match exit {
                    Exit::Jump(jumps) => (test, &mut **jumps, line),
                    Exit::Result(join) if join.result == value => (test, &mut join.with_value, line),
                    Exit::Result(join) => {
                        (abck(Op::TestSet, join.result, value, 0, wanted), &mut join.with_value, line)
                    }
                }
            }
        };
        self.frame.top = base;
        self.code.emit(test, line)?;
        self.code.jump(jumps, line)
    }

    /// As [`branch`](Self::branch), for each operand in a chain of the operator that stops on `stops_on`.
    fn branch_on_each(&mut self, chain: Id, stops_on: bool, exit: &mut Exit<'_>) -> Result {
        let bottom = self.path.len();
        let mut first = chain;
        while let Expr::Binary { op, left, .. } = self.tree[first].expr
            && op == (Binary::Logical { stops_on })
        {
            self.budget.push(&mut self.path, first)?;
            first = left;
        }
        self.branch(first, stops_on, exit, LastTest::on(self.tree[first].taken))?;
        while let Some(link) = self.step_back(bottom)
            && let Expr::Binary { right, .. } = self.tree[link].expr
        {
            self.branch(right, stops_on, exit, LastTest::on(self.tree[link].taken))?;
        }
        Ok(())
    }

    /// Whether it is a condition under any number of `not`s.
    pub(super) fn is_decided_by_jumps(&self, mut id: Id) -> bool {
        while let Expr::Unary { op: Unary::Not, operand } = self.tree[id].expr {
            id = operand;
        }
        matches!(self.tree[id].expr, Expr::Binary { op: Binary::Logical { .. } | Binary::Compare(_), .. })
    }

    /// The value of an expression that is [decided by jumps](Self::is_decided_by_jumps).
    pub(super) fn condition_value(
        &mut self,
        id: Id,
        destination: Destination,
        line: u32,
    ) -> Result<Register> {
        let base = self.frame.top;
        let (result, destination) = match destination {
            Destination::Register(register) => (register, destination),
            Destination::Next | Destination::Any => (base, Destination::Next),
        };
        let mut join = Join { result, with_value: Jumps::default(), with_boolean: Default::default() };
        let mut last = id;
        while let Expr::Binary { op: Binary::Logical { stops_on }, left, right } = self.tree[last].expr {
            self.branch_on_each(left, stops_on, &mut Exit::Result(&mut join))?;
            last = right;
        }
        let ends_in_test = self.is_decided_by_jumps(last);
        if ends_in_test {
            self.branch(last, true, &mut Exit::Result(&mut join), LastTest::on(self.tree[last].line))?;
        } else {
            self.value(last, destination, line)?;
        }
        let [with_false, with_true] = join.with_boolean;
        if ends_in_test || !with_false.is_empty() || !with_true.is_empty() {
            if !ends_in_test {
                self.code.jump(&mut join.with_value, line)?;
            }
            self.code.land(with_false)?;
            self.code.emit(abc(Op::LFalseSkip, result, 0, 0), line)?;
            self.code.land(with_true)?;
            self.code.emit(abc(Op::LoadTrue, result, 0, 0), line)?;
        }
        self.code.land(join.with_value)?;
        self.claim(destination, base)
    }
}
