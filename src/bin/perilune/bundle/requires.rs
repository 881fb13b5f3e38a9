//! The modules that a chunk asks for.
//!
//! They are read from its bytecode, by the rules that name a function and its arguments in error messages. So comments
//! and strings mislead nothing, and a constant that the compiler has folded counts as one.

use perilune_vm::bytecode::{Constant, Op, Prototype, naming};

/// A call of `require`.
pub struct Require {
    /// None if it is computed.
    pub module: Option<Vec<u8>>,
    /// Zero in a stripped chunk.
    pub line: u32,
    /// It is made by `pcall` or `xpcall`, so the program may well do without the module.
    pub is_protected: bool,
}

#[derive(Default)]
pub struct Needs {
    pub requires: Vec<Require>,
    /// The modules that the chunk itself puts in `package.preload`.
    pub preloaded: Vec<Vec<u8>>,
}

pub fn needs_of(chunk: &Prototype) -> Needs {
    let mut needs = Needs::default();
    let mut functions = vec![chunk];
    while let Some(function) = functions.pop() {
        functions.extend(function.children.iter().map(|child| &**child));
        for pc in 0..function.code.len() {
            needs.requires.extend(require_at(function, pc));
            needs.preloaded.extend(preloaded_at(function, pc));
        }
    }
    needs.requires.sort_by_key(|require| require.line);
    needs
}

/// The name of the variable or field that a register has been loaded from.
fn variable_in(function: &Prototype, pc: usize, register: usize) -> Option<Vec<u8>> {
    let name = naming::register_name(function, pc, register)?;
    matches!(name.kind, "global" | "local" | "upvalue" | "field").then_some(name.name)
}

fn string_in(function: &Prototype, pc: usize, register: usize) -> Option<Vec<u8>> {
    naming::register_name(function, pc, register).filter(|name| name.kind == "constant").map(|name| name.name)
}

fn require_at(function: &Prototype, pc: usize) -> Option<Require> {
    let call = function.code[pc];
    if !matches!(call.op(), Op::Call | Op::TailCall) {
        return None;
    }
    // The places of `require` and of its argument, counted from the called function.
    let (callee, argument) = match &*variable_in(function, pc, call.a())? {
        b"pcall" => (1, 2),
        b"xpcall" => (1, 3),
        _ => (0, 1),
    };
    // B is one more than the number of arguments, or zero if the last of them is a call or `...`.
    let has_argument = call.b() == 0 || argument < call.b();
    if !has_argument || variable_in(function, pc, call.a() + callee)? != b"require" {
        return None;
    }
    Some(Require {
        module: string_in(function, pc, call.a() + argument),
        line: function.line_at(pc).unwrap_or(0),
        is_protected: callee > 0,
    })
}

fn preloaded_at(function: &Prototype, pc: usize) -> Option<Vec<u8>> {
    let store = function.code[pc];
    if !matches!(store.op(), Op::SetField | Op::SetTable)
        || variable_in(function, pc, store.a())? != b"preload"
    {
        return None;
    }
    match (store.op(), function.constants.get(store.b())) {
        (Op::SetField, Some(Constant::String(name))) => Some(name.to_vec()),
        _ => string_in(function, pc, store.b()),
    }
}
