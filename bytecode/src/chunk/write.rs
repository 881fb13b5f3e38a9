//! Writes binary chunks.

use std::collections::TryReserveError;

use super::{ABSOLUTE_LINE, HEADER, tag};
use crate::prototype::{Constant, MAX_SHORT_STRING, Prototype};

type Result<T = ()> = std::result::Result<T, TryReserveError>;

/// Readers count on an absolute line at least this often.
const MAX_LINE_RUN: usize = 128;

/// The binary chunk for a function, without names and lines if `strip` is set.
pub fn dump(proto: &Prototype, strip: bool) -> Result<Vec<u8>> {
    let mut writer = Writer { output: Vec::new(), strip };
    HEADER.iter().try_for_each(|(field, _)| writer.bytes(field))?;
    writer.bytes(&[proto.upvalues.len() as u8])?;
    writer.function(proto, None)?;
    Ok(writer.output)
}

struct Writer {
    output: Vec<u8>,
    strip: bool,
}

impl Writer {
    #[inline]
    fn bytes(&mut self, bytes: &[u8]) -> Result {
        self.output.try_reserve(bytes.len())?;
        self.output.extend_from_slice(bytes);
        Ok(())
    }

    fn number(&mut self, value: usize) -> Result {
        for group in (1..=value.checked_ilog2().unwrap_or(0) / 7).rev() {
            self.bytes(&[(value >> (7 * group)) as u8 & 0x7f])?;
        }
        self.bytes(&[value as u8 | 0x80])
    }

    fn string(&mut self, text: Option<&[u8]>) -> Result {
        self.number(text.map_or(0, |text| text.len() + 1))?;
        self.bytes(text.unwrap_or_default())
    }

    fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T) -> Result) -> Result {
        self.number(items.len())?;
        items.iter().try_for_each(|item| write(self, item))
    }

    fn function(&mut self, proto: &Prototype, parent_source: Option<&[u8]>) -> Result {
        let source = proto.source.as_deref();
        self.string(source.filter(|_| !self.strip && source != parent_source))?;
        self.number(proto.line_defined as usize)?;
        self.number(proto.last_line_defined as usize)?;
        self.bytes(&[proto.param_count, proto.is_vararg.into(), proto.max_stack])?;
        self.list(&proto.code, |writer, instruction| writer.bytes(&instruction.0.to_ne_bytes()))?;
        self.list(&proto.constants, Self::constant)?;
        self.list(&proto.upvalues, |writer, upvalue| {
            writer.bytes(&[upvalue.in_stack.into(), upvalue.index, upvalue.kind])
        })?;
        self.list(&proto.children, |writer, child| writer.function(child, source))?;
        if self.strip { (0..4).try_for_each(|_| self.number(0)) } else { self.debug_information(proto) }
    }

    fn constant(&mut self, constant: &Constant) -> Result {
        match constant {
            Constant::Nil => self.bytes(&[tag::NIL]),
            Constant::Bool(truth) => self.bytes(&[if *truth { tag::TRUE } else { tag::FALSE }]),
            Constant::Int(int) => self.bytes(&[tag::INT]).and_then(|()| self.bytes(&int.to_ne_bytes())),
            Constant::Float(float) => {
                self.bytes(&[tag::FLOAT]).and_then(|()| self.bytes(&float.to_ne_bytes()))
            }
            Constant::String(text) => {
                self.bytes(&[if text.len() <= MAX_SHORT_STRING {
                    tag::SHORT_STRING
                } else {
                    tag::LONG_STRING
                }])?;
                self.string(Some(text))
            }
        }
    }

    fn debug_information(&mut self, proto: &Prototype) -> Result {
        self.lines(proto)?;
        self.list(&proto.locals, |writer, local| {
            writer.string(Some(&local.name))?;
            writer.number(local.start_pc as usize)?;
            writer.number(local.end_pc as usize)
        })?;
        self.list(&proto.upvalues, |writer, upvalue| writer.string(upvalue.name.as_deref()))
    }

    fn lines(&mut self, proto: &Prototype) -> Result {
        let (mut previous, mut run_start, mut absolute) = (proto.line_defined, 0, Vec::new());
        self.number(if proto.lines.is_empty() { 0 } else { proto.code.len() })?;
        for (pc, line) in (0..).map_while(|pc| proto.line_at(pc)).enumerate() {
            let step = i8::try_from(i64::from(line) - i64::from(previous)).ok();
            let step = step.filter(|_| pc - run_start < MAX_LINE_RUN).unwrap_or(ABSOLUTE_LINE);
            if step == ABSOLUTE_LINE {
                absolute.try_reserve(1)?;
                absolute.push((pc, line));
                run_start = pc;
            }
            self.bytes(&[step as u8])?;
            previous = line;
        }
        self.list(&absolute, |writer, &(pc, line)| {
            writer.number(pc).and_then(|()| writer.number(line as usize))
        })
    }
}
