//! A failed guard in a Lua programmer's words.

use super::printable;
use crate::ir::Reason;
use perilune_vm::Type;
use perilune_vm::bytecode::naming::{self, Name};
use perilune_vm::bytecode::{Op, Prototype};
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Advice {
    pub change: String,
    pub hint: &'static str,
}

/// The instruction whose guard failed.
struct Site<'a> {
    source: &'a Prototype,
    pc: usize,
}

/// `profiles` are the instruction's before and after the failures.
pub fn explain(source: &Prototype, pc: usize, reason: Reason, profiles: [u32; 2]) -> Advice {
    let site = Site { source, pc };
    let (change, hint) = match reason {
        Reason::Type(expected) => return site.type_change(expected.into(), profiles),
        Reason::Shape => (
            format!("{} had another set of fields", site.table()),
            "Give tables of one kind the same fields in the same order, best in one constructor.",
        ),
        Reason::Metatable => (
            format!("{} had another metatable or metamethod", site.table()),
            "A line is fastest when it sees objects of few classes.",
        ),
        Reason::Bounds | Reason::Border => (
            format!("an index was outside the sequence in {}", site.table()),
            "Fill arrays from 1 upwards, without gaps.",
        ),
        Reason::Holes => (
            "the length of a table with holes was taken".into(),
            "Remove elements from the end, or keep the count in a variable.",
        ),
        Reason::Missing => (
            format!("an entry of {} was nil, unlike before", site.table()),
            "Store false or a default where a value may be absent.",
        ),
        Reason::Callee => (
            format!("{} was a different function", site.callee()),
            "A call is fastest when it reaches few different functions.",
        ),
        Reason::Closure => (
            "a second closure of this function was called".into(),
            "This is harmless: it is compiled again for all its closures.",
        ),
        Reason::Count => (
            "the number of arguments or results changed".into(),
            "Return the same number of values on every path.",
        ),
        Reason::Range => (
            "a number was outside the range seen before".into(),
            "Look for a zero divisor or step, a huge value, or a position outside a string.",
        ),
        Reason::Uninterned => (
            "a computed string was compared, unlike before".into(),
            "This is harmless: it is compiled again to compare their bytes.",
        ),
        Reason::Branch | Reason::Unreached => (
            "a path was taken for the first time".into(),
            "This is harmless: a path that is taken often is compiled in.",
        ),
        Reason::Mixed => (
            "an array that the loop reads held more than one type, or had holes".into(),
            "Keep an array to integers or to floats, from the values that it is first filled with.",
        ),
        Reason::Hoisted => (
            "a type, table or bound was different when the loop started again".into(),
            "This is harmless if rare: the loop is compiled again to check as it goes.",
        ),
        _ => (
            "an operation needed the interpreter".into(),
            "That happens for metamethods, errors, and stores into globals or class tables.",
        ),
    };
    Advice { change, hint }
}

/// Such as "an integer or nil".
fn types(tags: u32) -> String {
    if tags | tag::NIL == tag::ANY {
        return "never nil".into();
    }
    let name = |bit: u32| match bit {
        tag::NIL => "nil".into(),
        tag::INT => "an integer".into(),
        tag::FLOAT => "a float".into(),
        _ => format!("a {}", Type::of_tag(bit).name()),
    };
    let mut names: Vec<String> = Vec::new();
    for name in (0..tag::ANY.count_ones()).map(|bit| 1 << bit).filter(|bit| tags & bit != 0).map(name) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    if names.is_empty() { "something else".into() } else { names.join(" or ") }
}

/// The types of the left and right operands in the profile of an arithmetic or order instruction.
fn operand_types(profile: u32) -> [u32; 2] {
    let pairs = [
        (seen::INT_INT, [tag::INT, tag::INT]),
        (seen::FLOAT_FLOAT, [tag::FLOAT, tag::FLOAT]),
        (seen::INT_FLOAT, [tag::INT, tag::FLOAT]),
        (seen::FLOAT_INT, [tag::FLOAT, tag::INT]),
        (seen::STRINGS, [tag::STRING, tag::STRING]),
    ];
    let seen = pairs.into_iter().filter(|(bit, _)| profile & bit != 0);
    seen.fold([0, 0], |[a, b], (_, [left, right])| [a | left, b | right])
}

