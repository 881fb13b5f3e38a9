//! Writing the command's output files, so that a failure loses nothing.

use crate::{console, system};
use perilune::{Error, Result};
use perilune_stdlib::Stream;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Data,
    Program,
}

pub fn cannot_write(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::runtime(format_args!("cannot write {}: {why}", path.display()))
}

/// Writes what `-o` names, which is standard output for `-`, and must not be one of the `inputs`.
pub fn write_output(name: &[u8], contents: &[u8], kind: Kind, inputs: &[PathBuf]) -> Result<()> {
    if name == b"-" {
        Stream::output().set_binary();
        return console::print(contents);
    }
    let path = &*system::path(name);
    let is_input = |path: PathBuf| inputs.iter().flat_map(fs::canonicalize).any(|input| input == path);
    if fs::canonicalize(path).is_ok_and(is_input) {
        return Err(cannot_write(path, if inputs.len() == 1 { "it is the input" } else { "it is an input" }));
    }
    replace(path, contents, kind).map_err(|error| cannot_write(path, error))
}

/// Leaves either the old contents or the new. Links are followed. Permissions are kept, unless the file must
/// become a program.
pub fn replace(path: &Path, contents: &[u8], kind: Kind) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(path, contents);
    }
    let path = behind_links(path);
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // The errors of `tempfile`'s own files name the temporary path, which means nothing to the user. So the file is
    // opened and written directly.
    let create = |temporary: &Path| system::new_file(temporary, kind == Kind::Program);
    let file = tempfile::Builder::new().make_in(folder, create)?;
    if let Some(old) = old.filter(|old| kind == Kind::Data || system::is_executable(old)) {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.as_file().write_all(contents)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

/// The file that a path leads to, which need not exist yet.
fn behind_links(path: &Path) -> PathBuf {
    match (fs::canonicalize(path), fs::read_link(path)) {
        (Ok(whole), _) => whole,
        // Links that go in a circle give another error, so this comes to an end.
        (Err(error), Ok(target)) if error.kind() == io::ErrorKind::NotFound => {
            behind_links(&path.with_file_name(target))
        }
        _ => path.into(),
    }
}
