//! Verified bytecode as text, in the layout of `luac -l -l` without its addresses.
//!
//! Instructions are numbered from 1.

use std::fmt::{self, Display, Write};

use crate::bytes::Bytes;
use crate::dialect::Dialect;
use crate::instruction::{BIAS_BYTE, Event, Format, Instruction, Op, Operand};
use crate::number::Number;
use crate::numeral;
use crate::prototype::{Constant, Prototype};
use crate::text::until_nul;

/// The code, constants, locals and upvalues of a function and of all those inside it.
pub fn list(proto: &Prototype) -> String {
    fmt::from_fn(|out| write_function(out, proto)).to_string()
}

/// One instruction: its name, its operands and a comment on what they refer to.
pub fn describe(proto: &Prototype, pc: usize) -> String {
    let instruction = proto.code[pc];
    let text = format!("{:<9}\t{}", instruction.op().name(), operands(instruction));
    match comment(proto, pc) {
        comment if comment.is_empty() => text,
        comment => format!("{text}\t; {comment}"),
    }
}

fn write_function(out: &mut fmt::Formatter<'_>, proto: &Prototype) -> fmt::Result {
    write_heading(out, proto)?;
    for pc in 0..proto.code.len() {
        let line = proto.line_at(pc).map_or("-".into(), |line| line.to_string());
        writeln!(out, "\t{}\t[{line}]\t{}", pc + 1, describe(proto, pc))?;
    }
    write_tables(out, proto)?;
    proto.children.iter().try_for_each(|child| write_function(out, child))
}

fn write_heading(out: &mut impl Write, proto: &Prototype) -> fmt::Result {
    let count = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let source = match proto.source.as_deref().map(until_nul) {
        None => "?".into(),
        Some([b'@' | b'=', name @ ..]) => String::from_utf8_lossy(name),
        Some(_) => "(string)".into(),
    };
    let (first, last) = (proto.line_defined, proto.last_line_defined);
    let kind = if first == 0 { "main" } else { "function" };
    writeln!(out, "\n{kind} <{source}:{first},{last}> ({})", count(proto.code.len(), "instruction"))?;
    let counts = [
        count(proto.param_count.into(), "param").replace(' ', if proto.is_vararg { "+ " } else { " " }),
        count(proto.max_stack.into(), "slot"),
        count(proto.upvalues.len(), "upvalue"),
        count(proto.locals.len(), "local"),
        count(proto.constants.len(), "constant"),
        count(proto.children.len(), "function"),
    ];
    writeln!(out, "{}", counts.join(", "))
}

fn write_tables(out: &mut impl Write, proto: &Prototype) -> fmt::Result {
    writeln!(out, "constants ({}):", proto.constants.len())?;
    for (index, value) in proto.constants.iter().enumerate() {
        let letter = match value {
            Constant::Nil => 'N',
            Constant::Bool(_) => 'B',
            Constant::Int(_) => 'I',
            Constant::Float(_) => 'F',
            Constant::String(_) => 'S',
        };
        writeln!(out, "\t{index}\t{letter}\t{}", constant(value, proto.dialect))?;
    }
    writeln!(out, "locals ({}):", proto.locals.len())?;
    for (index, local) in proto.locals.iter().enumerate() {
        writeln!(
            out,
            "\t{index}\t{}\t{}\t{}",
            name(Some(&local.name)),
            local.start_pc + 1,
            local.end_pc + 1
        )?;
    }
    writeln!(out, "upvalues ({}):", proto.upvalues.len())?;
    for (index, upvalue) in proto.upvalues.iter().enumerate() {
        let in_stack = u8::from(upvalue.in_stack);
        writeln!(out, "\t{index}\t{}\t{in_stack}\t{}", name(upvalue.name.as_ref()), upvalue.index)?;
    }
    Ok(())
}

fn name(name: Option<&Bytes>) -> impl Display {
    name.map_or(&b"-"[..], |name| name).escape_ascii()
}

