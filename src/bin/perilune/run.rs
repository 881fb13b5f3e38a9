//! Running what the arguments ask for, in their order.

use crate::bundle::{self, Bundle};
use crate::options::{Action, Options};
use crate::session::{Sandboxed, Session, call, callable, run_chunk};
use crate::{Failed, banner, console, repl, system};
use perilune::{Error, Function, Result, State, Value, Variadic};
use perilune_stdlib::environment_variable;
use perilune_vm::thread::MAX_STACK;
use std::ffi::CString;
use std::io::IsTerminal;

pub fn run(program: &[u8], options: &Options) -> Result<(), Failed> {
    let mut session = Session::new(program, options)?;
    let outcome = run_all(&mut session, options);
    session.close().and(outcome)
}

/// The executable is the script, so every argument is the script's, and `LUA_INIT` is not for it.
pub fn run_bundle(program: &[u8], arguments: &[&[u8]], bundle: &Bundle) -> Result<(), Failed> {
    let options = Options { arguments, lua: Some(bundle.version), is_bundled: true, ..Options::default() };
    let mut session = Session::new(program, &options)?;
    let outcome = session.step(|lua| {
        let function = bundle::load(lua, &bundle.main)?;
        run_with_arguments(lua, &function)
    });
    session.close().and(outcome)
}

fn run_all(session: &mut Session, options: &Options) -> Result<(), Failed> {
    if options.banner {
        console::show(&banner(session.lua.lua_version()));
    }
    if !options.ignore_environment {
        run_init(session)?;
    }
    for &action in &options.actions {
        match action {
            Action::Execute(code) => session.step(|lua| run_text(lua, code, "=(command line)"))?,
            Action::Require(module) => session.step(|lua| require(lua, module))?,
            Action::Warnings => session.lua.warn("@on"),
        }
    }
    if let Some(index) = options.script {
        let path = if options.script_is_stdin() { None } else { Some(options.arguments[index]) };
        session.step(|lua| run_script(lua, path))?;
    }
    if options.interactive {
        repl::run(session);
    } else if options.is_idle() && std::io::stdin().is_terminal() {
        console::show(&banner(session.lua.lua_version()));
        repl::run(session);
    } else if options.is_idle() {
        // PUC Lua reports an error here, and still exits with success.
        let outcome = session.step(|lua| run_file(lua, None));
        if session.is_stopped() {
            return outcome;
        }
    }
    Ok(())
}

fn run_init(session: &mut Session) -> Result<(), Failed> {
    let suffixes = [session.lua.lua_version().dialect().variable_suffix, ""];
    let found = suffixes
        .map(|suffix| format!("LUA_INIT{suffix}"))
        .into_iter()
        .find_map(|name| environment_variable(&CString::new(&*name).ok()?).map(|value| (name, value)));
    let Some((name, value)) = found else { return Ok(()) };
    session.step(|lua| match &value[..] {
        [b'@', path @ ..] => run_file(lua, Some(path)),
        code => run_text(lua, code, &format!("={name}")),
    })
}

fn run_text(lua: &mut State, code: &[u8], name: &str) -> Result<()> {
    let function = lua.load(code).set_name(name).into_function()?;
    run_chunk(lua, &function, ())
}

fn load_file(lua: &mut State, path: Option<&[u8]>) -> Result<Function> {
    let is_sandbox = lua.app_data::<Sandboxed>().is_some();
    let path = path.map(system::path);
    let chunk = match &path {
        Some(path) => lua.load_file(path),
        None => lua.load_stdin(),
    };
    let chunk = if is_sandbox { chunk } else { chunk.allow_binary() };
    chunk.into_function()
}

fn run_file(lua: &mut State, path: Option<&[u8]>) -> Result<()> {
    let function = load_file(lua, path)?;
    run_chunk(lua, &function, ())
}

fn run_script(lua: &mut State, path: Option<&[u8]>) -> Result<()> {
    let function = load_file(lua, path)?;
    run_with_arguments(lua, &function)
}

/// The script's arguments are whatever `arg` holds by now.
fn run_with_arguments(lua: &mut State, script: &Function) -> Result<()> {
    let Value::Table(table) = lua.global("arg")? else { return Err(Error::runtime("'arg' is not a table")) };
    let count = table.len(lua)?;
    if count > MAX_STACK as i64 {
        return Err(Error::runtime("stack overflow (too many arguments to script)"));
    }
    let arguments: Variadic<Value> =
        (1..=count).map(|index| table.raw_get(lua, index)).collect::<Result<_>>()?;
    run_chunk(lua, script, arguments)
}

/// `global=module`, or a module whose name up to any hyphen is the global's.
fn require(lua: &mut State, argument: &[u8]) -> Result<()> {
    let position = |wanted| argument.iter().position(|&byte| byte == wanted);
    let (global, module) = match position(b'=') {
        Some(equals) => (&argument[..equals], &argument[equals + 1..]),
        None => (&argument[..position(b'-').unwrap_or(argument.len())], argument),
    };
    let global = lua.create_string(global)?;
    let module = lua.create_string(module)?;
    let require = callable(lua, "require")?;
    let value: Value = call(lua, &require, module)?;
    lua.globals()?.set(lua, global, value)
}
