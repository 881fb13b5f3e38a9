//! The REPL on a terminal: editing, history, completion, colours, locals that last, and tables shown by content.

mod colours;
mod complete;
mod locals;
mod show;
mod tokens;

pub use colours::Painter;
pub use locals::Locals;
pub use show::show;

use crate::session::Session;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Context};
use std::borrow::Cow;
use std::cell::RefCell;
use std::path::PathBuf;

const HISTORY_SIZE: usize = 1000;

/// Whether the terminal can move its cursor and show colours.
fn takes_escapes() -> bool {
    std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// What came of asking for a line.
pub enum Input {
    Line(Vec<u8>),
    /// The user pressed Ctrl-C.
    Cancelled,
    End,
}

/// The session, which the REPL and the completion of names use in turn.
pub type SharedSession<'a, 'b> = &'a RefCell<&'a mut Session<'b>>;

/// It lasts for the whole session, because it reads input in blocks and holds what follows the end
/// of a line. The terminal's modes and the signals are its own only while it reads.
pub struct Editor<'a, 'b> {
    lines: rustyline::Editor<Assistant<'a, 'b>, FileHistory>,
    history_file: Option<PathBuf>,
    pub painter: Painter,
}

/// `PERILUNE_HISTORY`, or a file in the home folder. An empty value keeps no file.
fn history_file() -> Option<PathBuf> {
    match std::env::var_os("PERILUNE_HISTORY") {
        Some(path) => Some(path).filter(|path| !path.is_empty()).map(PathBuf::from),
        None => Some(std::env::home_dir()?.join(".perilune_history")),
    }
}

fn config() -> Option<Config> {
    Some(Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_SIZE).ok()?.build())
}

impl<'a, 'b> Editor<'a, 'b> {
    pub fn new(session: SharedSession<'a, 'b>) -> Option<Self> {
        let mut lines = rustyline::Editor::with_config(config()?).ok()?;
        let painter = Painter::from_environment();
        lines.set_helper(Some(Assistant { session, painter, earlier_lines: String::new() }));
        // A file that exists but cannot be read is left as it is.
        let history_file = history_file().filter(|path| !path.exists() || lines.load_history(path).is_ok());
        Some(Self { lines, history_file, painter })
    }

    /// The same editor without the input that it has read ahead. At Ctrl-C the terminal discards
    /// its part of that, and the rest must not run without it.
    pub fn without_pending_input(mut self) -> Option<Self> {
        let history = std::mem::replace(self.lines.history_mut(), FileHistory::new());
        let mut lines = rustyline::Editor::with_history(config()?, history).ok()?;
        lines.set_helper(self.lines.helper().cloned());
        Some(Self { lines, ..self })
    }

    /// Moves past any output that has not ended its line, which the prompt would overwrite.
    ///
    /// A row's worth of spaces wraps unless it starts in the first column. Asking the terminal where
    /// the cursor is would mix the answer with whatever is being typed.
    fn start_fresh_line(&mut self) {
        if let Some((columns, _)) = self.lines.dimensions().filter(|_| takes_escapes()) {
            crate::console::show(format!("{:1$}\r", "", columns.into()).as_bytes());
        }
    }

    /// Reads the line of an entry that follows `earlier_lines`.
    pub fn read_line(&mut self, prompt: &str, earlier_lines: &[u8]) -> Input {
        if let Some(assistant) = self.lines.helper_mut() {
            assistant.earlier_lines = String::from_utf8_lossy(earlier_lines).into_owned();
        }
        self.start_fresh_line();
        match self.lines.readline(prompt) {
            Ok(line) => Input::Line(line.into_bytes()),
            Err(ReadlineError::Interrupted) => Input::Cancelled,
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                crate::console::complain(None, b"the line is not valid UTF-8");
                Input::Cancelled
            }
            Err(_) => Input::End,
        }
    }

    /// Saves each entry at once, since `os.exit` may end the process at any time.
    pub fn remember(&mut self, text: &[u8]) {
        if self.lines.add_history_entry(String::from_utf8_lossy(text)).unwrap_or(false)
            && let Some(path) = &self.history_file
            && let Err(error) = self.lines.append_history(path)
        {
            crate::console::complain(
                None,
                format!("cannot save history in {}: {error}", path.display()).as_bytes(),
            );
            self.history_file = None;
        }
    }
}

/// Completes and colours the line that is being edited.
#[derive(Clone)]
struct Assistant<'a, 'b> {
    session: SharedSession<'a, 'b>,
    painter: Painter,
    earlier_lines: String,
}

impl Completer for Assistant<'_, '_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(complete::complete(&mut self.session.borrow_mut().lua, &line[..cursor])
            .unwrap_or((cursor, Vec::new())))
    }
}

impl Highlighter for Assistant<'_, '_> {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        self.painter.source(&self.earlier_lines, line).into()
    }

    /// Any edit may change the colour of what is already on the line.
    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.painter.is_on && kind != CmdKind::MoveCursor
    }
}

impl rustyline::hint::Hinter for Assistant<'_, '_> {
    type Hint = String;
}
impl rustyline::validate::Validator for Assistant<'_, '_> {}
impl rustyline::Helper for Assistant<'_, '_> {}