fn constant(value: &Constant, dialect: Dialect) -> impl Display {
    fmt::from_fn(move |out| match value {
        Constant::Nil => out.write_str("nil"),
        Constant::Bool(truth) => truth.fmt(out),
        Constant::Int(int) => int.fmt(out),
        Constant::Float(float) => numeral::format(Number::Float(*float), dialect).fmt(out),
        Constant::String(text) => {
            out.write_char('"')?;
            text.iter().try_for_each(|&byte| match byte {
                b'"' | b'\\' => write!(out, "\\{}", char::from(byte)),
                7..=13 => write!(out, "\\{}", char::from(b"abtnvfr"[usize::from(byte) - 7])),
                b' '..=b'~' => out.write_char(byte.into()),
                _ => write!(out, "\\{byte:03}"),
            })?;
            out.write_char('"')
        }
    })
}

fn operands(instruction: Instruction) -> String {
    let (op, a) = (instruction.op(), instruction.a());
    match op.format() {
        Format::ABx if op == Op::LoadKX => return a.to_string(),
        Format::ABx => return format!("{a} {}", instruction.bx()),
        Format::AsBx => return format!("{a} {}", instruction.sbx()),
        Format::Ax => return instruction.ax().to_string(),
        Format::Sj => return instruction.sj().to_string(),
        Format::Abc => {}
    }
    let shown = instruction.fields().filter_map(|(kind, value)| match kind {
        Operand::Unused => None,
        Operand::Signed => Some((value as i32 - BIAS_BYTE).to_string()),
        _ => Some(value.to_string()),
    });
    let text = shown.collect::<Vec<_>>().join(" ");
    if op.is_test() || matches!(op, Op::MmBinI | Op::MmBinK) {
        format!("{text} {}", u8::from(instruction.k()))
    } else if instruction.k() && !instruction.has_extra_arg() {
        text + "k"
    } else {
        text
    }
}

fn comment(proto: &Prototype, pc: usize) -> String {
    let this = proto.code[pc];
    let values = |operand: usize, way: &str| match operand.checked_sub(1) {
        Some(count) => format!("{count} {way}"),
        None => format!("all {way}"),
    };
    match this.op() {
        Op::LoadK => constant(&proto.constants[this.bx()], proto.dialect).to_string(),
        Op::LoadKX => constant(&proto.constants[proto.code[pc + 1].ax()], proto.dialect).to_string(),
        Op::ErrNNil => {
            proto.defined_global(pc).map_or("?".into(), |name| constant(name, proto.dialect).to_string())
        }
        Op::LoadNil => format!("{} out", this.b() + 1),
        Op::NewTable => proto.item_count(pc).to_string(),
        Op::SetList if this.k() => proto.item_count(pc).to_string(),
        Op::Call => format!("{} {}", values(this.b(), "in"), values(this.c(), "out")),
        Op::TailCall => values(this.b(), "in"),
        Op::Return => values(this.b(), "out"),
        Op::Vararg => values(this.c(), "out"),
        op => match this.target(pc) {
            Some(target) => format!("{}to {}", if op == Op::ForPrep { "exit " } else { "" }, target + 1),
            None => references(proto, this),
        },
    }
}

/// The event, upvalues and constants that an instruction refers to.
fn references(proto: &Prototype, this: Instruction) -> String {
    let is_fallback = this.op().is_metamethod_call();
    let event = is_fallback.then(|| Event::ALL[this.c()].name().to_string());
    let named = this.fields().filter_map(|(kind, value)| match kind {
        Operand::Upvalue => Some(name(proto.upvalues[value].name.as_ref()).to_string()),
        Operand::Either if !this.k() => None,
        Operand::Constant | Operand::Key | Operand::Either => {
            Some(constant(&proto.constants[value], proto.dialect).to_string())
        }
        _ => None,
    });
    let flip = (is_fallback && this.k()).then(|| "flip".to_string());
    event.into_iter().chain(named).chain(flip).collect::<Vec<_>>().join(" ")
}
