//! The standard streams. They are C's, as scripts' are, so that everything stays in order.

use crate::Failed;
use perilune::{Error, Result};
use perilune_stdlib::Stream;

/// Writes to standard output, and flushes it.
pub fn print(text: &[u8]) -> Result<()> {
    let output = Stream::output();
    output.write(text).and_then(|()| output.flush()).map_err(|error| {
        Error::runtime(format_args!(
            "cannot write to standard output: {}",
            String::from_utf8_lossy(&error.message())
        ))
    })
}

/// Writes to standard output, where PUC Lua does not mind a failure either.
pub fn show(text: &[u8]) {
    let _ = print(text);
}

/// Writes to standard error, of whose failure nobody could be told.
pub fn show_on_errors(text: &[u8]) {
    let _ = Stream::errors().write(text);
}

/// Writes a line to standard error, after the program's name if one is given.
pub fn complain(program: Option<&[u8]>, message: &[u8]) -> Failed {
    let prefix = program.map_or(Vec::new(), |name| [name, b": "].concat());
    show_on_errors(&[&prefix, message, b"\n"].concat());
    Failed
}

/// The next line of standard input, without its end.
pub fn read_line() -> Option<Vec<u8>> {
    let input = Stream::input();
    let mut line = Vec::new();
    loop {
        match input.read_byte() {
            Some(b'\n') => return Some(line),
            Some(byte) => line.push(byte),
            None => return Some(line).filter(|line| !line.is_empty()),
        }
    }
}
