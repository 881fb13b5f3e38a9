//! `--bundle`: a copy of this executable with a program and its modules appended.
//!
//! `requires` reads a chunk for the modules that it needs, `search` finds their files, and `gather` repeats the two.
//! `format` is the layout of the result, and `mark` how it knows what it is. Running one is here.

mod format;
mod gather;
mod mark;
mod requires;
mod search;

pub use format::Bundle;
pub use gather::Request;

use crate::{console, files, system};
use perilune::{ByteString, Error, Function, LuaVersion, Result, State, Table, Value};
use std::fs::{self, File};
use std::sync::OnceLock;

/// That of this executable. The states of workers need it too.
static OWN: OnceLock<Bundle> = OnceLock::new();

/// Writes the bundle of a program, and tells what is not in it.
pub fn make(program: &[u8], version: LuaVersion, request: &Request) -> Result<()> {
    let mut gathered = gather::gather(version, request)?;
    let own_path = std::env::current_exe().map_err(unreadable)?;
    let mut contents = fs::read(&own_path).map_err(unreadable)?;
    if system::CAN_MARK_EXECUTABLES && !mark::set_in(&mut contents) {
        return Err(Error::runtime(
            "the perilune executable has been packed or changed, and cannot be bundled",
        ));
    }
    gathered.bundle.append_to(&mut contents);
    gathered.inputs.push(own_path);
    files::write_output(request.output, &contents, files::Kind::Program, &gathered.inputs)?;
    for warning in gathered.warnings {
        console::complain(Some(program), format!("warning: {warning}").as_bytes());
    }
    Ok(())
}

fn unreadable(error: std::io::Error) -> Error {
    Error::runtime(format_args!("cannot read this executable: {error}"))
}

/// The bundle in this executable, if it has one. Every start asks.
pub fn own() -> Result<Option<&'static Bundle>> {
    let open = || std::env::current_exe().and_then(File::open);
    let bundle = if mark::is_set() {
        let cut_off = || Error::runtime("the bundle in this executable has been cut off, perhaps by 'strip'");
        Some(Bundle::read_from(&mut open().map_err(unreadable)?)?.ok_or_else(cut_off)?)
    } else if !system::CAN_MARK_EXECUTABLES
        && let Ok(mut file) = open()
    {
        Bundle::read_from(&mut file)?
    } else {
        None
    };
    Ok(bundle.map(|bundle| OWN.get_or_init(|| bundle)))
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
