//! The checks as a coverage-guided fuzzer runs them.
//!
//! Compiling takes most of a run, and a fuzzer learns more from many small runs than from a few thorough
//! ones. So an input is short, and its first byte chooses one setup. Judging its file with the default
//! [`Settings`] includes that setup, and so repeats a failure.
//!
//! The parity of its bytes chooses the version of Lua, unless `PERILUNE_LUA` names one.

use crate::{Check, Dialect, Settings, noise, reproducer};
use std::sync::LazyLock;

/// One input in this many runs Cranelift's verifier, which is a third of the cost of compiling. Every
/// input runs our own.
const VERIFIED: usize = 4;
/// One input in this many is new, since small edits take thousands of runs to reach another scenario.
const FRESH: u32 = 4;

impl Check {
    /// The Lua file that a fuzzer's input stands for.
    pub fn file(self, input: &[u8]) -> String {
        static ONLY: LazyLock<Option<Dialect>> = LazyLock::new(|| {
            std::env::var_os("PERILUNE_LUA")
                .map(|_| Dialect::from_environment().unwrap_or_else(|why| panic!("{why}")))
        });
        let parity = input.iter().fold(0, |all, byte| all ^ byte).count_ones() as usize;
        self.file_from_bytes(self.split(input).1, ONLY.unwrap_or(Dialect::ALL[parity % Dialect::ALL.len()]))
    }

    /// Judges a fuzzer's input.
    ///
    /// # Panics
    /// If perilune has a fault. The message is a Lua file that shows it.
    pub fn assert(self, input: &[u8]) {
        let file = self.file(input);
        if let Err(failure) = self.judge(&file, &self.split(input).0) {
            panic!("\n{}", reproducer(&file, &failure));
        }
    }

    /// Turns the first `size` bytes of `data` into the next input, and gives its size. `edit` is the
    /// fuzzer's own mutator, which takes the same first three arguments.
    pub fn mutate(
        self,
        data: &mut [u8],
        size: usize,
        max_size: usize,
        seed: u32,
        edit: impl FnOnce(&mut [u8], usize, usize) -> usize,
    ) -> usize {
        let longest = self.longest_input().min(max_size);
        if !seed.is_multiple_of(FRESH) {
            return edit(data, size.min(longest), longest);
        }
        let length = longest - (seed / FRESH) as usize % longest.div_ceil(2);
        data[..length].copy_from_slice(&noise(seed.into())[..length]);
        length
    }

    /// More bytes would mostly go unread, or add to the time and not to what is reached.
    fn longest_input(self) -> usize {
        match self {
            Self::Differential => 400,
            Self::Source => 1000,
            Self::Chunk | Self::Limits => 64,
            Self::Library => 48,
        }
    }

    /// The settings that an input chooses, and the bytes that are left for its file.
    fn split(self, input: &[u8]) -> (Settings, &[u8]) {
        let mut settings = Settings::default();
        let setups = self.setups();
        if setups.len() == 1 {
            return (settings, input);
        }
        let (&choice, rest) = input.split_first().unwrap_or((&0, &[]));
        let choice = usize::from(choice);
        settings.setup = Some(setups[choice % setups.len()]);
        settings.jit.trusts_lowering = !(choice / setups.len()).is_multiple_of(VERIFIED);
        (settings, rest)
    }
}
