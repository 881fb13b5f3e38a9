//! What the libraries keep for each state.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use perilune_vm::{Builtin, Closure, Result, Status, Throw, Value, Vm};

use crate::pattern::{Matcher, PatternCache};

/// Why a file gave no function.
pub enum FileError {
    /// It could not be opened or read; this is the whole message.
    Access(Vec<u8>),
    /// A syntax error or lack of memory, as [`Vm::load`] raises it.
    Load(Throw),
}

impl FileError {
    /// The same as a Lua error.
    pub fn raise(self, vm: &mut Vm) -> Throw {
        match self {
            Self::Access(message) => vm.throw_message(Status::Runtime, &message),
            Self::Load(throw) => throw,
        }
    }
}

/// Stands in for [`load_file`](crate::load_file) where there is a path.
pub type FileLoader = fn(&mut Vm, path: &[u8], mode: &[u8]) -> Result<Closure, FileError>;

/// Why a C library gave no function, with the system's message.
pub enum LinkError {
    /// No library can be loaded.
    Absent(Vec<u8>),
    /// The file could not be opened.
    Open(Vec<u8>),
    /// It lacks the symbol.
    Symbol(Vec<u8>),
}

/// Gives the function named `symbol` in the C library at `path`. For the symbol `*` it only links
/// the library, globally, and gives `true`.
pub type ModuleLoader = fn(&mut Vm, path: &[u8], symbol: &[u8]) -> Result<Result<Value, LinkError>>;

/// Gives the loader of a module that comes with perilune, if there is one of this name.
pub type OwnModules = fn(name: &[u8]) -> Option<&'static Builtin>;

/// What a host may choose about the libraries.
#[derive(Default)]
pub struct Settings {
    /// Serves `package.loadlib` and the C searchers. Without one, C modules are not available.
    pub module_loader: Option<ModuleLoader>,
    /// Loads the files of `loadfile`, `dofile` and `require`, in place of the usual way.
    pub file_loader: Option<FileLoader>,
    /// `require` asks this once every searcher has failed, so these modules hide none of the user's.
    pub own_modules: Option<OwnModules>,
    /// `load`, `loadfile`, `dofile` and `require` take text only, whatever mode they are given.
    pub refuse_binary_chunks: bool,
    /// Opening `package` does not read `LUA_PATH` and its kin. A true `LUA_NOENV` in the registry
    /// does the same.
    pub ignore_environment: bool,
    /// Runs just before `os.exit` closes the state, if it does, and ends the process.
    pub before_exit: Option<fn(&mut Vm)>,
}

/// The state's settings.
pub fn settings(vm: &mut Vm) -> &mut Settings {
    vm.extension()
}

/// Working memory that calls reuse. Nothing stays borrowed while Lua code runs.
#[derive(Default)]
pub(crate) struct Scratch {
    pub patterns: RefCell<PatternCache>,
    pub matcher: RefCell<Matcher>,
    pub bytes: Cell<Vec<u8>>,
}

#[inline(always)]
pub(crate) fn scratch(vm: &mut Vm) -> Rc<Scratch> {
    vm.companion()
}
