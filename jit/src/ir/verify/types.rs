//! The types of operands and results.

use super::{Checked, Verdict, require};
use crate::ir::{Cond, End, Graph, Id, Node, Op, Returns, Ty, convention};
use smallvec::SmallVec;

type Types = SmallVec<[Ty; 8]>;

fn types_of(graph: &Graph, ids: &[Id]) -> Types {
    ids.iter().map(|&id| graph[id].ty).collect()
}

pub fn check(checked: &Checked) -> Verdict {
    let graph = checked.graph;
    let entry = types_of(graph, &graph.blocks[0].params);
    require!(entry[..] == [Ty::Word; convention::WORDS], EntryParameters, 0, "it takes {entry:?}");
    for (id, node) in (0..).map(Id).zip(&graph.nodes) {
        if let Op::Const(bits) = node.op {
            require!(fits(bits, node.ty), ConstantRange, id, "{bits} is no {:?}", node.ty);
        }
    }
    for (id, node) in checked.nodes() {
        let operands = types_of(graph, &node.args);
        let is_declared = has_signature(graph, node, &operands);
        require!(is_declared, Signature, id, "{:?} does not make a {:?} of {operands:?}", node.op, node.ty);
    }
    for index in checked.blocks() {
        let end = &graph.blocks[index].end;
        let expected = match end {
            End::Jump(target, _) => types_of(graph, &graph.blocks[*target].params),
            End::Branch(..) => Types::from_slice(&[Ty::Flag]),
            End::Open | End::Leave => continue,
        };
        let given = types_of(graph, end.operands());
        require!(given == expected, EdgeTypes, index, "it ends with {given:?} in place of {expected:?}");
        require!(!given.contains(&Ty::None), EdgeTypes, index, "it passes on a node without a result");
    }
    Ok(())
}

fn fits(bits: u64, ty: Ty) -> bool {
    match ty {
        Ty::None | Ty::Words | Ty::Floats => false,
        Ty::Flag => bits <= 1,
        Ty::Tag => u32::try_from(bits).is_ok(),
        Ty::Word | Ty::Float => true,
    }
}

/// The documentation of [`Op`] says the same in words.
fn has_signature(graph: &Graph, node: &Node, operands: &[Ty]) -> bool {
    use Ty::{Flag, Float, Tag, Word};
    let is = |expected: &[Ty], result: Ty| {
        let in_lanes = expected.iter().map(|ty| ty.in_lanes()).eq(operands.iter().copied());
        operands == expected && node.ty == result
            || node.op.is_pure() && in_lanes && node.ty.has_lanes() && node.ty == result.in_lanes()
    };
    let entry_and_words = [Word; 1 + convention::WORDS];
    match node.op {
        // `Rule::Placement` is about these.
        Op::Const(_) | Op::Virtual(_) | Op::Param => true,
        Op::Shl | Op::Shr if node.ty.has_lanes() => is(&[Ty::Words, Word], Ty::Words),
        Op::Add | Op::Sub | Op::Mul if node.ty == Tag => is(&[Tag, Tag], Tag),
        Op::Shl if node.ty == Tag => is(&[Tag, Word], Tag),
        Op::Rotate => is(&[Tag, Word], Tag),
        Op::Lanes => is(&[Word, Word], Ty::Words) || is(&[Float, Float], Ty::Floats),
        Op::Lane(lane) => lane < 2 && is(&[Ty::Words], Word),
        Op::Add | Op::Sub | Op::Mul | Op::MulHigh | Op::Div | Op::Mod | Op::Shl | Op::Shr | Op::Sar => {
            is(&[Word, Word], Word)
        }
        Op::And | Op::Or | Op::Xor => [Flag, Tag, Word].into_iter().any(|ty| is(&[ty, ty], ty)),
        Op::FAdd | Op::FSub | Op::FMul | Op::FDiv => is(&[Float, Float], Float),
        Op::FNeg | Op::FAbs | Op::FSqrt | Op::FFloor | Op::FCeil => is(&[Float], Float),
        Op::IntToFloat | Op::BitsToFloat => is(&[Word], Float),
        Op::FloatToInt | Op::FloatToBits => is(&[Float], Word),
        Op::Widen => is(&[Flag], Tag) || is(&[Flag], Word) || is(&[Tag], Word),
        Op::Narrow => is(&[Word], Tag),
        Op::Compare(_) => is(&[Word, Word], Flag) || is(&[Tag, Tag], Flag),
        Op::FCompare(cond) => cond != Cond::Below && is(&[Float, Float], Flag),
        Op::Not => is(&[Flag], Flag),
        Op::Select => [Flag, Tag, Word, Float].into_iter().any(|ty| is(&[Flag, ty, ty], ty)),
        Op::Load(place) => is(place.class.address_types(), place.class.format().0),
        Op::Store(place) | Op::Init(place) => {
            node.ty == Ty::None
                && operands.split_last() == Some((&place.class.format().0, place.class.address_types()))
        }
        Op::Alloc(_) | Op::StackPointer => is(&[], Word),
        Op::Barrier => is(&[Word, Tag, Word], Ty::None) || is(&[Word, Tag, Word, Word], Ty::None),
        Op::IsUniform => is(&[Word, Tag], Flag) && graph.value_of(node.args[1]).is_some(),
        Op::UpvalueBarrier | Op::Admit => is(&[Word, Tag], Ty::None),
        Op::Guard(_) => is(&[Flag], Ty::None),
        Op::Anchor | Op::Exit(_) => is(&[], Ty::None),
        Op::Call(helper) => is(&helper.operand_types(), helper.result()),
        Op::CallLua => is(&entry_and_words, Word),
        Op::Second => is(&[Word], Word) && gives_value(graph[node.args[0]].op),
        Op::Third => is(&[Word], Word) && graph[node.args[0]].op == Op::CallLua,
        Op::Return => is(&[Word; 2], Ty::None) || is(&[Word; 3], Ty::None),
        Op::TailCall => is(&entry_and_words, Ty::None) || is(&[Word; 2 + convention::WORDS], Ty::None),
    }
}

fn gives_value(op: Op) -> bool {
    match op {
        Op::Call(helper) => helper.returns() == Returns::Value,
        _ => op == Op::CallLua,
    }
}
