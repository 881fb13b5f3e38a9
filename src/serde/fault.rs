//! An error in reading a value, and the path to where it arose.

use crate::error::{path_step, shortened};
use perilune_vm::{MAX_QUOTED, Value};
use serde::de;
use std::fmt;

/// A longer key is cut in a path. One string can be the key at every level.
const MAX_KEY: usize = 1000;

#[derive(Debug)]
pub(super) struct Fault {
    path: String,
    message: String,
}

pub(super) type Result<T> = std::result::Result<T, Fault>;

impl Fault {
    /// The same fault, seen from the table that has it under `key`.
    pub fn under(mut self, key: Value) -> Self {
        self.path.insert_str(0, &path_step(key, MAX_KEY));
        self
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.trim_start_matches('.') {
            "" => f.write_str(&self.message),
            path => write!(f, "{path}: {}", self.message),
        }
    }
}

impl std::error::Error for Fault {}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self { path: String::new(), message: shortened(message, MAX_QUOTED) }
    }
}
