//! Search paths: templates between semicolons, in which `?` stands for a module's name.

use perilune_vm::bytecode::Dialect;
use perilune_vm::{Result, Str, Vm};

use crate::buffer::Buffer;
use crate::c_text;
use crate::system::{self, OwnedStream};

/// One of the two paths in `package`.
#[derive(Clone, Copy)]
pub enum PathKind {
    Lua,
    C,
}

impl PathKind {
    /// Its name in `package`.
    pub fn field(self) -> &'static str {
        match self {
            Self::Lua => "path",
            Self::C => "cpath",
        }
    }

    /// The path if the environment gives none.
    pub fn default_path(self, dialect: Dialect) -> String {
        match self {
            Self::Lua => system::default_lua_path(dialect.name),
            Self::C => system::default_c_path(dialect.name),
        }
    }

    /// The path that the environment gives, if any. Its first `;;` stands for the default.
    pub fn configured_path(self, dialect: Dialect) -> Option<Vec<u8>> {
        let variable = match self {
            Self::Lua => "LUA_PATH",
            Self::C => "LUA_CPATH",
        };
        let names = [dialect.variable_suffix, ""]
            .map(|suffix| c_text::c_string([variable, suffix].concat().as_bytes()));
        let given = names.iter().find_map(|name| system::environment_variable(name))?;
        let Some(at) = memchr::memmem::find(&given, b";;") else { return Some(given) };
        let default = self.default_path(dialect);
        let mut parts = vec![&given[..at], default.as_bytes(), &given[at + 2..]];
        parts.retain(|part| !part.is_empty());
        Some(parts.join(&b';'))
    }
}

/// How a search along a path ended.
pub enum Lookup {
    Found(Str),
    /// With a line for each file that was tried.
    Missing(Str),
}

/// A safe point: looks for the first readable file, with `stem` in the place of each `?`.
pub fn look_along(vm: &mut Vm, path: &[u8], stem: &[u8]) -> Result<Lookup> {
    let is_separator = |byte: &u8| *byte == b';';
    let mut tried = Buffer::new(vm);
    for template in c_text::until_nul(path).split(is_separator) {
        // A semicolon that the stem brings in separates files too.
        for file in replaced(vm, template, b"?", stem)?.split(is_separator) {
            if OwnedStream::open(&c_text::c_string(file), c"r").is_ok() {
                return Ok(Lookup::Found(vm.new_string(file)?));
            }
            let indent: &[u8] = if tried.is_empty() { b"" } else { b"\n\t" };
            for part in [indent, b"no file '", file, b"'"] {
                tried.push(vm, part)?;
            }
        }
    }
    tried.into_string(vm, b"").map(Lookup::Missing)
}

/// A safe point: `text` with every `old`, unless that is empty, replaced by `new`.
pub fn replaced(vm: &mut Vm, text: &[u8], old: &[u8], new: &[u8]) -> Result<Buffer> {
    let mut out = Buffer::new(vm);
    let mut copied = 0;
    for at in memchr::memmem::find_iter(text, old).take_while(|_| !old.is_empty()) {
        out.push(vm, &text[copied..at])?;
        out.push(vm, new)?;
        copied = at + old.len();
    }
    out.push(vm, &text[copied..])?;
    Ok(out)
}
