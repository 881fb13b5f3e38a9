//! `--compile` and `--list`.

use crate::{console, files, system};
use perilune::{Error, Function, JitMode, Lua, LuaVersion, Result, State};
use perilune_vm::bytecode;
use std::path::PathBuf;

/// Compiles a file, or standard input for `-`. A binary chunk is taken as it is.
pub fn load(lua: &mut State, input: &[u8]) -> Result<Function> {
    let path = system::path(input);
    let chunk = if input == b"-" { lua.load_stdin() } else { lua.load_file(&path) };
    chunk.allow_binary().into_function()
}

/// The file that `load` reads, if any.
pub fn file_of(input: &[u8]) -> Option<PathBuf> {
    (input != b"-").then(|| system::path(input).into())
}

fn chunk_of(version: LuaVersion, input: &[u8], strip: bool) -> Result<Vec<u8>> {
    let mut lua = Lua::builder().lua_version(version).libraries([]).jit(JitMode::Off).build()?;
    load(&mut lua, input)?.dump(&lua, strip)
}

pub fn compile(version: LuaVersion, input: &[u8], output: &[u8], strip: bool) -> Result<()> {
    let chunk = chunk_of(version, input, strip)?;
    files::write_output(output, &chunk, files::Kind::Data, file_of(input).as_slice())
}

pub fn list(version: LuaVersion, input: &[u8], strip: bool) -> Result<()> {
    let chunk = chunk_of(version, input, strip)?;
    let function = bytecode::undump(&chunk, input, bytecode::chunk::dialect_of(&chunk).unwrap_or_default())
        .map_err(Error::external)?;
    console::print(bytecode::listing::list(&function).as_bytes())
}
