//! The command's one state, with its limits and its reports.

use crate::options::Options;
use crate::{Failed, bundle, console, keyboard, profile, reports, termination};
use perilune::{
    Builder, Error, ErrorKind, Function, IntoLuaMulti, Lua, Result, State, Stop, Table, Value, Variadic,
};
use std::time::Instant;

pub struct Session<'a> {
    /// It comes first, so that even in a panic signal handlers let go of the state before that is freed.
    _watching: Option<reports::Watching>,
    pub lua: Lua,
    program: &'a [u8],
    options: &'a Options<'a>,
    /// When the time that `--timeout` allows began.
    started: Instant,
    /// A limit has ended the run, so no more Lua code may run.
    is_stopped: bool,
}

/// Marks a state that takes no binary chunks.
pub struct Sandboxed;

fn builder_for(options: &Options) -> Result<Builder> {
    // SAFETY: the user chooses the scripts, which could as well run any program.
    let mut builder = unsafe { Lua::builder().allow_c_modules() };
    builder =
        builder.lua_version(options.version()?).jit_dump(options.jit_dump).jit_report(options.jit_report);
    if let Some(passes) = &options.jit_skip_passes {
        builder = builder.jit_skip_passes(passes);
    }
    if let Some(passes) = &options.jit_dump_passes {
        builder = builder.jit_dump_passes(passes);
    }
    if let Some(mode) = options.jit {
        builder = builder.jit(mode);
    }
    if options.sandbox {
        builder = builder.sandbox();
    }
    if options.ignore_environment {
        builder = builder.ignore_environment();
    }
    if options.profile_heap.is_some() {
        builder = builder.track_allocations();
    }
    if options.is_bundled {
        builder = builder.prepare_with(bundle::add_searcher);
    }
    Ok(builder)
}

/// The global `arg`. The script is at index zero, or without one the program.
fn argument_table(lua: &mut State, options: &Options) -> Result<Table> {
    let table = lua.create_table()?;
    let first = -(options.script.unwrap_or(0) as i64);
    for (argument, index) in options.arguments.iter().zip(first..) {
        let argument = lua.create_string(argument)?;
        table.raw_set(lua, index, argument)?;
    }
    Ok(table)
}

fn new_state(options: &Options) -> Result<(Lua, Option<reports::Watching>)> {
    let mut lua = builder_for(options)?.build()?;
    if options.sandbox {
        lua.set_app_data(Sandboxed);
    }
    let arguments = argument_table(&mut lua, options)?;
    lua.set_global("arg", arguments)?;
    lua.set_memory_limit(options.max_memory);
    // SAFETY: a session drops this before its state.
    let watching = unsafe { reports::start(&mut lua, options) }?;
    Ok((lua, watching))
}

/// Calls a function so that Ctrl-C interrupts it.
pub fn call<R: perilune::FromLuaMulti>(
    lua: &mut State,
    function: &Function,
    arguments: impl IntoLuaMulti,
) -> Result<R> {
    profile::heap::expire(lua);
    keyboard::interruptible(lua.interrupt_handle(), || function.call(lua, arguments))
}

/// The same for a main chunk, whose locals belong in a heap profile.
pub fn run_chunk(lua: &mut State, chunk: &Function, arguments: impl IntoLuaMulti) -> Result<()> {
    profile::heap::expire(lua);
    keyboard::interruptible(lua.interrupt_handle(), || profile::heap::run_chunk(lua, chunk, arguments))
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

impl<'a> Session<'a> {
    pub fn new(program: &'a [u8], options: &'a Options<'a>) -> Result<Self, Failed> {
        let (lua, watching) =
            new_state(options).map_err(|error| console::complain(Some(program), error.message()))?;
        Ok(Self { _watching: watching, lua, program, options, started: Instant::now(), is_stopped: false })
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// Runs one part of the command, and reports its error.
    pub fn step(&mut self, body: impl FnMut(&mut State) -> Result<()>) -> Result<(), Failed> {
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
        let entered = self.lua.scope(|lua, scope| {
            let frame = scope.create_function_mut(lua, |lua, ()| {
                outcome = Some(body(lua));
                Ok(())
            });
            frame?.call::<()>(lua, ())
        });
        if termination::is_due() {
            // The process ends after the reports, and says nothing of the stop.
            let _ = reports::show(&mut self.lua);
        }
        entered?;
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

    pub fn close(mut self) -> Result<(), Failed> {
        let shown = reports::show(&mut self.lua);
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
