//! Binary chunks pass both ways between perilune and PUC Lua, and run alike on both.

use perilune_harness::{Check, Dialect, Settings, Setup, heading, on_puc, quote};
use perilune_vm::bytecode::{CompileOptions, compile, dump};

fn run_on_both(make_chunk: impl Fn(&str, Dialect, bool) -> Vec<u8>) {
    for (dialect, seed) in
        Dialect::ALL.into_iter().flat_map(|dialect| (0..40).map(move |seed| (dialect, seed)))
    {
        let chunk = make_chunk(&Check::Differential.file_from_seed(seed, dialect), dialect, seed % 2 == 0);
        let file = format!("{}return assert(load({}, '=chunk', 'b'))()", heading(dialect), quote(&chunk));
        let settings = Settings { setup: Some(Setup::Interpreter), ..Settings::default() };
        if let Err(failure) = Check::Differential.judge(&file, &settings) {
            panic!("Lua {}, seed {seed}\n{failure}", dialect.name);
        }
    }
}

#[test]
fn puc_runs_our_chunks() {
    run_on_both(|source, dialect, strip| {
        let options = CompileOptions { dialect, ..CompileOptions::default() };
        dump(&compile(source.as_bytes(), b"=program", options).unwrap(), strip).unwrap()
    });
}

#[test]
fn we_run_the_chunks_of_puc() {
    run_on_both(|source, dialect, strip| {
        on_puc(dialect, &format!("return string.dump(load(..., '=program'), {strip})"), source.as_bytes())
    });
}

/// Compiles `function`, whose concatenation of `count` values at `register` has been moved down to its parameters.
fn compile_with_lowered_concatenation(function: &str, register: u32, count: u32) {
    let file = format!(
        "local dump = string.dump({function}, true)
        local function concat_at(register) return string.pack('I4', 53 | register << 7 | {count} << 16) end
        local from, to = dump:find(concat_at({register}), 1, true)
        local damaged = assert(load(dump:sub(1, from - 1) .. concat_at(0) .. dump:sub(to + 1)))
        local object = setmetatable({{}}, {{ __concat = function(_, b) return b end }})
        for i = 1, 20 do damaged(object, object, object, i) end"
    );
    let settings = Settings { setup: Some(Setup::Eager), ..Settings::default() };
    let runs = Check::Chunk.judge(&file, &settings).unwrap();
    let has_jit = perilune_jit::Jit::new(Default::default()).is_some();
    assert_eq!(runs[0].1.bytecodes.contains(&perilune_vm::bytecode::Op::Concat), has_jit);
}

#[test]
fn a_concatenation_below_a_live_register_compiles() {
    compile_with_lowered_concatenation("function(a, b, c, kept) local _ = a .. b .. c return kept end", 4, 3);
}

#[test]
fn a_register_that_an_inlined_concatenation_overwrote_need_not_be_restored() {
    let function = "function(a, b, kept) local _ = a .. b; ('x'):gsub('x', type) return kept end";
    compile_with_lowered_concatenation(function, 3, 2);
}
