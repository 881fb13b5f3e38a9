//! Internal to perilune: the Lua standard libraries.
//!
//! `libs` holds the functions that Lua sees, and the modules beside it what they are built on. Most of those
//! work on plain bytes. Only `system` depends on the operating system.

mod buffer;
mod c_text;
mod collector;
mod libs;
mod loading;
mod numeral_prefix;
mod packing;
mod pattern;
mod printf;
mod radix;
mod random;
mod state;
mod system;

pub use collector::{Parameter, by_position};
pub use libs::base::standard_warnings;
pub use libs::io::handle::FILE_METATABLE;
pub use libs::package::{LOADED, PRELOAD};
pub use libs::registry_table;
pub use libs::sort::is_internal;
pub use loading::{ChunkFile, load_file, load_file_afresh};
pub use state::{FileError, LinkError, ModuleLoader, Settings, settings};
pub use system::Errno;
#[doc(hidden)]
pub use system::{Stream, environment_variable, path_of_bytes};

use perilune_vm::gc::OutOfMemory;
use perilune_vm::{NativeFn, Options, Result, Value, Vm};

/// A state in which the libraries can be opened.
pub fn new_state(options: Options) -> Result<Box<Vm>, OutOfMemory> {
    Vm::new(Options { catalogue: Some(libs::catalogue::catalogue), ..options })
}

/// One of the standard libraries.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum Library {
    Base,
    Package,
    Coroutine,
    Table,
    Io,
    Os,
    String,
    Math,
    Utf8,
    Debug,
}

impl Library {
    /// Every library, in the order in which they are opened.
    pub const ALL: [Library; 10] = {
        use Library::*;
        [Base, Package, Coroutine, Table, Io, Os, String, Math, Utf8, Debug]
    };

    /// Its name as a global and in `package.loaded`.
    pub fn name(self) -> &'static str {
        ["_G", "package", "coroutine", "table", "io", "os", "string", "math", "utf8", "debug"][self as usize]
    }

    /// Its `luaopen_` function, which ignores any arguments and pushes the library's table.
    pub fn opener(self) -> NativeFn {
        match self {
            Self::Base => libs::base::open,
            Self::Package => libs::package::open,
            Self::Coroutine => libs::coroutine::open,
            Self::Table => libs::table::open,
            Self::Io => libs::io::open,
            Self::Os => libs::os::open,
            Self::String => libs::string::open,
            Self::Math => libs::math::open,
            Self::Utf8 => libs::utf8::open,
            Self::Debug => libs::debug::open,
        }
    }
}

/// Opens a library unless it is loaded, and makes it a global. The result is its table.
pub fn open(vm: &mut Vm, library: Library) -> Result<Value> {
    let loaded = libs::registry_table(vm, LOADED)?;
    let mut module = vm.get_field(loaded, library.name())?;
    if !module.is_truthy() {
        vm.reserve(4, "opening a library")?;
        library.opener()(vm)?;
        module = vm.pop();
        vm.set_field(loaded, library.name(), module)?;
    }
    let globals = libs::globals(vm)?;
    vm.set_field(globals, library.name(), module)?;
    Ok(module)
}

/// Opens every library.
pub fn open_all(vm: &mut Vm) -> Result<()> {
    Library::ALL.into_iter().try_for_each(|library| open(vm, library).map(drop))
}
