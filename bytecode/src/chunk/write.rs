//! Writes binary chunks.

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::{
    ABSOLUTE_LINE, ALIGNMENT, INTRODUCTION, SIGNATURE, last_group_mark, recode, samples, tag, varargs,
};
use crate::dialect::Dialect;
use crate::error::CompileError;
use crate::prototype::{Constant, MAX_SHORT_STRING, Prototype};

type Result<T = ()> = std::result::Result<T, CompileError>;

/// Readers count on an absolute line at least this often.
const MAX_LINE_RUN: usize = 128;

/// The binary chunk for a function, in its dialect's format and without names and lines if `strip` is set. It
/// fails only for lack of memory.
pub fn dump(proto: &Prototype, strip: bool) -> Result<Vec<u8>> {
    let dialect = proto.dialect;
    let numbers = HashMap::with_hasher(RandomState::default());
    let mut writer = Writer { output: Vec::new(), dialect, strip, numbers, last_source: None };
    writer.bytes(SIGNATURE)?;
    writer.bytes(&[dialect.number])?;
    for (field, _) in INTRODUCTION.iter().chain(samples(dialect)) {
        writer.bytes(field)?;
    }
    writer.bytes(&[proto.upvalues.len() as u8])?;
    writer.function(proto, None)?;
    Ok(writer.output)
}

struct Writer<'a> {
    output: Vec<u8>,
    dialect: Dialect,
    strip: bool,
    /// The strings that later ones may refer to, numbered from 1.
    numbers: HashMap<&'a [u8], usize, RandomState>,
    /// A chunk's name may be all its text, which must not be hashed again for each function.
    last_source: Option<(&'a [u8], usize)>,
}

impl<'a> Writer<'a> {
    #[inline]
    fn bytes(&mut self, bytes: &[u8]) -> Result {
        self.output.try_reserve(bytes.len()).map_err(|_| CompileError::Memory)?;
        self.output.extend_from_slice(bytes);
        Ok(())
    }

    fn groups(&mut self, value: u64) -> Result {
        let last = last_group_mark(self.dialect);
        for group in (1..=value.checked_ilog2().unwrap_or(0) / 7).rev() {
            self.bytes(&[(value >> (7 * group)) as u8 & 0x7f | last ^ 0x80])?;
        }
        self.bytes(&[value as u8 & 0x7f | last])
    }

    fn number(&mut self, value: usize) -> Result {
        self.groups(value as u64)
    }

    /// The count of a list of what Lua 5.5 stores as words.
    fn aligned_count(&mut self, count: usize) -> Result {
        self.number(count)?;
        while count > 0 && self.dialect == Dialect::Lua55 && !self.output.len().is_multiple_of(ALIGNMENT) {
            self.bytes(&[0])?;
        }
        Ok(())
    }

    fn string(&mut self, text: Option<&'a [u8]>) -> Result {
        match (text, self.dialect) {
            (None, Dialect::Lua54) => self.number(0),
            (Some(text), Dialect::Lua54) => self.text(text),
            (None, Dialect::Lua55) => self.reference(0),
            (Some(text), Dialect::Lua55) => self.numbered_string(text).map(drop),
        }
    }

    fn text(&mut self, text: &[u8]) -> Result {
        self.number(text.len() + 1)?;
        self.bytes(text)
    }

    fn reference(&mut self, number: usize) -> Result {
        self.number(0)?;
        self.number(number)
    }

    /// Gives its number.
    fn numbered_string(&mut self, text: &'a [u8]) -> Result<usize> {
        self.numbers.try_reserve(1).map_err(|_| CompileError::Memory)?;
        let next = self.numbers.len() + 1;
        let number = *self.numbers.entry(text).or_insert(next);
        if number == next {
            self.text(text)?;
            self.bytes(&[0])?;
        } else {
            self.reference(number)?;
        }
        Ok(number)
    }

    fn numbered_source(&mut self, source: Option<&'a [u8]>) -> Result {
        match (source, self.last_source) {
            (None, _) => self.reference(0),
            (Some(source), Some((last, number))) if std::ptr::eq(source, last) => self.reference(number),
            (Some(source), _) => {
                self.last_source = Some((source, self.numbered_string(source)?));
                Ok(())
            }
        }
    }

