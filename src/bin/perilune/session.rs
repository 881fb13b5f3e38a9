//! Running what the arguments ask for, in one state.

use crate::options::{Action, Options};
use crate::{BANNER, Failed, console, keyboard, profile, repl};
use perilune::{Error, ErrorKind, Function, IntoLuaMulti, Lua, Result, State, Stop, Table, Value, Variadic};
use std::io::IsTerminal;
use std::time::Instant;

pub struct Session<'a> {
    pub lua: Lua,
    program: &'a [u8],
    options: &'a Options<'a>,
    /// When the time that `--timeout` allows began.
    started: Instant,
    /// A limit has ended the run, so no more Lua code may run.
    is_stopped: bool,
}

/// Marks a state that takes no binary chunks.
struct Sandboxed;

/// Marks a state whose `--jit-report` is still to be shown.
struct WantsJitReport;

pub fn run(program: &[u8], options: &Options) -> Result<(), Failed> {
    let lua = new_state(options).map_err(|error| console::complain(Some(program), error.message()))?;
    let mut session = Session { lua, program, options, started: Instant::now(), is_stopped: false };
    let outcome = session.run_all();
    session.close().and(outcome)
}

fn new_state(options: &Options) -> Result<Lua> {
    // SAFETY: the user chooses the scripts, which could as well run any program.
    let mut builder = unsafe { Lua::builder().allow_c_modules() };
    builder = builder.jit_dump(options.jit_dump).jit_report(options.jit_report);
    if let Some(mode) = options.jit {
        builder = builder.jit(mode);
    }
    if options.sandbox {
        builder = builder.sandbox();
    }
    if options.ignore_environment {
        builder = builder.ignore_environment();
    }
    let mut lua = builder.build()?;
    if options.sandbox {
        lua.set_app_data(Sandboxed);
    }
    if options.jit_report {
        lua.set_app_data(WantsJitReport);
    }
    if options.jit_report || options.profile.is_some() {
        lua.set_before_exit(|lua| _ = show_reports(lua));
    }
    let (table, zero) = (lua.create_table()?, options.script.unwrap_or(0) as i64);
    for (argument, index) in options.arguments.iter().zip(-zero..) {
        let argument = lua.create_string(argument)?;
        table.raw_set(&mut lua, index, argument)?;
    }
    lua.set_global("arg", table)?;
    lua.set_memory_limit(options.max_memory);
    if let Some(request) = &options.profile {
        profile::start(&mut lua, request.clone())?;
    }
    Ok(lua)
}

fn show_reports(lua: &mut State) -> Result<(), Failed> {
    let written = profile::finish(lua).map_err(|error| console::complain(Some(b"perilune"), error.message()));
    if lua.take_app_data::<WantsJitReport>().is_some() {
        console::show_on_errors(lua.jit_report().as_bytes());
    }
    written
}

/// Calls a function so that Ctrl-C interrupts it.
pub fn call<R: perilune::FromLuaMulti>(
    lua: &mut State,
    function: &Function,
    arguments: impl IntoLuaMulti,
) -> Result<R> {
    keyboard::interruptible(lua.interrupt_handle(), || function.call(lua, arguments))
}

/// An error as PUC Lua shows it.
pub fn describe(error: &Error) -> Vec<u8> {
    let message = error.message();
    let is_text = matches!(error.value(), Some(Value::String(_) | Value::Integer(_) | Value::Number(_)));
    match (error.kind(), error.traceback()) {
        (ErrorKind::Stopped(Stop::Time), _) => [message, b" (--timeout)"].concat(),
        (ErrorKind::Stopped(Stop::Memory), _) => [message, b" (--max-memory)"].concat(),
        // An object that describes itself gets no traceback.
        (_, Some(traceback)) if is_text || message.starts_with(b"(error object is a ") => {
            [message, b"\n", traceback.as_bytes()].concat()
        }
        _ => message.to_vec(),
    }
}

