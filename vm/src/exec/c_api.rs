//! The C API's part of a state.

use crate::{Result, Str, Value, Vm};

/// As [`crate::WarnFn`], for C, which may use the state and raise errors.
type CWarnFn = fn(&mut Vm, &[u8], bool) -> Result<()>;

/// What the C API needs on its hot paths.
pub struct CApi {
    /// The native stack pointer to which an error leaves the running C function; zero if none runs.
    pub landing: usize,
    /// The registry, where an index can point to it.
    pub registry: Value,
    /// Takes warnings in place of [`Vm::warn_function`].
    pub warn: Option<CWarnFn>,
    /// For [`Vm::next_with_hint`].
    pub next_hint: u64,
    /// Short strings that C has named lately, by a hash of their address in C. They are roots.
    pub names: [Option<Str>; 64],
}

impl Default for CApi {
    fn default() -> Self {
        Self { landing: 0, registry: Value::NIL, warn: None, next_hint: 0, names: [None; _] }
    }
}
