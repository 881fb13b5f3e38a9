//! A compiled function, as the compiler makes it and a binary chunk stores it.

use std::sync::Arc;

use crate::budget::ShortList;
use crate::bytes::Bytes;
use crate::dialect::Dialect;
use crate::instruction::{Instruction, Op};
use crate::lines::Lines;
use crate::notes::Notes;
use crate::text::until_nul;

/// The longest string that counts as short, and so may be a field instruction's key.
pub const MAX_SHORT_STRING: usize = 40;

/// The code and constant data of one function.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Prototype {
    /// The version of Lua that it was written in.
    pub dialect: Dialect,
    /// The chunk name, unless stripped.
    pub source: Option<Bytes>,
    /// The line where the definition starts; 0 for a main function.
    pub line_defined: u32,
    /// The line where the definition ends; 0 for a main function.
    pub last_line_defined: u32,
    /// The number of named parameters.
    pub param_count: u8,
    /// Whether the parameters end with `...`.
    pub is_vararg: bool,
    /// The number of registers.
    pub max_stack: u8,
    /// The instructions.
    pub code: Vec<Instruction>,
    /// The constants. Equal strings of one chunk share their memory.
    pub constants: ShortList<Constant>,
    /// Where a new closure finds each of its upvalues.
    pub upvalues: ShortList<UpvalueDesc>,
    /// The functions defined directly inside this one.
    pub children: Vec<Arc<Prototype>>,
    /// The source line of each instruction; empty when stripped.
    pub lines: Lines,
    /// The local variables in the order in which they come into scope; empty when stripped.
    pub locals: ShortList<Local>,
    /// What the states that share it have found out. The rest must not change once they have.
    pub notes: Notes,
}

/// A value known when the function is compiled.
#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    /// `nil`.
    Nil,
    /// `true` or `false`.
    Bool(bool),
    /// An integer.
    Int(i64),
    /// A float.
    Float(f64),
    /// A string.
    String(Bytes),
}

/// Where an upvalue comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UpvalueDesc {
    /// The variable's name, unless stripped.
    pub name: Option<Bytes>,
    /// Whether `index` is a register of the enclosing function, rather than one of its upvalues.
    pub in_stack: bool,
    /// That register or upvalue.
    pub index: u8,
    /// How the variable was declared: 0 plain, 1 `<const>`, and so on. Never verified.
    pub kind: u8,
}

/// The name and scope of a local variable. The n-th variable in scope lives in the n-th register.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Local {
    /// The name.
    pub name: Bytes,
    /// The first instruction at which it is in scope.
    pub start_pc: u32,
    /// The first instruction at which it no longer is.
    pub end_pc: u32,
}

impl Prototype {
    /// The register for a table of the extra arguments, if it has one.
    #[inline]
    pub fn vararg_register(&self) -> Option<usize> {
        (self.is_vararg && self.dialect.has_vararg_tables).then_some(self.param_count.into())
    }

    /// That register, if the table is really made. `...` then takes its values from there.
    #[inline]
    pub fn vararg_table(&self) -> Option<usize> {
        self.vararg_register().filter(|_| self.code.first().is_some_and(|prologue| prologue.k()))
    }

    /// The name of the global that the `ErrNNil` at `pc` is about.
    pub fn defined_global(&self, pc: usize) -> Option<&Constant> {
        self.constants.get(self.code[pc].bx().checked_sub(1)?)
    }

    /// The `C` of the `NewTable` or `SetList` at `pc`, with what its `ExtraArg` adds.
    #[inline]
    pub fn item_count(&self, pc: usize) -> usize {
        let instruction = self.code[pc];
        let high = if instruction.k() { self.code[pc + 1].ax() } else { 0 };
        high << u8::BITS | instruction.c()
    }

    /// Whether a function inside this one captures any of its registers.
    pub(crate) fn has_captured_registers(&self) -> bool {
        self.children.iter().flat_map(|child| &child.upvalues).any(|upvalue| upvalue.in_stack)
    }

    /// The source line of an instruction, unless stripped.
    #[inline]
    pub fn line_at(&self, pc: usize) -> Option<u32> {
        self.lines.get(pc).filter(|_| pc < self.code.len())
    }

    /// The lines on which a line hook can be called, some more than once.
    pub fn active_lines(&self) -> impl Iterator<Item = u32> {
        let first = usize::from(self.code.first().is_some_and(|first| first.op() == Op::VarargPrep));
        let later = self.lines.changes().filter(move |&(pc, _)| pc as usize > first);
        self.line_at(first).into_iter().chain(later.map(|(_, line)| line))
    }

    /// The name of the `n`-th local in scope at `pc`, counting from 1.
    pub fn local_name(&self, n: usize, pc: usize) -> Option<&[u8]> {
        let begun = self.locals.iter().take_while(|local| local.start_pc as usize <= pc);
        let in_scope = begun.filter(|local| pc < local.end_pc as usize);
        // There are never more than there are registers, whatever a damaged chunk claims.
        let local = in_scope.take(self.max_stack.into()).nth(n.checked_sub(1)?)?;
        Some(&local.name)
    }

    /// The bytes held by this function's own vectors, without its children and strings.
    pub fn heap_size(&self) -> usize {
        size_of_val(&*self.code)
            + spilled_size(&self.constants)
            + spilled_size(&self.upvalues)
            + size_of_val(&*self.children)
            + self.lines.heap_size()
            + spilled_size(&self.locals)
    }

    /// The bytes held by its strings. One that is shared counts in equal parts for its users.
    pub fn strings_size(&self) -> usize {
        let constants = self.constants.iter().filter_map(|constant| match constant {
            Constant::String(text) => Some(text),
            _ => None,
        });
        let upvalues = self.upvalues.iter().filter_map(|upvalue| upvalue.name.as_ref());
        let strings = constants.chain(upvalues).chain(self.locals.iter().map(|local| &local.name));
        strings.chain(&self.source).map(Bytes::share_of_memory).sum()
    }
}

fn spilled_size<T>(list: &ShortList<T>) -> usize {
    if list.spilled() { size_of_val(&**list) } else { 0 }
}

/// The form of a chunk name that messages show: `short_src`, at most 59 bytes.
pub fn chunk_id(source: &[u8]) -> Vec<u8> {
    chunk_id_parts(source).concat()
}

/// The same, to be joined by the caller.
pub fn chunk_id_parts(source: &[u8]) -> [&[u8]; 3] {
    const WIDTH: usize = 59;
    const TEXT_WIDTH: usize = WIDTH - r#"[string "..."]"#.len();
    let source = until_nul(source);
    match source {
        [b'=', name @ ..] => [b"", &name[..name.len().min(WIDTH)], b""],
        [b'@', path @ ..] if path.len() <= WIDTH => [b"", path, b""],
        [b'@', path @ ..] => [b"...", &path[path.len() - (WIDTH - 3)..], b""],
        _ => {
            let head = &source[..source.len().min(TEXT_WIDTH)];
            let line = head.split(|&byte| byte == b'\n').next().unwrap_or(head);
            let whole = line.len() == source.len() && line.len() < TEXT_WIDTH;
            [b"[string \"", line, if whole { b"\"]" } else { b"...\"]" }]
        }
    }
}