impl Session<'_> {
    fn run_all(&mut self) -> Result<(), Failed> {
        let options = self.options;
        if options.banner {
            console::show(BANNER.as_bytes());
        }
        if !options.ignore_environment {
            self.run_init()?;
        }
        for &action in &options.actions {
            match action {
                Action::Execute(code) => self.step(|lua| run_text(lua, code, "=(command line)"))?,
                Action::Require(module) => self.step(|lua| require(lua, module))?,
                Action::Warnings => self.lua.warn("@on"),
            }
        }
        if let Some(index) = options.script {
            self.step(|lua| {
                run_script(lua, Some(options.arguments[index]).filter(|_| !options.script_is_stdin()))
            })?;
        }
        if options.interactive {
            repl::run(self);
        } else if options.is_idle() && std::io::stdin().is_terminal() {
            console::show(BANNER.as_bytes());
            repl::run(self);
        } else if options.is_idle() {
            // PUC Lua reports an error here, and still exits with success.
            self.step(|lua| run_file(lua, None))
                .or_else(|failed| if self.is_stopped { Err(failed) } else { Ok(()) })?;
        }
        Ok(())
    }

    fn run_init(&mut self) -> Result<(), Failed> {
        let found =
            ["LUA_INIT_5_4", "LUA_INIT"].into_iter().find_map(|name| Some((name, std::env::var_os(name)?)));
        let Some((name, value)) = found else { return Ok(()) };
        self.step(|lua| match value.as_encoded_bytes() {
            [b'@', path @ ..] => run_file(lua, Some(path)),
            code => run_text(lua, code, &format!("={name}")),
        })
    }

    /// Runs one part of the command, and reports its error.
    fn step(&mut self, body: impl FnMut(&mut State) -> Result<()>) -> Result<(), Failed> {
        self.within_limits(body).map_err(|error| {
            self.is_stopped = matches!(error.kind(), ErrorKind::Stopped(_));
            console::complain(Some(self.program), &describe(&error))
        })
    }

    /// Runs `body` in the time that is left, and in a host function, since programs count on the
    /// level that PUC Lua has below the main chunk.
    pub fn within_limits<T>(&mut self, mut body: impl FnMut(&mut State) -> Result<T>) -> Result<T> {
        self.allow_time_left();
        let mut outcome = None;
        self.lua.scope(|lua, scope| {
            let frame = scope.create_function_mut(lua, |lua, ()| {
                outcome = Some(body(lua));
                Ok(())
            });
            frame?.call::<()>(lua, ())
        })?;
        outcome.expect("the function has run")
    }

    fn allow_time_left(&mut self) {
        let left = self.options.timeout.map(|timeout| timeout.saturating_sub(self.started.elapsed()));
        self.lua.set_time_limit(left);
    }

    /// Gives what runs next the whole of `--timeout`.
    pub fn restart_clock(&mut self) {
        self.started = Instant::now();
    }

    fn close(mut self) -> Result<(), Failed> {
        let shown = show_reports(&mut self.lua);
        if self.is_stopped {
            std::mem::forget(self.lua);
            return shown;
        }
        self.allow_time_left();
        self.lua
            .close_at_exit()
            .map_err(|error| console::complain(Some(self.program), &describe(&error)))
            .and(shown)
    }
}

fn run_text(lua: &mut State, code: &[u8], name: &str) -> Result<()> {
    let function = lua.load(code).set_name(name).into_function()?;
    call(lua, &function, ())
}

fn load_file(lua: &mut State, path: Option<&[u8]>) -> Result<Function> {
    let is_sandbox = lua.app_data::<Sandboxed>().is_some();
    let chunk = match path {
        Some(path) => lua.load_file(console::path(path)),
        None => lua.load_stdin(),
    };
    if is_sandbox { chunk } else { chunk.allow_binary() }.into_function()
}

fn run_file(lua: &mut State, path: Option<&[u8]>) -> Result<()> {
    let function = load_file(lua, path)?;
    call(lua, &function, ())
}

/// The script's arguments are whatever `arg` holds by now.
fn run_script(lua: &mut State, path: Option<&[u8]>) -> Result<()> {
    let function = load_file(lua, path)?;
    let Value::Table(table) = lua.global("arg")? else { return Err(Error::runtime("'arg' is not a table")) };
    let arguments: Variadic<Value> =
        (1..=table.len(lua)?).map(|index| table.raw_get(lua, index)).collect::<Result<_>>()?;
    call(lua, &function, arguments)
}

/// `global=module`, or a module whose name up to any hyphen is the global's.
fn require(lua: &mut State, argument: &[u8]) -> Result<()> {
    let position = |wanted| argument.iter().position(|&byte| byte == wanted);
    let (global, module) = match position(b'=') {
        Some(equals) => (&argument[..equals], &argument[equals + 1..]),
        None => (&argument[..position(b'-').unwrap_or(argument.len())], argument),
    };
    let (global, module) = (lua.create_string(global)?, lua.create_string(module)?);
    let require = callable(lua, "require")?;
    let value: Value = call(lua, &require, module)?;
    lua.globals()?.set(lua, global, value)
}

/// A function that calls whatever a global holds, which need not be a function.
pub fn callable(lua: &mut State, name: &str) -> Result<Function> {
    let value: Value = lua.global(name)?;
    let metatable = lua.metatable_of(&value)?;
    let method = metatable.map(|meta: Table| meta.raw_get::<Option<Function>>(lua, "__call")).transpose()?;
    match (value, method.flatten()) {
        (Value::Function(function), _) => Ok(function),
        (value, Some(method)) => lua.create_function(move |lua, arguments: Variadic<Value>| {
            method.call::<Variadic<Value>>(lua, (&value, arguments))
        }),
        (value, None) => Err(Error::runtime(format_args!("attempt to call a {} value", value.type_name()))),
    }
}
