//! The standard libraries, and what a sandbox keeps of them.

use crate::{Result, State, Table, Value};
use perilune_stdlib as stdlib;
use perilune_vm as vm;

/// One of Lua's standard libraries; see [`Builder::libraries`](crate::Builder::libraries).
///
/// ```
/// use perilune::{Library, Lua};
///
/// let mut lua = Lua::builder().libraries([Library::String]).build()?;
/// assert_eq!(lua.load("('moon'):upper()").eval::<String>()?, "MOON");
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[non_exhaustive]
pub enum Library {
    /// `print`, `pcall` and the other global functions.
    Base,
    /// `require` and `package`.
    Package,
    /// `coroutine`.
    Coroutine,
    /// `table`.
    Table,
    /// `io`.
    Io,
    /// `os`.
    Os,
    /// `string`, and the methods of strings.
    String,
    /// `math`.
    Math,
    /// `utf8`.
    Utf8,
    /// `debug`.
    Debug,
    /// The module `perilune.workers`, which `require` finds. It runs Lua on other threads, in states that have
    /// the same libraries and share this one's limits. They have nothing that the host has added or removed.
    Workers,
}

/// Each library, its implementation, and the fields that a sandbox allows.
const LIBRARIES: [(Library, stdlib::Library, &str); 10] = [
    (
        Library::Base,
        stdlib::Library::Base,
        "_G _VERSION assert collectgarbage error getmetatable ipairs load next pairs pcall print rawequal \
         rawget rawlen rawset select setmetatable tonumber tostring type warn xpcall \
         coroutine math os package require string table utf8",
    ),
    (Library::Package, stdlib::Library::Package, "loaded preload searchers"),
    (
        Library::Coroutine,
        stdlib::Library::Coroutine,
        "close create isyieldable resume running status wrap yield",
    ),
    (Library::Table, stdlib::Library::Table, "concat create insert move pack remove sort unpack"),
    (Library::Io, stdlib::Library::Io, ""),
    (Library::Os, stdlib::Library::Os, "clock date difftime time"),
    (
        Library::String,
        stdlib::Library::String,
        "byte char find format gmatch gsub len lower match pack packsize rep reverse sub unpack upper",
    ),
    (
        Library::Math,
        stdlib::Library::Math,
        "abs acos asin atan ceil cos cosh deg exp floor fmod frexp huge ldexp log log10 max maxinteger min \
         mininteger modf pi pow rad random randomseed sin sinh sqrt tan tanh tointeger type ult",
    ),
    (Library::Utf8, stdlib::Library::Utf8, "char charpattern codepoint codes len offset"),
    (Library::Debug, stdlib::Library::Debug, ""),
];

/// The libraries that a state is to have.
#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub only: Option<Vec<Library>>,
    pub is_sandbox: bool,
    pub allows_c_modules: bool,
    pub ignores_environment: bool,
}

impl Selection {
    pub fn has_workers(&self) -> bool {
        !self.is_sandbox && self.includes(Library::Workers)
    }

    fn includes(&self, library: Library) -> bool {
        self.only.as_ref().is_none_or(|only| only.contains(&library))
    }

    pub fn open(&self, lua: &mut State) -> Result<()> {
        lua.vm.warn_function = Some(stdlib::standard_warnings(false));
        let settings = stdlib::settings(&mut lua.vm);
        settings.ignore_environment = self.ignores_environment || self.is_sandbox;
        settings.refuse_binary_chunks = self.is_sandbox;
        if self.allows_c_modules && !self.is_sandbox {
            perilune_capi::allow_c_modules(&mut lua.vm);
        }
        let chosen = LIBRARIES.iter().filter(|(library, .., allowed)| {
            self.includes(*library) && !(self.is_sandbox && allowed.is_empty())
        });
        lua.operate([], |vm| {
            chosen.clone().try_for_each(|(_, library, ..)| stdlib::open(vm, *library).map(drop))?;
            Ok(vm::Value::NIL)
        })?;
        if self.is_sandbox {
            let loaded = lua.registry_table(stdlib::LOADED)?;
            for (library, own, allowed) in chosen {
                restrict(lua, *library, &loaded, own.name(), allowed)?;
            }
        }
        Ok(())
    }
}

fn restrict(lua: &mut State, library: Library, loaded: &Table, name: &str, allowed: &str) -> Result<()> {
    let table: Table = loaded.raw_get(lua, name)?;
    table.for_each(lua, |lua, field: String, _: bool| {
        let is_allowed = allowed.split(' ').any(|allowed| allowed == field);
        if is_allowed { Ok(()) } else { table.raw_set(lua, field, Value::Nil) }
    })?;
    if library == Library::Package {
        // The first searcher looks in `package.preload`, and the others in files.
        let preload: Value = table.raw_get::<Table>(lua, "searchers")?.raw_get(lua, 1)?;
        table.raw_set(lua, "searchers", [preload])?;
    }
    Ok(())
}

/// Defines the symbols of Lua's C API in this program, for the C modules that it loads; see
/// [`Builder::allow_c_modules`](crate::Builder::allow_c_modules).
///
/// Use it once, and link with `-Wl,--export-dynamic-symbol=lua*`. The program cannot also link
/// another Lua.
///
/// ```
/// perilune::export_c_api!();
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! export_c_api {
    () => {
        $crate::export_symbols!();
    };
}