fn shown(name: Option<Name>) -> Option<String> {
    let name = name.filter(|name| !matches!(&name.name[..], b"?" | b"integer index" | [b'(', ..]))?;
    let text = printable(&name.name[..name.name.len().min(60)]);
    Some(if matches!(name.kind, "local" | "upvalue" | "global") {
        text
    } else {
        format!("{} {text}", name.kind)
    })
}

impl Site<'_> {
    fn register(&self, register: usize) -> Option<String> {
        shown(naming::register_name(self.source, self.pc, register))
    }

    fn callee(&self) -> String {
        shown(naming::callee_name(self.source, self.pc)).unwrap_or("the callee".into())
    }

    fn table(&self) -> String {
        let i = self.source.code[self.pc];
        let upvalue = |index| match naming::upvalue_name(self.source, index) {
            b"_ENV" => "the table of globals".into(),
            name => printable(name),
        };
        let name = match i.op() {
            Op::GetTable | Op::GetI | Op::GetField | Op::Method | Op::Len => self.register(i.b()),
            Op::SetTable | Op::SetI | Op::SetField => self.register(i.a()),
            Op::GetTabUp => Some(upvalue(i.b())),
            Op::SetTabUp => Some(upvalue(i.a())),
            _ => None,
        };
        name.unwrap_or("a table".into())
    }

    /// What the instruction gives, if its profile has the types of that.
    fn result(&self) -> Option<String> {
        let i = self.source.code[self.pc];
        let name = || shown(naming::register_name(self.source, self.pc + 1, i.a()));
        match i.op() {
            Op::Call => Some(format!("the result of {}", self.callee())),
            Op::GetTable | Op::GetI => Some(format!("an element of {}", self.table())),
            Op::GetField | Op::GetTabUp | Op::GetUpval => name(),
            _ => None,
        }
    }

    /// The registers of an arithmetic or order instruction.
    fn operands(&self) -> Vec<usize> {
        let i = self.source.code[self.pc];
        let has_two = self.source.code.get(self.pc + 1).is_some_and(|next| next.op() == Op::MmBin);
        match i.op() {
            Op::Lt | Op::Le => vec![i.a(), i.b()],
            Op::LtI | Op::LeI | Op::GtI | Op::GeI => vec![i.a()],
            op if op.is_arithmetic() && has_two => vec![i.b(), i.c()],
            op if op.is_arithmetic() || op == Op::Unm => vec![i.b()],
            _ => Vec::new(),
        }
    }

    /// What had a type that was not `expected`, and the types that it has had.
    fn culprit(&self, expected: u32, [before, after]: [u32; 2]) -> (Option<String>, u32) {
        let operands = self.operands();
        let [old, new] = [before, after].map(operand_types);
        let sides = || (0..operands.len()).filter(|&side| new[side] & expected != 0);
        let side = sides()
            .find(|&side| new[side] != old[side])
            .or_else(|| sides().find(|&side| new[side] & !expected != 0))
            .or_else(|| sides().next().filter(|_| sides().count() == 1));
        match (side, self.result()) {
            (Some(side), _) => (self.register(operands[side]), new[side]),
            (_, Some(result)) if after & expected != 0 && after & tag::ANY & !expected != 0 => {
                (Some(result), after)
            }
            _ if expected == tag::TABLE => (Some(self.table()).filter(|name| name != "a table"), 0),
            _ => (None, 0),
        }
    }

    fn type_change(&self, expected: u32, profiles: [u32; 2]) -> Advice {
        let (name, seen) = self.culprit(expected, profiles);
        let name = name.unwrap_or("a value".into());
        let others = seen & tag::ANY & !expected;
        let hint = if expected | others == tag::NUMBER {
            "Keep a number to one kind: write 0.0 for a float, and use // to keep an integer."
        } else {
            "Code is fastest when each variable and field keeps one type."
        };
        Advice { change: format!("{name} was {}, then {}", types(expected), types(others)), hint }
    }
}
