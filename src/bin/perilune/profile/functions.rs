//! The functions that samples have met, and what to call them.

use crate::system;
use perilune_vm::bytecode::text::printable;
use perilune_vm::bytecode::{Prototype, chunk_id, naming};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A larger file is not read for the sake of names.
const MAX_SOURCE: u64 = 16 << 20;

pub type Id = usize;

enum Function {
    /// With the name that its first caller had for it.
    Lua(Arc<Prototype>, Option<Vec<u8>>),
    Named(&'static str),
}

#[derive(Default)]
pub struct Functions {
    list: Vec<Function>,
    /// By the address of the prototype, which the list keeps, or of the name.
    ids: FxHashMap<(usize, usize), Id>,
}

/// How a function is shown. None of it has control characters.
pub struct Label {
    /// Such as `Queue:push (queue.lua:12)`.
    pub title: String,
    pub file: String,
    pub source: SourceFile,
}

impl Label {
    /// A function goes by the name in its definition, or else by the one that it was `called` by.
    fn of_lua(proto: &Prototype, called: Option<&[u8]>, chunk_name: &[u8], source: SourceFile) -> Self {
        let file = printable(&chunk_id(chunk_name));
        let line = proto.line_defined;
        let defined = defined_name(source.whole_line(line));
        let name = printable(defined.map(str::as_bytes).or(called).unwrap_or(b"function"));
        let title =
            if line == 0 { format!("main chunk ({file})") } else { format!("{name} ({file}:{line})") };
        Self { title, file, source }
    }
}

/// The lines of a chunk's file; none if that cannot be read.
#[derive(Clone, Default)]
pub struct SourceFile(Arc<[String]>);

impl SourceFile {
    pub fn of_chunk(name: &[u8]) -> Self {
        Self(read_lines(name).unwrap_or_default())
    }

    fn whole_line(&self, line: u32) -> &str {
        self.0.get((line as usize).wrapping_sub(1)).map_or("", |text| text.trim())
    }

    /// A line as it is shown.
    pub fn line(&self, line: u32) -> String {
        printable(self.whole_line(line).as_bytes())
    }
}

impl Functions {
    fn id(&mut self, key: (usize, usize), new: impl FnOnce() -> Function) -> Id {
        *self.ids.entry(key).or_insert_with(|| {
            self.list.push(new());
            self.list.len() - 1
        })
    }

    pub fn named(&mut self, name: &'static str) -> Id {
        self.id((name.as_ptr().addr(), name.len()), || Function::Named(name))
    }

    pub fn lua(&mut self, source: &Arc<Prototype>, call: Option<(&Prototype, usize)>) -> Id {
        let name = || call.and_then(|(caller, pc)| naming::callee_name(caller, pc)).map(|name| name.name);
        self.id((Arc::as_ptr(source).addr(), 0), || Function::Lua(source.clone(), name()))
    }

    /// By id.
    pub fn labels(&self) -> Vec<Label> {
        let mut files: FxHashMap<&[u8], SourceFile> = FxHashMap::default();
        let labels = self.list.iter().map(|function| match function {
            Function::Named(name) => {
                Label { title: name.to_string(), file: String::new(), source: SourceFile::default() }
            }
            Function::Lua(proto, called) => {
                let chunk = proto.source.as_deref().unwrap_or(b"=?");
                let source = files.entry(chunk).or_insert_with(|| SourceFile::of_chunk(chunk)).clone();
                Label::of_lua(proto, called.as_deref(), chunk, source)
            }
        });
        labels.collect()
    }
}

fn read_lines(chunk_name: &[u8]) -> Option<Arc<[String]>> {
    let path = system::path(chunk_name.strip_prefix(b"@")?);
    path.metadata().ok().filter(|file| file.is_file() && file.len() <= MAX_SOURCE)?;
    let bytes = std::fs::read(path).ok().filter(|bytes| !bytes.starts_with(b"\x1bLua"))?;
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n");
    Some(text.trim_start_matches('\u{feff}').split(['\n', '\r']).map(String::from).collect())
}

/// The name in `function name(` or `name = function(`, if the line defines one function only.
fn defined_name(line: &str) -> Option<&str> {
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | ':');
    let mut keywords =
        line.match_indices("function").map(|(at, word)| (&line[..at], &line[at + word.len()..]));
    let is_word =
        |(before, after): &(&str, &str)| !before.ends_with(is_in_name) && !after.starts_with(is_in_name);
    let (before, after) = keywords.find(is_word).filter(|_| keywords.find(is_word).is_none())?;
    let declared = after.trim_start().split(|c| !is_in_name(c)).next().filter(|name| !name.is_empty());
    let assigned = || before.trim_end().strip_suffix('=')?.trim_end().rsplit(|c| !is_in_name(c)).next();
    declared.or_else(assigned).filter(|name| !name.is_empty())
}
