//! Writes Lua programs that get hot and then break what a JIT compiler assumed.
//!
//! ```
//! use perilune_generator::{Program, Version};
//!
//! let source = Program::from_seed(7, Version::Lua54).to_string();
//! assert!(source.contains("print("));
//! ```
//!
//! `cargo run -p perilune-generator --example generate -- 7` prints that program.
//!
//! # What a program promises
//!
//! - It compiles and terminates, typically within a few milliseconds on PUC Lua. Fewer than one in 500
//!   builds and loads a function with 140,000 constants, and takes nearer 100.
//! - It has one to four *units*. Each runs a loop or calls a function about 200 to 400 times, and changes
//!   types, shapes, metatables, globals or upvalues on the way, mostly after the 100th time. A few recurse
//!   through handlers and coroutines until the nesting overflows.
//! - Errors are raised on purpose, and caught. Their messages are part of the output. A few
//!   programs end by raising a string; the others return some integers and strings.
//! - What it passes to `print` is the same on every run and every correct implementation: a digest
//!   of all that each unit observed, and some values. Nothing there depends on addresses, the sign
//!   of NaN, the order of `pairs`, when the collector runs, the depth of the stack, or how
//!   `table.sort` works. It has `#` of a table with holes only where perilune promises PUC Lua's.
//! - What depends on the order of `pairs` or on another choice of border goes to the global function
//!   `private`. That must agree between perilune's modes, but not with PUC Lua. If there is no
//!   such global, the program defines one that does nothing.
//! - `print` and `private` receive only strings, integers and booleans.
//!
//! # What a harness must do
//!
//! - Give each run a fresh state, with the base, `coroutine`, `debug`, `math`, `string`, `table`
//!   and `utf8` libraries, in the C locale. Programs alter globals and libraries. They use neither
//!   `io`, `os` nor `package`.
//! - Run it on the main thread, under the same chunk name everywhere, with debug information.
//! - Compare only implementations that share a C maths library, and that follow PUC Lua in the
//!   wording of errors, in evaluating operands from left to right, and in where one may yield.
//!
//! # Input
//!
//! Every byte string gives a program. Each decision takes a byte or two, and is the simplest one
//! once the bytes run out, so shorter input gives a smaller program; even empty input gives a hot
//! loop. At most [`MAX_INPUT`] bytes are read, and 200 to 1,000 make a good program. A change to
//! the grammar changes what every input means: keep a find as Lua text, not as a seed.
//!
//! # Hostile scripts
//!
//! [`Program::hostile`] writes from another grammar, and promises none of the above. Its script tries to
//! run for ever or to take all memory, so it must be run in a sandbox, under the limits that its comments
//! state, such as `-- limit: 4 MB`, `-- limit: 3000 steps` and `-- limit: 20 ms`. In the global `turns` it
//! counts at most two for each step that it takes.
//!
//! # Extending it
//!
//! The programs' forms are data, in `grammar/`. `grammar/README.md` gives the notation and the
//! rules that keep the promises above.

mod dice;
mod grammar;
mod prelude;
mod scope;
mod writer;

use std::fmt;

use grammar::{DIFFERENTIAL, Grammar, HOSTILE};

/// The most bytes of input that one program uses.
pub const MAX_INPUT: usize = 2048;
const MAX_UNITS: usize = 4;

/// The version of Lua that a program is for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum Version {
    Lua54,
    Lua55,
}

/// A Lua program. `Display` and `Debug` both give its source, so a fuzzer's report can be run.
#[derive(Clone, PartialEq, Eq)]
pub struct Program {
    source: String,
}

impl Program {
    /// The program for a seed, the same on every platform.
    pub fn from_seed(seed: u64, version: Version) -> Program {
        Program::from_bytes(&dice::bytes_from_seed(seed), version)
    }

    /// The program for some [input](crate#input).
    pub fn from_bytes(bytes: &[u8], version: Version) -> Program {
        Program::written(&DIFFERENTIAL, version, MAX_UNITS, bytes)
    }

    /// A program of one unit, which is a few times quicker to compile than a seed's.
    pub fn small(bytes: &[u8], version: Version) -> Program {
        Program::written(&DIFFERENTIAL, version, 1, bytes)
    }

    /// A [hostile script](crate#hostile-scripts), for any version.
    pub fn hostile(bytes: &[u8]) -> Program {
        Program::written(&HOSTILE, Version::Lua54, 1, bytes)
    }

    /// The Lua source, which is ASCII.
    pub fn source(&self) -> &str {
        &self.source
    }

    fn written(grammar: &'static Grammar, version: Version, max_units: usize, bytes: &[u8]) -> Program {
        let mut dice = dice::Dice::new(&bytes[..bytes.len().min(MAX_INPUT)]);
        Program { source: writer::program(grammar, version, max_units, &mut dice) }
    }
}

impl fmt::Display for Program {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.source)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.source)
    }
}
