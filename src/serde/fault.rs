//! An error in reading a value, and the path to where it arose.

use perilune_vm::{MAX_QUOTED, Value};
use serde::de;
use std::fmt::{self, Write};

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
        let name = key.as_string().and_then(|key| str::from_utf8(key.bytes()).ok());
        let step = match name.filter(|name| name.chars().all(|c| c.is_alphanumeric() || c == '_')) {
            Some(name) => shortened(format_args!(".{name}"), MAX_KEY),
            None => shortened(format_args!("[{key:?}]"), MAX_KEY),
        };
        self.path.insert_str(0, &step);
        self
    }
}

/// The first `most` bytes of `text`, without writing the rest anywhere.
fn shortened(text: impl fmt::Display, most: usize) -> String {
    struct Bounded(String, usize);
    impl Write for Bounded {
        fn write_str(&mut self, piece: &str) -> fmt::Result {
            let end = piece.floor_char_boundary(self.1 - self.0.len());
            self.0.push_str(&piece[..end]);
            if end == piece.len() { Ok(()) } else { Err(fmt::Error) }
        }
    }
    let mut bounded = Bounded(String::new(), most);
    if write!(bounded, "{text}").is_err() {
        bounded.0.push_str("...");
    }
    bounded.0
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
