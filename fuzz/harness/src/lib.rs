//! Checks perilune against PUC Lua, which runs in the same process, and against its own limits.
//!
//! Each [`Check`] turns bytes into a Lua file and then judges that file, so a failure can always be
//! shown, run again and shrunk as text. Its first line says which version of Lua it is for.
//! `docs/testing.md` gives the commands.

mod chunk;
mod compare;
mod coverage;
mod fuzzing;
mod library;
mod limits;
mod puc;
mod run;
mod source;
mod system;

pub use coverage::Coverage;
pub use perilune_vm::bytecode::Dialect;
pub use puc::drive as on_puc;
pub use run::Setup;
pub use system::SignalStack;

use arbitrary::Unstructured;
use perilune_generator::{Program, Version};
use perilune_jit::{Config, Statistics};
use std::fmt::Write;

/// One of the fuzzing targets.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Check {
    /// A generated program prints the same on PUC Lua and in every [`Setup`].
    Differential,
    /// Any text is accepted, or refused in the same words, as by PUC Lua.
    Source,
    /// A damaged binary chunk is refused or runs without a crash.
    Chunk,
    /// Calls of library functions give what PUC Lua's give.
    Library,
    /// A hostile script in the sandbox ends within its limits.
    ///
    /// It measures the memory of the whole process, so nothing else may run meanwhile. A script that
    /// cannot be stopped ends the process.
    Limits,
}

/// How a Lua file is judged. The default is every setup, with our verifier and Cranelift's.
#[derive(Clone)]
pub struct Settings {
    /// Run this setup alone, or beside the interpreter where their output is compared.
    pub setup: Option<Setup>,
    /// Draws hash seeds, delays and forced failures. By default it comes from the file's text.
    pub seed: Option<u64>,
    /// Its `only`, `dump`, `dump_passes`, `verify` and `trusts_lowering` apply to every setup, except in [`Check::Limits`].
    pub jit: Config,
}

impl Default for Settings {
    fn default() -> Self {
        Self { setup: None, seed: None, jit: Config { verify: true, ..Config::default() } }
    }
}

/// What each setup's JIT did, or else the first disagreement.
pub type Verdict = Result<Vec<(Setup, Statistics)>, String>;

impl Check {
    /// Every check.
    pub const ALL: [Check; 5] = [Self::Differential, Self::Source, Self::Chunk, Self::Library, Self::Limits];

    /// The Lua file that some bytes stand for.
    fn file_from_bytes(self, bytes: &[u8], dialect: Dialect) -> String {
        let body = match self {
            Self::Differential => Program::small(bytes, version(dialect)).to_string(),
            Self::Source => source::file(bytes),
            Self::Chunk => chunk::file(&mut Unstructured::new(bytes), dialect),
            Self::Library => library::file(&mut Unstructured::new(bytes)),
            Self::Limits => Program::hostile(bytes).to_string(),
        };
        heading(dialect) + &body
    }

    /// The Lua file for a seed.
    pub fn file_from_seed(self, seed: u64, dialect: Dialect) -> String {
        let bytes = noise(seed);
        let program = || Program::from_seed(seed, version(dialect));
        match self {
            Self::Differential => heading(dialect) + program().source(),
            Self::Source => self.file_from_bytes(&source::misspell(program().source(), &bytes), dialect),
            Self::Chunk => self.file_from_bytes(&bytes[..8 + 4 * (seed % 24) as usize], dialect),
            Self::Library | Self::Limits => self.file_from_bytes(&bytes, dialect),
        }
    }

    fn setups(self) -> &'static [Setup] {
        match self {
            Self::Differential => &Setup::ALL,
            Self::Source => &[Setup::Interpreter],
            Self::Chunk | Self::Library => &[Setup::Interpreter, Setup::Eager, Setup::Baseline],
            Self::Limits => &[Setup::Interpreter, Setup::Sync, Setup::Eager],
        }
    }

    /// Judges a Lua file.
    pub fn judge(self, file: &str, settings: &Settings) -> Verdict {
        let source = file.as_bytes();
        let seed = settings.seed.unwrap_or_else(|| digest(source));
        let is_chosen = |setup: &Setup| settings.setup.is_none_or(|only| only == *setup);
        let setups = self.setups().iter().copied();
        match self {
            Self::Chunk => {
                let survive = |setup| (setup, run::within_limits(source, setup, &settings.jit).statistics);
                Ok(setups.filter(is_chosen).map(survive).collect())
            }
            Self::Limits => {
                setups.filter(is_chosen).try_for_each(|setup| limits::judge(file, setup, seed))?;
                // The public API has no statistics.
                Ok(Vec::new())
            }
            Self::Differential | Self::Source | Self::Library => {
                let setups = setups.filter(|setup| *setup == Setup::Interpreter || is_chosen(setup));
                let expected = run::on_puc(source);
                if self == Self::Source && source::reaches_a_limit(&expected) {
                    let survive =
                        |setup| (setup, run::on_perilune(source, setup, seed, &settings.jit).statistics);
                    return Ok(setups.map(survive).collect());
                }
                compare::agree(source, &expected, setups, seed, &settings.jit)
            }
        }
    }
}

/// The first line of a file for this dialect.
pub fn heading(dialect: Dialect) -> String {
    format!("-- Lua {}\n", dialect.name)
}

/// The dialect that a file's heading names; without one, the default.
fn dialect_of(file: &[u8]) -> Dialect {
    Dialect::ALL
        .into_iter()
        .find(|&dialect| file.starts_with(heading(dialect).as_bytes()))
        .unwrap_or_default()
}

fn version(dialect: Dialect) -> Version {
    match dialect {
        Dialect::Lua54 => Version::Lua54,
        Dialect::Lua55 => Version::Lua55,
    }
}

/// A file with its failure as a comment, at the end so that no line moves.
pub fn reproducer(file: &str, failure: &str) -> String {
    failure.lines().fold(format!("{file}\n"), |text, line| text + "-- " + line + "\n")
}

/// Bytes as a Lua string literal on one line.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match byte {
            b' '..=b'~' if byte != b'"' && byte != b'\\' => text.push(byte.into()),
            _ => write!(text, "\\x{byte:02x}").expect("a string takes any text"),
        }
    }
    text + "\""
}

fn digest(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0u32, |sum, &byte| sum.wrapping_mul(31).wrapping_add(byte.into())).into()
}

/// A kilobyte that depends on the seed alone.
fn noise(seed: u64) -> Vec<u8> {
    let mix = |x: u64| (x ^ x >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (0..128).flat_map(|index| (mix(mix(mix(seed << 7 | index))).rotate_left(32)).to_le_bytes()).collect()
}
