//! Saying where in a value a conversion has failed.
//!
//! The error starts at the innermost value, and each table on its way out adds the key that led there.

use super::{Error, ErrorKind};
use perilune_vm as vm;
use std::fmt::{self, Write};

/// A longer path is cut, since a cycle makes one as long as the native stack allows.
const MAX_PATH: usize = 200;

/// The parts that the message of a located error is made of.
#[derive(Clone)]
pub(crate) struct Place {
    /// Such as `.servers[2].port`.
    path: String,
    reason: String,
}

/// The first `most` bytes of `text`, without writing the rest anywhere.
pub(crate) fn shortened(text: impl fmt::Display, most: usize) -> String {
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

/// `key` as a step in a path, of at most `most` bytes: `.name` or `[key]`.
pub(crate) fn path_step(key: vm::Value, most: usize) -> String {
    let name = key.as_string().and_then(|key| str::from_utf8(key.bytes()).ok());
    match name.filter(|name| name.chars().all(|c| c.is_alphanumeric() || c == '_')) {
        Some(name) => shortened(format_args!(".{name}"), most),
        None => shortened(format_args!("[{key:?}]"), most),
    }
}

impl Error {
    /// An error that has been through Lua says where it arose already.
    fn is_fresh_conversion(&self) -> bool {
        self.kind() == ErrorKind::Conversion && self.value().is_none()
    }

    /// The same error, seen from the table that has the value under `key`, which must still be alive.
    #[cold]
    pub(crate) fn under(self, key: vm::Value) -> Self {
        if !self.is_fresh_conversion() {
            return self;
        }
        let inner =
            self.0.place.clone().unwrap_or_else(|| Place { path: String::new(), reason: self.to_string() });
        let path = shortened(format_args!("{}{}", path_step(key, MAX_PATH), inner.path), MAX_PATH);
        let place = Place { path, ..inner };
        let message = match place.path.strip_prefix('.') {
            Some(path) => format!("field '{path}': {}", place.reason),
            None => format!("element {}: {}", place.path, place.reason),
        };
        self.changed(|details| {
            details.message = message.into_bytes().into();
            details.place = Some(place);
        })
    }

    /// As [`Error::under`], when it is the key itself that could not be converted.
    #[cold]
    pub(crate) fn of_key(self, key: vm::Value) -> Self {
        if !self.is_fresh_conversion() {
            return self;
        }
        self.reworded(format!("bad key ({self})")).under(key)
    }

    /// The same error, for a path that starts in the table of globals.
    #[cold]
    pub(crate) fn in_globals(self) -> Self {
        match self.0.place.as_ref().filter(|_| self.is_fresh_conversion()) {
            Some(Place { path, reason }) => {
                self.reworded(format!("global '{}': {reason}", path.strip_prefix('.').unwrap_or(path)))
            }
            None => self,
        }
    }

    pub(super) fn reworded(&self, message: String) -> Self {
        self.clone().changed(|details| {
            details.message = message.into_bytes().into();
            details.place = None;
        })
    }
}
