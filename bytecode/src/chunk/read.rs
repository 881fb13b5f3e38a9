//! Reads binary chunks, trusting nothing in them.

use std::sync::Arc;

use super::verify::{MAX_DEPTH, verify};
use super::{ABSOLUTE_LINE, HEADER, SIGNATURE, tag};
use crate::budget::{Budget, OutOfMemory};
use crate::bytes::Bytes;
use crate::error::CompileError;
use crate::instruction::Instruction;
use crate::lines::LinesBuilder;
use crate::prototype::{Constant, Local, Prototype, UpvalueDesc, until_nul};
use crate::symbols::Symbols;

enum Problem {
    Memory,
    Format(&'static str),
}

impl From<OutOfMemory> for Problem {
    fn from(_: OutOfMemory) -> Self {
        Problem::Memory
    }
}

type Result<T = ()> = std::result::Result<T, Problem>;

const TRUNCATED: Problem = Problem::Format("truncated chunk");
const BAD_LINES: Problem = Problem::Format("bad line information");

/// Reads and [verifies](verify) a binary chunk. Bytes after its end are ignored.
///
/// The result takes memory in proportion to `bytes`, whatever counts they claim.
pub fn undump(bytes: &[u8], chunk_name: &[u8]) -> std::result::Result<Arc<Prototype>, CompileError> {
    let mut reader = Reader { rest: bytes, budget: Budget::new(usize::MAX), strings: Symbols::default() };
    reader.chunk().map_err(|problem| {
        let Problem::Format(complaint) = problem else {
            return CompileError::Memory;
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
    rest: &'a [u8],
    budget: Budget,
    strings: Symbols,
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

    fn number(&mut self, limit: usize) -> Result<usize> {
        let mut value = 0;
        loop {
            let [byte] = self.array()?;
            if value >= limit >> 7 {
                return Err(Problem::Format("integer overflow"));
            }
            value = value << 7 | usize::from(byte & 0x7f);
            if byte & 0x80 != 0 {
                return Ok(value);
            }
        }
    }

    fn int(&mut self) -> Result<u32> {
        Ok(self.number(i32::MAX as usize)? as u32)
    }

    fn string(&mut self) -> Result<Option<Bytes>> {
        let Some(len) = self.number(usize::MAX)?.checked_sub(1) else {
            return Ok(None);
        };
        let text = self.take(len)?;
        let symbol = self.strings.intern(text, &self.budget)?;
        Ok(Some(self.strings[symbol].clone()))
    }

    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        /// The most items for which a count is believed before they have been read.
        const CREDIT: usize = 4096;
        let (count, mut items) = (self.int()? as usize, Vec::new());
        self.budget.grow(&mut items, count.min(CREDIT))?;
        for _ in 0..count {
            let item = read(self)?;
            self.budget.push(&mut items, item)?;
        }
        self.budget.trim(&mut items);
        Ok(items)
    }

    fn chunk(&mut self) -> Result<Arc<Prototype>> {
        for (field, complaint) in HEADER {
            if self.take(field.len())? != field {
                return Err(Problem::Format(complaint));
            }
        }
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
        let mut proto =
            Prototype { source: self.string()?.or_else(|| parent_source.cloned()), ..Prototype::default() };
        self.body(&mut proto)?;
        proto.children = self.list(|reader| reader.function(proto.source.as_ref(), depth + 1))?;
        self.lines(&mut proto)?;
        self.names(&mut proto)?;
        Ok(self.budget.share(proto)?)
    }

    fn body(&mut self, proto: &mut Prototype) -> Result {
        (proto.line_defined, proto.last_line_defined) = (self.int()?, self.int()?);
        let [param_count, is_vararg, max_stack] = self.array()?;
        (proto.param_count, proto.is_vararg, proto.max_stack) = (param_count, is_vararg != 0, max_stack);
        proto.code = self.list(|reader| Ok(Instruction(u32::from_ne_bytes(reader.array()?))))?;
        proto.constants = self.list(Self::constant)?.into();
        let upvalues = self.list(|reader| {
            let [in_stack, index, kind] = reader.array()?;
            Ok(UpvalueDesc { name: None, in_stack: in_stack != 0, index, kind })
        })?;
        proto.upvalues = upvalues.into();
        Ok(())
    }

    fn constant(&mut self) -> Result<Constant> {
        Ok(match self.array()? {
            [tag::NIL] => Constant::Nil,
            [tag::FALSE] => Constant::Bool(false),
            [tag::TRUE] => Constant::Bool(true),
            [tag::INT] => Constant::Int(i64::from_ne_bytes(self.array()?)),
            [tag::FLOAT] => Constant::Float(f64::from_ne_bytes(self.array()?)),
            [tag::SHORT_STRING | tag::LONG_STRING] => {
                Constant::String(self.string()?.ok_or(Problem::Format("bad format for constant string"))?)
            }
            _ => return Err(Problem::Format("unknown kind of constant")),
        })
    }

    fn lines(&mut self, proto: &mut Prototype) -> Result {
        let count = self.int()? as usize;
        let steps = self.take(count)?;
        let mut absolute = self.list(|reader| Ok((reader.int()?, reader.int()?)))?.into_iter();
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
