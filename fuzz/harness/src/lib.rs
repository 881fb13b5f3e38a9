//! Checks perilune against PUC Lua, which runs in the same process.
//!
//! Each [`Check`] turns bytes into a Lua file and then judges that file, so a failure can always be
//! shown, run again and shrunk as text. `docs/testing.md` gives the commands.

mod chunk;
mod coverage;
mod library;
mod run;

pub use coverage::Coverage;
pub use run::Setup;

use arbitrary::{Arbitrary, Unstructured};
use perilune_generator::Program;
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
}

/// How a Lua file is judged. The default is what the fuzzing targets use.
#[derive(Clone, Default)]
pub struct Settings {
    /// Run this setup alone, beside the interpreter.
    pub setup: Option<Setup>,
    /// Draws hash seeds, delays and forced failures. By default it comes from the file's text.
    pub seed: Option<u64>,
    /// Its `only` and `dump` apply to every setup.
    pub jit: Config,
}

/// What each setup's JIT did, or else the first disagreement.
pub type Verdict = Result<Vec<(Setup, Statistics)>, String>;

impl Check {
    /// Every check.
    pub const ALL: [Check; 4] = [Self::Differential, Self::Source, Self::Chunk, Self::Library];

    /// The Lua file that a fuzzer's input stands for.
    pub fn file(self, bytes: &[u8]) -> String {
        let mut input = Unstructured::new(bytes);
        match self {
            Self::Differential => Program::arbitrary(&mut input).expect("any bytes will do").to_string(),
            Self::Source => format!(
                "local f, message = load({}, '=source', 't')\n\
                 print(f, message)\n\
                 if f then print(load(string.dump(f))) end\n",
                quote(bytes)
            ),
            Self::Chunk => chunk::file(&mut input),
            Self::Library => library::file(&mut input),
        }
    }

    /// The Lua file for a seed.
    pub fn file_from_seed(self, seed: u64) -> String {
        let bytes = noise(seed);
        match self {
            Self::Differential => Program::from_seed(seed).to_string(),
            Self::Source => self.file(&misspell(Program::from_seed(seed).source(), &bytes)),
            Self::Chunk => self.file(&bytes[..8 + 4 * (seed % 24) as usize]),
            Self::Library => self.file(&bytes),
        }
    }

    /// Judges a Lua file.
    pub fn judge(self, file: &str, settings: &Settings) -> Verdict {
        let setups: &[Setup] = match self {
            Self::Differential => &Setup::ALL,
            Self::Source => &[Setup::Interpreter],
            Self::Chunk | Self::Library => &[Setup::Interpreter, Setup::Eager],
        };
        let is_chosen =
            |setup: &Setup| *setup == Setup::Interpreter || settings.setup.is_none_or(|only| only == *setup);
        let (setups, source) = (setups.iter().copied().filter(is_chosen), file.as_bytes());
        if self == Self::Chunk {
            let survive = |setup| (setup, run::within_limits(source, setup, &settings.jit).statistics);
            return Ok(setups.map(survive).collect());
        }
        let seed = settings.seed.unwrap_or_else(|| digest(source));
        let (expected, mut private) = (run::on_puc(source).public, None);
        let agree = |setup| {
            let outcome = run::on_perilune(source, setup, seed, &settings.jit);
            let failure =
                |oracle, lines| format!("{setup:?} differs from {oracle}, with seed {seed}\n{lines}");
            compare(&expected, &outcome.public).map_err(|lines| failure("PUC Lua", lines))?;
            compare(private.get_or_insert_with(|| outcome.private.clone()), &outcome.private)
                .map_err(|lines| failure("the interpreter", lines))?;
            Ok((setup, outcome.statistics))
        };
        setups.map(agree).collect()
    }

    /// Judges a fuzzer's input.
    ///
    /// # Panics
    /// If perilune has a fault. The message is a Lua file that shows it.
    pub fn assert(self, bytes: &[u8]) {
        let file = self.file(bytes);
        if let Err(failure) = self.judge(&file, &Settings::default()) {
            panic!("\n{}", reproducer(&file, &failure));
        }
    }
}

/// A file with its failure as a comment, at the end so that no line moves.
pub fn reproducer(file: &str, failure: &str) -> String {
    failure.lines().fold(format!("{file}\n"), |text, line| text + "-- " + line + "\n")
}

/// The error shows the first line that differs.
fn compare(expected: &[u8], actual: &[u8]) -> Result<(), String> {
    let lines = |text: &[u8]| {
        let lines = text.split(|&byte| byte == b'\n').map(|line| line.escape_ascii().to_string());
        lines.chain(["(the end)".into()]).collect::<Vec<_>>()
    };
    let mut pairs = lines(expected).into_iter().zip(lines(actual)).zip(1..);
    match pairs.find(|((expected, actual), _)| expected != actual) {
        Some(((expected, actual), line)) => {
            Err(format!("line {line} of the output\nexpected: {expected}\n  actual: {actual}"))
        }
        None => Ok(()),
    }
}

/// Bytes as a Lua string literal on one line.
fn quote(bytes: &[u8]) -> String {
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

/// A program with a few bytes replaced by a few from elsewhere in it.
fn misspell(program: &str, noise: &[u8]) -> Vec<u8> {
    let place = |at: usize| usize::from(u16::from_le_bytes([noise[at], noise[at + 1]])) % program.len();
    let (bytes, cut, from) = (program.as_bytes(), place(0), place(2));
    let end = |start: usize, length: u8| bytes.len().min(start + usize::from(length % 8));
    [&bytes[..cut], &bytes[from..end(from, noise[4])], &bytes[end(cut, noise[5])..]].concat()
}
