//! The REPL on a terminal: editing, history, completion, and tables shown by content.

mod complete;
mod show;

pub use show::show;

use crate::repl::Input;
use perilune::State;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::{FileHistory, History};
use rustyline::{CompletionType, Config, Context};
use std::cell::RefCell;
use std::path::PathBuf;

const HISTORY_SIZE: usize = 1000;

const KEYWORDS: [&str; 22] = [
    "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "goto", "if", "in", "local",
    "nil", "not", "or", "repeat", "return", "then", "true", "until", "while",
];

/// Whether a key can follow a dot.
fn is_name(text: &[u8]) -> bool {
    text.first().is_some_and(|first| !first.is_ascii_digit())
        && text.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !KEYWORDS.iter().any(|keyword| keyword.as_bytes() == text)
}

pub struct Editor {
    config: Config,
    history: FileHistory,
    history_file: Option<PathBuf>,
}

/// `PERILUNE_HISTORY`, or a file in the home folder. An empty value keeps no file.
fn history_file() -> Option<PathBuf> {
    match std::env::var_os("PERILUNE_HISTORY") {
        Some(path) => Some(path).filter(|path| !path.is_empty()).map(PathBuf::from),
        None => Some(std::env::home_dir()?.join(".perilune_history")),
    }
}

impl Editor {
    pub fn new() -> Option<Self> {
        let builder =
            Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_SIZE).ok()?;
        // The prompt would overwrite output that does not end its line.
        let config = builder.check_cursor_position(true).build();
        let mut history = FileHistory::with_config(&config);
        // A file that exists but cannot be read is left as it is.
        let history_file = history_file().filter(|path| !path.exists() || history.load(path).is_ok());
        Some(Self { config, history, history_file })
    }

    /// The line editor lasts for one line, so that it can borrow the state, and so that the
    /// terminal and the signals are the script's own meanwhile.
    pub fn read_line(&mut self, lua: &mut State, prompt: &str) -> Input {
        let history = std::mem::replace(&mut self.history, FileHistory::new());
        let Ok(mut editor) = rustyline::Editor::with_history(self.config.clone(), history) else {
            return Input::End;
        };
        editor.set_helper(Some(Completions(RefCell::new(lua))));
        let line = editor.readline(prompt);
        std::mem::swap(&mut self.history, editor.history_mut());
        match line {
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
        if self.history.add(&String::from_utf8_lossy(text)).unwrap_or(false)
            && let Some(path) = &self.history_file
            && let Err(error) = self.history.append(path)
        {
            crate::console::complain(
                None,
                format!("cannot save history in {}: {error}", path.display()).as_bytes(),
            );
            self.history_file = None;
        }
    }
}

struct Completions<'a>(RefCell<&'a mut State>);

impl Completer for Completions<'_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(complete::complete(&mut self.0.borrow_mut(), &line[..cursor]).unwrap_or((cursor, Vec::new())))
    }
}

impl rustyline::hint::Hinter for Completions<'_> {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completions<'_> {}
impl rustyline::validate::Validator for Completions<'_> {}
impl rustyline::Helper for Completions<'_> {}
