//! Constant folding and algebraic rules, applied whenever a pure node is made or revisited.

use crate::ir::{Cond, Graph, Id, Op, Ty};
use perilune_vm::bytecode::number;

/// Something that places new pure nodes.
pub trait Emit: Sized {
    fn graph(&mut self) -> &mut Graph;

    /// Places a node as it is.
    fn place(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id;

    /// A pure node, or something simpler that equals it.
    fn pure(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        simplify(self, op, ty, args).unwrap_or_else(|| self.place(op, ty, args))
    }

    /// An operation whose result has the type of its first operand.
    fn binary(&mut self, op: Op, a: Id, b: Id) -> Id {
        let ty = self.graph()[a].ty;
        self.pure(op, ty, &[a, b])
    }

    /// The same with a constant.
    fn with_constant(&mut self, op: Op, a: Id, b: i64) -> Id {
        let ty = self.graph()[a].ty;
        let b = self.graph().constant(ty, truncate(ty, b));
        self.pure(op, if matches!(op, Op::Compare(_)) { Ty::Flag } else { ty }, &[a, b])
    }

    fn compare(&mut self, cond: Cond, a: Id, b: Id) -> Id {
        let op = if self.graph()[a].ty == Ty::Float { Op::FCompare(cond) } else { Op::Compare(cond) };
        self.pure(op, Ty::Flag, &[a, b])
    }

    fn not(&mut self, flag: Id) -> Id {
        self.pure(Op::Not, Ty::Flag, &[flag])
    }

    fn select(&mut self, flag: Id, yes: Id, no: Id) -> Id {
        let ty = self.graph()[yes].ty;
        self.pure(Op::Select, ty, &[flag, yes, no])
    }
}

fn truncate(ty: Ty, value: i64) -> u64 {
    match ty {
        Ty::Flag => value as u64 & 1,
        Ty::Tag => u64::from(value as u32),
        _ => value as u64,
    }
}

/// Something simpler that equals the operation, if there is anything.
pub fn simplify(out: &mut impl Emit, op: Op, ty: Ty, args: &[Id]) -> Option<Id> {
    let graph = out.graph();
    if ty.has_lanes() {
        return None;
    }
    let values: smallvec::SmallVec<[_; 4]> = args.iter().map(|&arg| graph.value_of(arg)).collect();
    if let Some(value) = fold(op, &values) {
        return Some(graph.constant(ty, truncate(ty, value)));
    }
    match (args, &values[..]) {
        (&[a], _) => unary(graph, op, a),
        (&[a, b], [Some(_), None]) if op.is_commutative() => Some(out.pure(op, ty, &[b, a])),
        (&[a, _], &[_, Some(b)]) => with_constant(out, op, ty, a, b),
        (&[a, b], _) => binary(graph, op, ty, a, b),
        (&[_, yes, no], &[flag, ..]) if op == Op::Select => {
            flag.map(|flag| if flag != 0 { yes } else { no }).or((yes == no).then_some(yes))
        }
        _ => None,
    }
}

fn fold(op: Op, values: &[Option<i64>]) -> Option<i64> {
    let a = values.first().copied()??;
    let b = values.get(1).copied().unwrap_or(Some(0))?;
    let x = f64::from_bits(a as u64);
    let y = f64::from_bits(b as u64);
    // Which NaN comes out is up to the processor, so none is made here.
    let float = |value: f64| (!value.is_nan()).then_some(value.to_bits() as i64);
    Some(match op {
        Op::Add => a.wrapping_add(b),
        Op::Sub => a.wrapping_sub(b),
        Op::Mul => a.wrapping_mul(b),
        Op::MulHigh => ((u128::from(a as u64) * u128::from(b as u64)) >> 64) as i64,
        Op::Div => number::floor_div(a, b)?,
        Op::Mod => number::modulo(a, b)?,
        Op::And => a & b,
        Op::Or => a | b,
        Op::Xor => a ^ b,
        Op::Shl => a.wrapping_shl(b as u32),
        Op::Shr => (a as u64).wrapping_shr(b as u32) as i64,
        Op::Sar => a.wrapping_shr(b as u32),
        Op::FAdd => float(x + y)?,
        Op::FSub => float(x - y)?,
        Op::FMul => float(x * y)?,
        Op::FDiv => float(x / y)?,
        Op::FNeg => float(-x)?,
        Op::FAbs => float(x.abs())?,
        Op::FSqrt => float(x.sqrt())?,
        Op::FFloor => float(x.floor())?,
        Op::FCeil => float(x.ceil())?,
        Op::IntToFloat => float(a as f64)?,
        Op::FloatToInt => x as i64,
        Op::BitsToFloat | Op::FloatToBits | Op::Widen | Op::Narrow => a,
        Op::Not => a ^ 1,
        Op::Compare(Cond::Equal) => (a == b).into(),
        Op::Compare(Cond::Less) => (a < b).into(),
        Op::Compare(Cond::LessEqual) => (a <= b).into(),
        Op::Compare(Cond::Below) => ((a as u64) < b as u64).into(),
        Op::FCompare(Cond::Equal) => (x == y).into(),
        Op::FCompare(Cond::Less) => (x < y).into(),
        Op::FCompare(Cond::LessEqual) => (x <= y).into(),
        _ => return None,
    })
}

fn unary(graph: &Graph, op: Op, a: Id) -> Option<Id> {
    let inner = graph[a].args.first().copied()?;
    match (op, graph[a].op) {
        (Op::Not, Op::Not)
        | (Op::FNeg, Op::FNeg)
        | (Op::BitsToFloat, Op::FloatToBits)
        | (Op::FloatToBits, Op::BitsToFloat) => Some(inner),
        (Op::Narrow, Op::Widen) if graph[inner].ty == Ty::Tag => Some(inner),
        (Op::FFloor | Op::FCeil, Op::IntToFloat | Op::FFloor | Op::FCeil) => Some(a),
        _ => None,
    }
}

fn binary(graph: &mut Graph, op: Op, ty: Ty, a: Id, b: Id) -> Option<Id> {
    match op {
        Op::And | Op::Or if a == b => Some(a),
        Op::Sub | Op::Xor if a == b => Some(graph.constant(ty, 0)),
        Op::Compare(cond) if a == b => Some(graph.flag(matches!(cond, Cond::Equal | Cond::LessEqual))),
        Op::Compare(Cond::Equal) if graph.is_allocation(a) && graph.is_allocation(b) => {
            Some(graph.flag(false))
        }
        Op::Add => graph.as_binary(b, Op::Sub).filter(|&(_, taken)| taken == a).map(|(whole, _)| whole),
        Op::Sub => graph.as_binary(b, Op::Sub).filter(|&(whole, _)| whole == a).map(|(_, taken)| taken),
        _ => None,
    }
}

fn with_constant(out: &mut impl Emit, op: Op, ty: Ty, a: Id, b: i64) -> Option<Id> {
    let graph = out.graph();
    let (base, offset) = graph.split_offset(a);
    let all_ones = truncate(ty, -1) as i64;
    let float = f64::from_bits(b as u64);
    Some(match op {
        Op::Add | Op::Sub | Op::Or | Op::Xor | Op::Shl | Op::Shr | Op::Sar if b == 0 => a,
        Op::Mul | Op::Div if b == 1 => a,
        Op::And if b == all_ones => a,
        Op::Mul | Op::And if b == 0 => graph.constant(ty, 0),
        Op::Or if b == all_ones => graph.constant(ty, b as u64),
        Op::Compare(Cond::Below) if b == 0 => graph.flag(false),
        Op::Sub => out.with_constant(Op::Add, a, b.wrapping_neg()),
        Op::Add if base != a => out.with_constant(Op::Add, base, offset.wrapping_add(b)),
        Op::Mul if b > 0 && b.count_ones() == 1 => out.with_constant(Op::Shl, a, b.trailing_zeros().into()),
        Op::Div if b > 0 && b.count_ones() == 1 => out.with_constant(Op::Sar, a, b.trailing_zeros().into()),
        Op::Mod if b > 0 && b.count_ones() == 1 => out.with_constant(Op::And, a, b - 1),
        // Dividing by a power of two is exactly multiplying by its reciprocal.
        Op::FDiv if b << 12 == 0 && float.is_normal() && float.recip().is_normal() => {
            out.with_constant(Op::FMul, a, float.recip().to_bits() as i64)
        }
        Op::And | Op::Compare(_) if graph[a].op == Op::Select => return through_select(out, op, a, b),
        _ => return None,
    })
}

/// A test of a choice between two constants, such as a boolean's tag, is a test of its flag.
fn through_select(out: &mut impl Emit, op: Op, select: Id, b: i64) -> Option<Id> {
    let [flag, yes, no] = out.graph()[select].args[..] else { return None };
    out.graph().value_of(yes).and(out.graph().value_of(no))?;
    let yes = out.with_constant(op, yes, b);
    let no = out.with_constant(op, no, b);
    Some(match out.graph().value_of(yes) {
        Some(holds) if op != Op::And && yes != no => {
            if holds != 0 {
                flag
            } else {
                out.not(flag)
            }
        }
        _ => out.select(flag, yes, no),
    })
}
