//! Tests of the crate through its public interface.

mod chunks;
mod compiler;
mod flow;
mod names;
mod numbers;

use std::sync::Arc;

use perilune_bytecode::{CompileOptions, Dialect, Op, Prototype, compile, dump, undump, verify};

fn compiled(source: &str) -> Arc<Prototype> {
    let proto = compile(source.as_bytes(), b"=s", CompileOptions::default()).unwrap();
    verify(&proto).unwrap();
    proto
}

/// What comes back from a binary chunk of `proto`.
fn reloaded(proto: &Prototype, strip: bool) -> Arc<Prototype> {
    undump(&dump(proto, strip).unwrap(), b"=c", Dialect::Lua54).unwrap()
}

/// The positions of all `op` instructions.
fn positions(proto: &Prototype, op: Op) -> Vec<usize> {
    (0..proto.code.len()).filter(|&pc| proto.code[pc].op() == op).collect()
}

/// `pattern` once for each number up to `count`, which replaces its `#`.
fn numbered(pattern: &str, count: usize) -> String {
    (1..=count).map(|number| pattern.replace('#', &number.to_string())).collect()
}
