//! The modes of a JIT, and the names by which users choose one.

/// When code is compiled and installed.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub enum Mode {
    /// On a thread of the engine, while the script runs on.
    #[default]
    Background,
    /// At once, so that a run can be repeated.
    Sync,
    /// At once, after a couple of runs.
    Eager,
}

impl Mode {
    /// The mode that users call by this name; none for `off`.
    pub fn named(name: &str) -> Result<Option<Mode>, String> {
        match name {
            "off" => Ok(None),
            "on" => Ok(Some(Mode::Background)),
            "sync" => Ok(Some(Mode::Sync)),
            "eager" => Ok(Some(Mode::Eager)),
            _ => Err(format!("unknown JIT mode '{name}' (use on, off, sync or eager)")),
        }
    }

    /// The mode that `PERILUNE_JIT` names; the default if it is unset or empty.
    pub fn from_environment() -> Result<Option<Mode>, String> {
        match std::env::var_os("PERILUNE_JIT").filter(|name| !name.is_empty()) {
            Some(name) => {
                Self::named(&name.to_string_lossy()).map_err(|error| format!("PERILUNE_JIT: {error}"))
            }
            None => Ok(Some(Mode::default())),
        }
    }
}
