//! Why a chunk could not be loaded.

use std::fmt;

/// Why source text or a binary chunk gave no function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CompileError {
    /// The input is malformed or passes a limit; this is the whole message.
    Syntax(Vec<u8>),
    /// Memory ran out, or the limit on it was reached.
    Memory,
    /// The caller's `should_stop` asked for it.
    Stopped,
}

impl CompileError {
    /// A syntax error made of `parts`, which may be as large as the input.
    pub(crate) fn from_parts(parts: &[&[u8]]) -> Self {
        let mut message = Vec::new();
        if message.try_reserve_exact(parts.iter().map(|part| part.len()).sum()).is_err() {
            return CompileError::Memory;
        }
        for part in parts {
            message.extend_from_slice(part);
        }
        CompileError::Syntax(message)
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            CompileError::Syntax(message) => f.write_str(&String::from_utf8_lossy(message)),
            CompileError::Memory => f.write_str("not enough memory"),
            CompileError::Stopped => f.write_str("compilation stopped"),
        }
    }
}

impl std::error::Error for CompileError {}