    fn list<T>(&mut self, items: &'a [T], mut write: impl FnMut(&mut Self, &'a T) -> Result) -> Result {
        self.number(items.len())?;
        items.iter().try_for_each(|item| write(self, item))
    }

    fn function(&mut self, proto: &'a Prototype, parent_source: Option<&[u8]>) -> Result {
        let source = proto.source.as_deref().filter(|_| !self.strip);
        if self.dialect == Dialect::Lua54 {
            self.string(source.filter(|_| source != parent_source))?;
        }
        self.number(proto.line_defined as usize)?;
        self.number(proto.last_line_defined as usize)?;
        let kind = if proto.vararg_table().is_some() { varargs::IN_TABLE } else { varargs::HIDDEN };
        self.bytes(&[proto.param_count, if proto.is_vararg { kind } else { 0 }, proto.max_stack])?;
        self.aligned_count(proto.code.len())?;
        for pc in 0..proto.code.len() {
            self.bytes(&recode::stored_word(proto, pc).to_ne_bytes())?;
        }
        self.list(&proto.constants, Self::constant)?;
        self.list(&proto.upvalues, |writer, upvalue| {
            writer.bytes(&[upvalue.in_stack.into(), upvalue.index, upvalue.kind])
        })?;
        self.list(&proto.children, |writer, child| writer.function(child, source))?;
        if self.dialect == Dialect::Lua55 {
            self.numbered_source(source)?;
        }
        // Stripping leaves the line steps, the absolute lines, the locals and the upvalue names as empty lists.
        if self.strip { (0..4).try_for_each(|_| self.number(0)) } else { self.debug_information(proto) }
    }

    fn integer(&mut self, int: i64) -> Result {
        match self.dialect {
            Dialect::Lua54 => self.bytes(&int.to_ne_bytes()),
            Dialect::Lua55 => self.groups((int << 1 ^ int >> 63) as u64),
        }
    }

    fn constant(&mut self, constant: &'a Constant) -> Result {
        match constant {
            Constant::Nil => self.bytes(&[tag::NIL]),
            Constant::Bool(truth) => self.bytes(&[if *truth { tag::TRUE } else { tag::FALSE }]),
            Constant::Int(int) => self.bytes(&[tag::INT]).and_then(|()| self.integer(*int)),
            Constant::Float(float) => {
                self.bytes(&[tag::FLOAT]).and_then(|()| self.bytes(&float.to_ne_bytes()))
            }
            Constant::String(text) => {
                let is_short = text.len() <= MAX_SHORT_STRING;
                self.bytes(&[if is_short { tag::SHORT_STRING } else { tag::LONG_STRING }])?;
                self.string(Some(text))
            }
        }
    }

    fn debug_information(&mut self, proto: &'a Prototype) -> Result {
        self.lines(proto)?;
        self.list(&proto.locals, |writer, local| {
            writer.string(Some(&local.name))?;
            writer.number(local.start_pc as usize)?;
            writer.number(local.end_pc as usize)
        })?;
        self.list(&proto.upvalues, |writer, upvalue| writer.string(upvalue.name.as_deref()))
    }

    fn lines(&mut self, proto: &Prototype) -> Result {
        let mut previous = proto.line_defined;
        let mut run_start = 0;
        let mut absolute = Vec::new();
        self.number(if proto.lines.is_empty() { 0 } else { proto.code.len() })?;
        for (pc, line) in (0..).map_while(|pc| proto.line_at(pc)).enumerate() {
            let step = i8::try_from(i64::from(line) - i64::from(previous)).ok();
            let step = step.filter(|_| pc - run_start < MAX_LINE_RUN).unwrap_or(ABSOLUTE_LINE);
            if step == ABSOLUTE_LINE {
                absolute.try_reserve(1).map_err(|_| CompileError::Memory)?;
                absolute.push([pc as u32, line]);
                run_start = pc;
            }
            self.bytes(&[step as u8])?;
            previous = line;
        }
        self.aligned_count(absolute.len())?;
        absolute.as_flattened().iter().try_for_each(|&part| match self.dialect {
            Dialect::Lua54 => self.groups(part.into()),
            Dialect::Lua55 => self.bytes(&part.to_ne_bytes()),
        })
    }
}
