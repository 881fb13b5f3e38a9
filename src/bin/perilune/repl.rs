//! The interactive loop. Unless both input and output are a terminal, it is exactly PUC Lua's.

use crate::session::{self, Session};
use crate::terminal::{self, Editor, Input, Locals, Painter, SharedSession};
use crate::{console, keyboard};
use perilune::{Error, ErrorKind, Function, LuaVersion, MultiValue, Result, State, Value};
use std::cell::RefCell;
use std::io::IsTerminal;

const CHUNK_NAME: &str = "=stdin";

/// A whole entry, with any `return` that it needs.
struct Entry {
    source: Vec<u8>,
    function: Function,
}

struct Repl<'a, 'b> {
    session: SharedSession<'a, 'b>,
    editor: Option<Editor<'a, 'b>>,
    has_ended: bool,
}

pub fn run(session: &mut Session) {
    let is_terminal = std::io::stdin().is_terminal() && std::io::stdout().is_terminal();
    let session = &RefCell::new(session);
    let editor = is_terminal.then(|| Editor::new(session)).flatten();
    let mut repl = Repl { session, editor, has_ended: false };
    while !repl.has_ended {
        if let Err(error) = repl.read_and_run() {
            console::complain(None, &session::describe(&error));
        }
        if keyboard::take_press() {
            repl.editor = repl.editor.and_then(Editor::without_pending_input);
        }
    }
    if repl.editor.is_none() {
        console::show(b"\n");
    }
    session.borrow_mut().restart_clock();
}

impl Repl<'_, '_> {
    /// Runs `body` with the whole of `--timeout`.
    fn within_fresh_limits<T>(&self, body: impl FnMut(&mut State) -> Result<T>) -> Result<T> {
        let mut session = self.session.borrow_mut();
        session.restart_clock();
        session.within_limits(body)
    }

    fn read_and_run(&mut self) -> Result<()> {
        let Some(function) = self.read_statement()? else { return Ok(()) };
        let painter = self.editor.as_ref().map(|editor| editor.painter);
        self.within_fresh_limits(|lua| {
            let results: MultiValue = session::call(lua, &function, ())?;
            match painter {
                _ if results.is_empty() => Ok(()),
                Some(painter) => keep_and_show(lua, results, painter),
                None => print(lua, results),
            }
        })
    }

    /// Reads lines until they make an expression or a statement, or cannot.
    fn read_statement(&mut self) -> Result<Option<Function>> {
        let typed = match self.read_line("_PROMPT", "> ", b"") {
            Input::Line(line) => line,
            input => {
                self.has_ended = matches!(input, Input::End);
                return Ok(None);
            }
        };
        let mut text = self.by_version(typed);
        let mut outcome =
            self.compile(&[b"return ", &*text, b";"].concat()).or_else(|_| self.compile_lines(&text));
        while outcome.as_ref().is_err_and(Error::is_incomplete_input) {
            let earlier_lines = [&*text, b"\n"].concat();
            match self.read_line("_PROMPT2", ">> ", &earlier_lines) {
                Input::Line(line) => text = [earlier_lines, line].concat(),
                Input::Cancelled => {
                    self.remember(&text);
                    return Ok(None);
                }
                Input::End => break,
            }
            outcome = self.compile_lines(&text);
        }
        self.remember(&text);
        self.with_locals(outcome?).map(Some)
    }

    /// The first line of an entry, as the version of Lua takes it. Lua 5.4 reads `=` as `return`, and Lua 5.5 warns
    /// of a local that will not be kept.
    fn by_version(&self, line: Vec<u8>) -> Vec<u8> {
        if self.session.borrow().lua.lua_version() == LuaVersion::Lua54 {
            return line.strip_prefix(b"=").map_or(line.clone(), |rest| [b"return ", rest].concat());
        }
        let mut words = line.split(|byte| b" \t".contains(byte)).filter(|word| !word.is_empty());
        if self.editor.is_none() && words.next() == Some(b"local") {
            console::show_on_errors(b"warning: locals do not survive across lines in interactive mode\n");
        }
        line
    }

    /// On a terminal an expression may span lines too.
    fn compile_lines(&mut self, text: &[u8]) -> Result<Entry> {
        let statement = self.compile(text);
        if self.editor.is_none() || statement.is_ok() {
            return statement;
        }
        match self.compile(&[b"return ", text].concat()) {
            Err(error) if !error.is_incomplete_input() => statement,
            expression => expression,
        }
    }

    fn compile(&mut self, text: &[u8]) -> Result<Entry> {
        let function = self.within_fresh_limits(|lua| lua.load(text).set_name(CHUNK_NAME).into_function())?;
        Ok(Entry { source: text.into(), function })
    }

    /// On a terminal an entry sees the locals of earlier ones, and leaves its own.
    fn with_locals(&self, entry: Entry) -> Result<Function> {
        if self.editor.is_none() {
            return Ok(entry.function);
        }
        let source = String::from_utf8_lossy(&entry.source);
        let sharing = self.within_fresh_limits(|lua| Locals::of(lua)?.compile(lua, &source, CHUNK_NAME))?;
        Ok(sharing.unwrap_or(entry.function))
    }

    fn remember(&mut self, text: &[u8]) {
        if let Some(editor) = &mut self.editor {
            editor.remember(text);
        }
    }

    fn read_line(&mut self, variable: &str, default: &str, earlier_lines: &[u8]) -> Input {
        let custom = self.within_fresh_limits(|lua| match lua.global(variable)? {
            Value::Nil => Ok(None),
            value => Ok(Some(lua.tostring(&value)?.as_bytes(lua)?.to_vec())),
        });
        // Strict globals may refuse the question, which must not end the session.
        let prompt = custom.ok().flatten().unwrap_or(default.into());
        console::show(b"");
        if let Some(editor) = &mut self.editor {
            return editor.read_line(&String::from_utf8_lossy(&prompt), earlier_lines);
        }
        console::show(&prompt);
        let Some(line) = console::read_line() else { return Input::End };
        if !std::io::stdin().is_terminal() {
            console::show(&[&*line, b"\n"].concat());
        }
        Input::Line(line)
    }
}

/// What a terminal does with an entry's results, of which there is at least one.
fn keep_and_show(lua: &mut State, mut results: MultiValue, painter: Painter) -> Result<()> {
    // A `local _, n = ...` would otherwise hide the global for good.
    Locals::of(lua)?.forget(lua, "_")?;
    lua.globals()?.raw_set(lua, "_", &results[0])?;
    for value in results.iter_mut() {
        *value = terminal::show(lua, value.clone(), painter)?;
    }
    print(lua, results)
}

fn print(lua: &mut State, results: MultiValue) -> Result<()> {
    session::callable(lua, "print").and_then(|print| print.call(lua, results)).map_err(|error| {
        match error.kind() {
            ErrorKind::Stopped(_) => error,
            _ => Error::runtime(format_args!("error calling 'print' ({error})")),
        }
    })
}
