//! Everything that the API knows about the JIT.

use crate::{Error, ErrorKind, Result};
use perilune_vm::Vm;
use perilune_vm::tier::{Mode, Tier};
use std::rc::Rc;

/// When code is compiled. Without the `jit` feature, on a platform that it has no port for, or where
/// executable memory is refused, every mode interprets.
///
/// ```
/// use perilune::{JitMode, Lua};
///
/// assert_eq!("off".parse::<JitMode>()?, JitMode::Off);
/// let lua = Lua::builder().jit(JitMode::Off).build()?;
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug, Default)]
#[non_exhaustive]
pub enum JitMode {
    /// Hot code is compiled on a background thread.
    #[default]
    On,
    /// Everything is interpreted.
    Off,
    /// Hot code is compiled at once, so that runs repeat exactly.
    Sync,
    /// Code is compiled at once after a couple of runs, for testing.
    Eager,
}

impl std::str::FromStr for JitMode {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::of(Mode::named(name))
    }
}

impl JitMode {
    /// The mode that `PERILUNE_JIT` names; the default if it is unset or empty.
    pub(crate) fn from_environment() -> Result<Self> {
        Self::of(Mode::from_environment())
    }

    fn of(parsed: Result<Option<Mode>, String>) -> Result<Self> {
        Ok(match parsed.map_err(|message| Error::with_text(ErrorKind::Configuration, message))? {
            None => Self::Off,
            Some(Mode::Background) => Self::On,
            Some(Mode::Sync) => Self::Sync,
            Some(Mode::Eager) => Self::Eager,
        })
    }
}

/// How a state's JIT is set up.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "jit"), expect(dead_code))]
pub(crate) struct Settings<'a> {
    pub mode: JitMode,
    /// Print bytecode, IR and machine code to standard error.
    pub dump: bool,
    /// The passes to print the IR after, as the user gave them.
    pub dump_passes: Option<&'a str>,
    /// The passes to leave out, likewise.
    pub skipped_passes: Option<&'a str>,
    /// Keep what [`report`] needs.
    pub report: bool,
}

/// The JIT for a new state, if it is to have one.
#[cfg(feature = "jit")]
pub(crate) fn tier(settings: Settings) -> Result<Option<Rc<dyn Tier>>> {
    use perilune_jit::{Config, Jit, PassSet};
    let Settings { mode, dump, dump_passes, skipped_passes, report } = settings;
    let refuse = |why: String| Error::with_text(ErrorKind::Configuration, why);
    let dump_passes = dump_passes.map_or(Ok(PassSet::default()), str::parse).map_err(refuse)?;
    let skipped_passes = skipped_passes.map_or(Ok(PassSet::default()), PassSet::optional).map_err(refuse)?;
    let mode = match mode {
        JitMode::Off => return Ok(None),
        JitMode::On => Mode::Background,
        JitMode::Sync => Mode::Sync,
        JitMode::Eager => Mode::Eager,
    };
    let config = Config {
        mode,
        dump,
        dump_passes,
        skipped_passes,
        report,
        verify: cfg!(debug_assertions),
        ..Config::default()
    };
    Ok(Jit::new(config).map(|jit| jit as Rc<dyn Tier>))
}

/// What has been compiled, and where compiled code has given up.
#[cfg(feature = "jit")]
pub(crate) fn report(vm: &mut Vm) -> String {
    perilune_jit::Jit::find(vm).map_or_else(|| "the JIT is off\n".into(), perilune_jit::Jit::report)
}

#[cfg(not(feature = "jit"))]
pub(crate) fn tier(_: Settings) -> Result<Option<Rc<dyn Tier>>> {
    Ok(None)
}

#[cfg(not(feature = "jit"))]
pub(crate) fn report(_: &mut Vm) -> String {
    "the JIT is off\n".into()
}
