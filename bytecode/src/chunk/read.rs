//! Reads binary chunks, trusting nothing in them.

use std::sync::Arc;

use super::verify::{MAX_DEPTH, verify};
use super::{
    ABSOLUTE_LINE, ALIGNMENT, INTRODUCTION, SIGNATURE, last_group_mark, recode, samples, tag, varargs,
};
use crate::budget::{Budget, OutOfMemory};
use crate::bytes::Bytes;
use crate::dialect::Dialect;
use crate::error::CompileError;
use crate::instruction::Instruction;
use crate::lines::LinesBuilder;
use crate::prototype::{Constant, Local, Prototype, UpvalueDesc};
use crate::symbols::Symbols;
use crate::text::until_nul;

pub(super) enum Problem {
    Memory,
    Format(&'static str),
    /// It is a chunk of this other dialect.
    Dialect(Dialect),
}

impl From<OutOfMemory> for Problem {
    fn from(_: OutOfMemory) -> Self {
        Problem::Memory
    }
}

pub(super) type Result<T = ()> = std::result::Result<T, Problem>;

const TRUNCATED: Problem = Problem::Format("truncated chunk");
const BAD_LINES: Problem = Problem::Format("bad line information");

/// The dialect that a binary chunk says it is in.
pub fn dialect_of(bytes: &[u8]) -> Option<Dialect> {
    let number = bytes.strip_prefix(SIGNATURE)?.first()?;
    Dialect::ALL.into_iter().find(|dialect| dialect.number == *number)
}

/// Reads and [verifies](verify) a binary chunk of a dialect. Bytes after its end are ignored.
///
/// The result takes memory in proportion to `bytes`, whatever counts they claim.
pub fn undump(
    bytes: &[u8],
    chunk_name: &[u8],
    dialect: Dialect,
) -> std::result::Result<Arc<Prototype>, CompileError> {
    let mut reader = Reader {
        whole: bytes,
        rest: bytes,
        dialect,
        budget: Budget::new(usize::MAX),
        strings: Symbols::default(),
        numbered: Vec::new(),
    };
    reader.chunk().map_err(|problem| {
        let complaint = match problem {
            Problem::Memory => return CompileError::Memory,
            Problem::Format(complaint) => complaint.into(),
            Problem::Dialect(other) => format!(
                "version mismatch: the chunk is for Lua {0}, and this is Lua {1}; use --lua={0}",
                other.name, dialect.name
            ),
        };
        let name = match until_nul(chunk_name) {
            [b'@' | b'=', name @ ..] => name,
            [first, ..] if *first == SIGNATURE[0] => b"binary string",
            name => name,
        };
        CompileError::from_parts(&[name, b": bad binary format (", complaint.as_bytes(), b")"])
    })
}

struct Reader<'a> {
    whole: &'a [u8],
    rest: &'a [u8],
    dialect: Dialect,
    budget: Budget,
    strings: Symbols,
    /// The strings that later ones may refer to.
    numbered: Vec<Bytes>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or(TRUNCATED)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(TRUNCATED)?;
        self.rest = rest;
        Ok(*array)
    }

    /// Skips the padding that Lua 5.5 puts before words.
    fn align(&mut self) -> Result {
        let offset = self.whole.len() - self.rest.len();
        self.take(offset.next_multiple_of(ALIGNMENT) - offset).map(drop)
    }

    #[inline]
    fn number(&mut self, limit: u64) -> Result<u64> {
        let mut value = 0;
        loop {
            let [byte] = self.array()?;
            if value > limit >> 7 {
                return Err(Problem::Format("integer overflow"));
            }
            value = value << 7 | u64::from(byte & 0x7f);
            if byte & 0x80 == last_group_mark(self.dialect) {
                return Ok(value);
            }
        }
    }

    fn int(&mut self) -> Result<u32> {
        Ok(self.number(i32::MAX as u64)? as u32)
    }

    fn size(&mut self) -> Result<usize> {
        Ok(self.number(usize::MAX as u64)? as usize)
    }

    fn string(&mut self) -> Result<Option<Bytes>> {
        match (self.size()?.checked_sub(1), self.dialect) {
            (None, Dialect::Lua54) => Ok(None),
            (Some(len), Dialect::Lua54) => self.text(len).map(Some),
            (None, Dialect::Lua55) => {
                let Some(index) = self.size()?.checked_sub(1) else { return Ok(None) };
                self.numbered.get(index).cloned().map(Some).ok_or(Problem::Format("invalid string index"))
            }
            (Some(len), Dialect::Lua55) => {
                let text = self.text(len)?;
                self.take(1)?;
                self.budget.push(&mut self.numbered, text.clone())?;
                Ok(Some(text))
            }
        }
    }

    fn text(&mut self, len: usize) -> Result<Bytes> {
        let text = self.take(len)?;
        let symbol = self.strings.intern(text, &self.budget)?;
        Ok(self.strings[symbol].clone())
    }

    fn integer(&mut self) -> Result<i64> {
        Ok(match self.dialect {
            Dialect::Lua54 => i64::from_ne_bytes(self.array()?),
            Dialect::Lua55 => {
                let coded = self.number(u64::MAX)?;
                (coded >> 1) as i64 ^ -((coded & 1) as i64)
            }
        })
    }

    fn list<T>(&mut self, read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.int()? as usize;
        self.items(count, read)
    }

    /// A list of what Lua 5.5 stores as words.
    fn aligned_list<T>(&mut self, read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.int()? as usize;
        if count > 0 && self.dialect == Dialect::Lua55 {
            self.align()?;
        }
        self.items(count, read)
    }

    fn items<T>(&mut self, count: usize, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        /// The most items for which a count is believed before they have been read.
        const CREDIT: usize = 4096;
        let mut items = Vec::new();
        self.budget.grow(&mut items, count.min(CREDIT))?;
        for _ in 0..count {
            let item = read(self)?;
            self.budget.push(&mut items, item)?;
        }
        self.budget.trim(&mut items);
        Ok(items)
    }

    fn header(&mut self) -> Result {
        if let Some(other) = dialect_of(self.whole).filter(|&other| other != self.dialect) {
            return Err(Problem::Dialect(other));
        }
        let number = [self.dialect.number];
        let start = [(SIGNATURE, "not a binary chunk"), (&number, "version mismatch")];
        for &(field, complaint) in start.iter().chain(&INTRODUCTION).chain(samples(self.dialect)) {
            if self.take(field.len())? != field {
                return Err(Problem::Format(complaint));
            }
        }
        Ok(())
    }

    fn chunk(&mut self) -> Result<Arc<Prototype>> {
        self.header()?;
        let [upvalue_count] = self.array()?;
        let main = self.function(None, 0)?;
        if main.upvalues.len() != upvalue_count.into() {
            return Err(Problem::Format("wrong number of upvalues"));
        }
        verify(&main).map_err(|error| Problem::Format(error.reason))?;
        Ok(main)
    }

    fn function(&mut self, parent_source: Option<&Bytes>, depth: usize) -> Result<Arc<Prototype>> {
        if depth > MAX_DEPTH {
            return Err(Problem::Format("functions nested too deeply"));
        }
        let mut proto = Prototype { dialect: self.dialect, ..Prototype::default() };
        if self.dialect == Dialect::Lua54 {
            proto.source = self.string()?.or_else(|| parent_source.cloned());
        }
        let vararg_byte = self.body(&mut proto)?;
        proto.children = self.list(|reader| reader.function(proto.source.as_ref(), depth + 1))?;
        if self.dialect == Dialect::Lua55 {
            proto.source = self.string()?;
        }
        self.lines(&mut proto)?;
        self.names(&mut proto)?;
        if self.dialect == Dialect::Lua55 {
            proto.is_vararg = vararg_byte & (varargs::HIDDEN | varargs::IN_TABLE) != 0;
            recode::from_stored(&mut proto, vararg_byte & varargs::IN_TABLE != 0, &self.budget)?;
        }
        Ok(self.budget.share(proto)?)
    }

    /// Reads from the first line to the upvalues, and gives the vararg byte.
    fn body(&mut self, proto: &mut Prototype) -> Result<u8> {
        proto.line_defined = self.int()?;
        proto.last_line_defined = self.int()?;
        let [param_count, vararg_byte, max_stack] = self.array()?;
        proto.param_count = param_count;
        proto.is_vararg = vararg_byte != 0;
        proto.max_stack = max_stack;
        proto.code = self.aligned_list(|reader| Ok(Instruction(u32::from_ne_bytes(reader.array()?))))?;
        proto.constants = self.list(Self::constant)?.into();
        let upvalues = self.list(|reader| {
            let [in_stack, index, kind] = reader.array()?;
            Ok(UpvalueDesc { name: None, in_stack: in_stack != 0, index, kind })
        })?;
        proto.upvalues = upvalues.into();
        Ok(vararg_byte)
    }

    fn constant(&mut self) -> Result<Constant> {
        Ok(match self.array()? {
            [tag::NIL] => Constant::Nil,
            [tag::FALSE] => Constant::Bool(false),
            [tag::TRUE] => Constant::Bool(true),
            [tag::INT] => Constant::Int(self.integer()?),
            [tag::FLOAT] => Constant::Float(f64::from_ne_bytes(self.array()?)),
            [tag::SHORT_STRING | tag::LONG_STRING] => {
                Constant::String(self.string()?.ok_or(Problem::Format("bad format for constant string"))?)
            }
            _ => return Err(Problem::Format("unknown kind of constant")),
        })
    }

    /// The position or the line of an absolute line.
    fn line_part(&mut self) -> Result<u32> {
        match self.dialect {
            Dialect::Lua54 => self.int(),
            Dialect::Lua55 => i32::from_ne_bytes(self.array()?).try_into().map_err(|_| BAD_LINES),
        }
    }

    fn lines(&mut self, proto: &mut Prototype) -> Result {
        let count = self.int()? as usize;
        let steps = self.take(count)?;
        let mut absolute =
            self.aligned_list(|reader| Ok((reader.line_part()?, reader.line_part()?)))?.into_iter();
        if count != 0 && count != proto.code.len() {
            return Err(BAD_LINES);
        }
        let mut lines = LinesBuilder::default();
        let mut line = proto.line_defined;
        for (pc, &step) in (0..).zip(steps) {
            let next = match step as i8 {
                ABSOLUTE_LINE => absolute.next().filter(|entry| entry.0 == pc).map(|entry| entry.1),
                step => line.checked_add_signed(step.into()).filter(|&line| line <= i32::MAX as u32),
            };
            line = next.ok_or(BAD_LINES)?;
            lines.set(pc, line, &self.budget)?;
        }
        proto.lines = lines.finish(&self.budget);
        Ok(())
    }

    fn names(&mut self, proto: &mut Prototype) -> Result {
        let locals = self.list(|reader| {
            let name = reader.string()?.ok_or(Problem::Format("local variable without a name"))?;
            Ok(Local { name, start_pc: reader.int()?, end_pc: reader.int()? })
        })?;
        proto.locals = locals.into();
        if self.int()? != 0 {
            for upvalue in &mut proto.upvalues {
                upvalue.name = self.string()?;
            }
        }
        Ok(())
    }
}
