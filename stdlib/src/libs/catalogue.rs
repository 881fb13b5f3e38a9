//! The libraries' tables as they start, which the states of an engine share.

use perilune_vm::bytecode::Dialect;
use perilune_vm::{Builtin, Catalogue, Result, Table, Value, Vm};

use super::{base, coroutine, debug, io, math, os, package, string, table, utf8};

/// The names and values of a table's fields. Nil stands for an object, which opening the library fills in.
pub type Fields = Vec<(&'static str, Value)>;

/// One of the tables.
#[derive(Clone, Copy)]
pub enum Template {
    Coroutine,
    Debug,
    FileMethods,
    Io,
    Math,
    Os,
    Package,
    String,
    StringMetatable,
    Table,
    Utf8,
}

impl Template {
    /// In the order of their declaration.
    const ALL: [Self; 11] = {
        use Template::*;
        [Coroutine, Debug, FileMethods, Io, Math, Os, Package, String, StringMetatable, Table, Utf8]
    };

    fn fields(self, dialect: Dialect) -> Fields {
        match self {
            Self::Coroutine => coroutine::fields(),
            Self::Debug => fields_of(debug::FUNCTIONS, &[]),
            Self::FileMethods => fields_of(io::METHODS, &[]),
            Self::Io => fields_of(io::FUNCTIONS, &["stdin", "stdout", "stderr"]),
            Self::Math => math::fields(dialect),
            Self::Os => fields_of(os::FUNCTIONS, &[]),
            Self::Package => {
                fields_of(package::FUNCTIONS, &["searchers", "path", "cpath", "config", "loaded", "preload"])
            }
            Self::String => fields_of(string::FUNCTIONS, &[]),
            Self::StringMetatable => fields_of(string::METAMETHODS, &["__index"]),
            Self::Table => table::fields(dialect),
            Self::Utf8 => fields_of(utf8::FUNCTIONS, &["charpattern"]),
        }
    }

    pub fn new_table(self, vm: &mut Vm) -> Result<Table> {
        Ok(vm.new_library_table(self as usize)?)
    }
}

/// The last part of a function's name.
pub fn key_of(function: &Builtin) -> &'static str {
    function.name.rsplit_once('.').map_or(function.name, |(_, key)| key)
}

/// A field for each function, and then one for each of the objects.
pub fn fields_of(functions: impl IntoIterator<Item = &'static Builtin>, objects: &[&'static str]) -> Fields {
    let functions = functions.into_iter().map(|function| (key_of(function), function.into()));
    functions.chain(objects.iter().map(|&name| (name, Value::NIL))).collect()
}

/// What a state needs among its [options](perilune_vm::Options), if any library is to be opened in it.
pub fn catalogue(dialect: Dialect) -> Catalogue {
    let libraries = ["_G", "package", "coroutine", "io", "os", "math", "utf8", "debug"];
    let others = ["_VERSION", "require", package::LOADED, package::PRELOAD, io::handle::FILE_METATABLE];
    Catalogue {
        tables: Template::ALL.map(|template| template.fields(dialect)).into(),
        names: base::functions().map(key_of).chain(libraries).chain(others).collect(),
    }
}
