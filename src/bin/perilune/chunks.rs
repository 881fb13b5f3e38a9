//! `--compile` and `--list`.

use crate::{console, system};
use perilune::{Error, JitMode, Lua, LuaVersion, Result};
use perilune_stdlib::Stream;
use perilune_vm::bytecode;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

fn chunk_of(version: LuaVersion, input: &[u8], strip: bool) -> Result<Vec<u8>> {
    let mut lua = Lua::builder().lua_version(version).libraries([]).jit(JitMode::Off).build()?;
    let path = system::path(input);
    let chunk = if input == b"-" { lua.load_stdin() } else { lua.load_file(&path) };
    chunk.allow_binary().into_function()?.dump(&lua, strip)
}

pub fn compile(version: LuaVersion, input: &[u8], output: &[u8], strip: bool) -> Result<()> {
    let chunk = chunk_of(version, input, strip)?;
    if output == b"-" {
        Stream::output().set_binary();
        return console::print(&chunk);
    }
    let path = &*system::path(output);
    let refuse =
        |why: &dyn std::fmt::Display| Error::runtime(format_args!("cannot write {}: {why}", path.display()));
    if input != b"-"
        && fs::canonicalize(path).is_ok_and(|path| fs::canonicalize(system::path(input)).ok() == Some(path))
    {
        return Err(refuse(&"it is the input"));
    }
    replace_file(path, &chunk).map_err(|error| refuse(&error))
}

pub fn list(version: LuaVersion, input: &[u8], strip: bool) -> Result<()> {
    let chunk = chunk_of(version, input, strip)?;
    let function = bytecode::undump(&chunk, input, bytecode::chunk::dialect_of(&chunk).unwrap_or_default())
        .map_err(Error::external)?;
    console::print(bytecode::listing::list(&function).as_bytes())
}

/// Leaves either the old contents or the new. Links are followed and permissions kept.
pub fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(path, contents);
    }
    let path = fs::canonicalize(path).unwrap_or(path.into());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = system::new_ordinary_file(folder)?;
    if let Some(old) = old {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.write_all(contents)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}
