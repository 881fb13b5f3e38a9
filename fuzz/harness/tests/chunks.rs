//! Binary chunks pass both ways between perilune and PUC Lua, and run alike on both.

use perilune_generator::Program;
use perilune_harness::{Check, Settings, Setup, quote};
use perilune_vm::bytecode::{CompileOptions, compile, dump};

fn run_on_both(make_chunk: impl Fn(&str, bool) -> Vec<u8>) {
    for seed in 0..40 {
        let chunk = make_chunk(Program::from_seed(seed).source(), seed % 2 == 0);
        let file = format!("return assert(load({}, '=chunk', 'b'))()", quote(&chunk));
        let settings = Settings { setup: Some(Setup::Interpreter), ..Settings::default() };
        if let Err(failure) = Check::Differential.judge(&file, &settings) {
            panic!("seed {seed}\n{failure}");
        }
    }
}

#[test]
fn puc_runs_our_chunks() {
    run_on_both(|source, strip| {
        dump(&compile(source.as_bytes(), b"=program", CompileOptions::default()).unwrap(), strip).unwrap()
    });
}

#[test]
fn we_run_the_chunks_of_puc() {
    let lua = mlua::Lua::new();
    run_on_both(|source, strip| lua.load(source).set_name("=program").into_function().unwrap().dump(strip));
}
