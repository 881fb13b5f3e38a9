//! The `perilune` command: PUC Lua's command line, and a few long options of its own.

// Rust's own entry point would ignore SIGPIPE, where a Lua script inherits its parent's choice.
#![no_main]

mod arch;
mod bundle;
mod chunks;
mod console;
mod files;
mod keyboard;
mod options;
mod profile;
mod repl;
mod reports;
mod run;
mod session;
mod system;
mod terminal;
mod termination;

use options::{Command, Options};
use perilune::LuaVersion;
use std::ffi::{CStr, c_char, c_int};

perilune::export_c_api!();

fn banner(version: LuaVersion) -> Vec<u8> {
    format!("perilune {} for Lua {version}, a language by PUC-Rio\n", env!("CARGO_PKG_VERSION")).into()
}

/// A failure that has been reported.
struct Failed;

/// # Safety
/// `vector` has `count` strings that last as long as the process.
#[unsafe(no_mangle)]
unsafe extern "C" fn main(count: c_int, vector: *const *const c_char) -> c_int {
    // SAFETY: the caller's promise.
    let argument = |index| unsafe { CStr::from_ptr(*vector.add(index)) }.to_bytes();
    let arguments: Vec<&[u8]> = (0..count as usize).map(argument).collect();
    match std::panic::catch_unwind(|| run(&arguments)) {
        Ok(Ok(())) => 0,
        Ok(Err(Failed)) => 1,
        Err(_) => 101,
    }
}

fn run(arguments: &[&[u8]]) -> Result<(), Failed> {
    let program = arguments.first().copied().filter(|name| !name.is_empty()).unwrap_or(b"perilune");
    if let Some(bundle) = bundle::own().map_err(|error| console::complain(Some(program), error.message()))? {
        return run::run_bundle(program, arguments, bundle);
    }
    let options = Options::parse(arguments).map_err(|message| {
        console::complain(Some(program), &[&message, &b"\n"[..], &options::usage(program)].concat())
    })?;
    let outcome = match options.command {
        Command::Run => return run::run(program, &options),
        Command::Help => console::print(&options::help(program)),
        Command::Version => options.version().and_then(|version| console::print(&banner(version))),
        Command::Compile { input, output, strip } => {
            options.version().and_then(|version| chunks::compile(version, input, output, strip))
        }
        Command::Bundle(ref request) => {
            options.version().and_then(|version| bundle::make(program, version, request))
        }
        Command::List { input, strip } => {
            options.version().and_then(|version| chunks::list(version, input, strip))
        }
    };
    outcome.map_err(|error| console::complain(Some(program), error.message()))
}
