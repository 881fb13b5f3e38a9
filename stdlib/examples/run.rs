//! Runs Lua in the interpreter alone, with every library: `run [-e CODE]... [SCRIPT [ARGUMENT]...]`.

use std::process::ExitCode;

use perilune_vm::{Builtin, Options, Result, Value, Vm};

static TRACEBACK: Builtin = Builtin::new("traceback", |vm| {
    let message = vm.to_display_string(vm.arg(1))?;
    let frames = vm.traceback(vm.thread, 1);
    let text = vm.join_strings(&[message.bytes(), b"\n", &frames])?;
    vm.ret(text)
});

static MAIN: Builtin = Builtin::new("main", run);

fn run(vm: &mut Vm) -> Result<usize> {
    perilune_stdlib::open_all(vm)?;
    let words: Vec<Vec<u8>> = std::env::args_os().map(std::ffi::OsString::into_encoded_bytes).collect();
    let options = words[1..].chunks_exact(2).take_while(|pair| pair[0] == b"-e");
    let script = 1 + 2 * options.clone().count();
    let arg = vm.new_table()?;
    vm.push(arg);
    for (word, key) in words.iter().zip(-(script as i64)..) {
        let word = vm.new_string(word)?;
        vm.set_int(arg, key, word.into())?;
    }
    let name = vm.new_string("arg")?;
    vm.set_index_constant(vm.globals(), name, arg.into())?;
    for option in options {
        let chunk = vm.load(&option[1], b"=(command line)", b"t")?;
        vm.push(chunk);
        vm.call(0, 0)?;
    }
    if let Some(path) = words.get(script) {
        let chunk = perilune_stdlib::load_file(vm, Some(path), b"bt").map_err(|error| error.raise(vm))?;
        vm.reserve(words.len(), "too many arguments to script")?;
        vm.push(chunk);
        (1..=arg.raw_len()).for_each(|key| vm.push(arg.get_int(key)));
        vm.call(arg.raw_len() as usize, 0)?;
    }
    Ok(0)
}

fn main() -> std::result::Result<ExitCode, String> {
    let mut vm = perilune_stdlib::new_state(Options::from_environment()?).map_err(|_| "not enough memory")?;
    vm.warn_function = Some(perilune_stdlib::standard_warnings(false));
    let handler = vm.thread.height();
    [&TRACEBACK, &MAIN].into_iter().for_each(|function| vm.push(Value::from(function)));
    if vm.pcall(0, 0, Some(handler)).is_ok() {
        return Ok(ExitCode::SUCCESS);
    }
    eprintln!("{}", String::from_utf8_lossy(vm.pop().as_string().map_or(b"", |message| message.bytes())));
    Ok(ExitCode::FAILURE)
}
