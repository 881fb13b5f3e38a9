//! `--bundle`: a copy of this executable with a program and its modules appended.
//!
//! `requires` reads a chunk for the modules that it needs, `search` finds their files, and `gather` repeats the two.
//! `format` is the layout of the result. Running one is here.

mod format;
mod gather;
mod requires;
mod search;

pub use format::Bundle;
pub use gather::Request;

use crate::{console, files};
use perilune::{ByteString, Error, Function, LuaVersion, Result, State, Table, Value};
use std::fs::{self, File};
use std::sync::OnceLock;

/// That of this executable. The states of workers need it too.
static OWN: OnceLock<Bundle> = OnceLock::new();

/// Writes the bundle of a program, and tells what is not in it.
pub fn make(program: &[u8], version: LuaVersion, request: &Request) -> Result<()> {
    let mut gathered = gather::gather(version, request)?;
    let unreadable = |error| Error::runtime(format_args!("cannot read the perilune executable: {error}"));
    let own_path = std::env::current_exe().map_err(unreadable)?;
    let mut contents = fs::read(&own_path).map_err(unreadable)?;
    gathered.bundle.append_to(&mut contents);
    gathered.inputs.push(own_path);
    files::write_output(request.output, &contents, files::Kind::Program, &gathered.inputs)?;
    for warning in gathered.warnings {
        console::complain(Some(program), format!("warning: {warning}").as_bytes());
    }
    Ok(())
}

/// The bundle in this executable, if it has one. Every start asks, at the cost of a few system calls.
pub fn own() -> Result<Option<&'static Bundle>> {
    // A plain interpreter must start even where it may not read itself.
    let Ok(mut file) = std::env::current_exe().and_then(File::open) else { return Ok(None) };
    Ok(Bundle::read_from(&mut file)?.map(|bundle| OWN.get_or_init(|| bundle)))
}

/// Compiles a chunk of a bundle.
pub fn load(lua: &mut State, chunk: &[u8]) -> Result<Function> {
    lua.load(chunk).set_name("=bundle").allow_binary().into_function()
}

/// Has `require` look in this executable's bundle after `package.preload`, and before any file.
pub fn add_searcher(lua: &mut State) -> Result<()> {
    let searcher = lua.create_function(|lua, name: ByteString| {
        match OWN.get().and_then(|own| own.modules.get(&*name)) {
            Some(module) => {
                Ok((Value::Function(load(lua, &module.chunk)?), Some(lua.create_string(&module.file)?)))
            }
            None => {
                let message = [b"no module '", &name[..], b"' in the bundle"].concat();
                Ok((Value::String(lua.create_string(message)?), None))
            }
        }
    })?;
    let package: Table = lua.global("package")?;
    let mut searchers: Vec<Function> = package.get(lua, "searchers")?;
    searchers.insert(1, searcher);
    package.set(lua, "searchers", searchers)
}
