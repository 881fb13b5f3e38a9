//! The `.luac` and `.listing` fixtures are the output of `luac` 5.4.8 on a little-endian machine.

use std::sync::Arc;

use perilune_bytecode::Dialect;
use perilune_bytecode::chunk::MAX_DEPTH;
use perilune_bytecode::naming::{callee_name, register_name};
use perilune_bytecode::{
    Captures, CompileOptions, Constant, Flow, Instruction, Op, Prototype, RegisterSet, compile, dump, flow,
    listing, undump, verify,
};

use crate::{compiled, positions, reloaded};

const OPERATORS: &[u8] = include_bytes!("../fixtures/operators.luac");
const CONTROL: &[u8] = include_bytes!("../fixtures/control.luac");
const STRIPPED: &[u8] = include_bytes!("../fixtures/control.stripped.luac");

#[test]
fn the_chunks_of_luac_are_written_back_byte_for_byte() {
    let rewritten = |chunk, strip| dump(&undump(chunk, b"=c", Dialect::Lua54).unwrap(), strip).unwrap();
    assert_eq!(rewritten(OPERATORS, false), OPERATORS);
    assert_eq!(rewritten(CONTROL, false), CONTROL);
    assert_eq!(rewritten(CONTROL, true), STRIPPED);
    assert_eq!(rewritten(STRIPPED, true), STRIPPED);
}

fn assert_look_alike(ours: &Prototype, theirs: &Prototype) {
    let outline = |proto: &Prototype| {
        let locals: Vec<_> = proto.locals.iter().map(|local| local.name.clone()).collect();
        let lines: Vec<_> = proto.active_lines().collect();
        let header = (proto.line_defined, proto.last_line_defined, proto.param_count, proto.is_vararg);
        (proto.source.clone(), header, locals, proto.upvalues.clone(), lines, proto.children.len())
    };
    assert_eq!(outline(ours), outline(theirs));
    assert!(ours.max_stack <= theirs.max_stack);
    ours.children.iter().zip(&theirs.children).for_each(|(ours, theirs)| assert_look_alike(ours, theirs));
}

#[test]
fn a_debugger_sees_in_our_functions_what_it_sees_in_those_of_luac() {
    let check = |source: &[u8], name: &[u8], chunk| {
        assert_look_alike(
            &compile(source, name, CompileOptions::default()).unwrap(),
            &undump(chunk, b"=c", Dialect::Lua54).unwrap(),
        );
    };
    check(include_bytes!("../fixtures/operators.lua"), b"@operators.lua", OPERATORS);
    check(include_bytes!("../fixtures/control.lua"), b"@control.lua", CONTROL);
}

#[test]
fn listings_have_the_layout_of_luac() {
    assert_eq!(
        listing::list(&undump(CONTROL, b"=c", Dialect::Lua54).unwrap()),
        include_str!("../fixtures/control.listing")
    );
}

#[test]
fn distant_lines_and_long_functions_survive_a_round_trip() {
    let source = format!("{}f({}){}g()", "a = 1\n".repeat(300), "\n".repeat(128), "\n".repeat(70_000));
    let proto = compiled(&source);
    assert_eq!(reloaded(&proto, false), proto);
}

#[test]
fn equal_strings_of_a_chunk_share_memory() {
    let proto =
        compiled(&"return S, function() return S end".replace('S', "'long enough to need an allocation'"));
    for proto in [reloaded(&proto, true), proto] {
        let constants = (&proto.constants[0], &proto.children[0].constants[0]);
        assert!(matches!(constants, (Constant::String(a), Constant::String(b)) if a.as_ptr() == b.as_ptr()));
    }
}

#[test]
fn every_prefix_is_refused_as_truncated() {
    for len in 0..CONTROL.len() {
        let error = undump(&CONTROL[..len], b"@cut", Dialect::Lua54).unwrap_err();
        assert_eq!(error.to_string(), "cut: bad binary format (truncated chunk)");
    }
}

#[test]
fn a_foreign_header_is_named() {
    for (at, complaint) in
        [(1, "not a binary chunk"), (4, "version mismatch"), (13, "lua_Integer size mismatch")]
    {
        let mut chunk = CONTROL.to_vec();
        chunk[at] ^= 2;
        let error = undump(&chunk, &chunk, Dialect::Lua54).unwrap_err();
        assert_eq!(error.to_string(), format!("binary string: bad binary format ({complaint})"));
    }
}

/// Runs every consumer of verified code, and checks the bounds that the interpreter relies on.
fn exercise(proto: &Prototype) {
    let analysis = Flow::new(proto);
    let captures = Captures::new(proto);
    let frame = RegisterSet::below(proto.max_stack.into());
    for pc in 0..proto.code.len() {
        let touched = flow::reads(proto, pc) | flow::writes(proto, pc) | analysis.live_in(pc);
        assert!(((touched | captures.assigned_while_open(pc)) - frame).is_empty());
        for next in flow::successors(proto, pc).map(|next| proto.code[next].op()) {
            assert!(!next.is_metamethod_call() && next != Op::ExtraArg && next != Op::VarargPrep);
        }
        callee_name(proto, pc);
        register_name(proto, pc, proto.code[pc].b());
        listing::describe(proto, pc);
    }
    proto.children.iter().for_each(|child| exercise(child));
}

#[test]
fn a_chunk_with_any_bit_flipped_is_refused_or_stays_in_bounds() {
    for fixture in [OPERATORS, CONTROL] {
        let mut refused = 0;
        for bit in 0..8 * fixture.len() {
            let mut chunk = fixture.to_vec();
            chunk[bit / 8] ^= 1 << (bit % 8);
            undump(&chunk, b"=c", Dialect::Lua54).map_or_else(|_| refused += 1, |proto| exercise(&proto));
        }
        assert!((fixture.len()..7 * fixture.len()).contains(&refused));
    }
}

#[test]
fn the_verifier_names_the_rule_that_is_broken() {
    const SEQUENCE: &str = "broken instruction sequence";
    const REGISTER: &str = "register out of range";
    type Damage = fn(&mut Instruction);
    let cases: &[(&str, Op, Damage, &str)] = &[
        ("a = b", Op::Move, |i| i.0 |= 0x7f, "unknown opcode"),
        ("a = b", Op::Move, |i| i.set_b(2), REGISTER),
        ("a = nil", Op::LoadNil, |i| i.set_b(2), REGISTER),
        ("a(b)", Op::Call, |i| i.set_c(4), REGISTER),
        ("for k in a do end", Op::TForCall, |i| i.set_c(4), REGISTER),
        ("return a, b", Op::Return, |i| i.set_b(4), REGISTER),
        ("a = 'x'", Op::LoadK, |i| i.set_bx(1), "constant out of range"),
        ("a = b.x + 0.5", Op::GetField, |i| i.set_c(1), "field name is not a short string"),
        ("a = x", Op::GetTabUp, |i| i.set_b(1), "upvalue out of range"),
        ("a = function() end", Op::Closure, |i| i.set_bx(1), "function out of range"),
        ("a = a .. b", Op::Concat, |i| i.set_b(1), "too few operands"),
        ("a = {}", Op::NewTable, |i| i.set_b(30), "table size out of range"),
        ("a = a + b", Op::MmBin, |i| i.set_c(7), SEQUENCE),
        ("a = a + b", Op::Add, |i| i.set_op(Op::Move), SEQUENCE),
        ("a = {}", Op::ExtraArg, |i| i.set_op(Op::Move), SEQUENCE),
        ("if a then b() end", Op::Jmp, |i| *i = Instruction(0), SEQUENCE),
        ("a(b())", Op::Call, |i| i.set_c(2), SEQUENCE),
        ("a(b())", Op::Call, |i| i.set_a(2), SEQUENCE),
        ("if a then b() end", Op::Jmp, |i| *i = Instruction::jump(3), "jump out of range"),
        ("if a then b = a + b end", Op::Jmp, |i| *i = Instruction::jump(1), "bad jump target"),
        ("if a then b(a()) end", Op::Jmp, |i| *i = Instruction::jump(3), "bad jump target"),
        ("for k in a do b() end", Op::TForPrep, |i| i.set_bx(0), "loop without an end"),
        ("for k in a do b() end", Op::TForLoop, |i| i.set_bx(0), "loop without a start"),
        ("for i = 1, 9 do b() end", Op::ForLoop, |i| i.set_bx(0), "loop without a start"),
        ("for i = 1, 9 do b() end", Op::ForLoop, |i| i.set_bx(1), "loop without a start"),
        ("", Op::Return0, |i| i.set_a(3), REGISTER),
        ("", Op::Return0, |i| *i = Instruction(0), "code runs off its end"),
        (
            "a = b",
            Op::Move,
            |i| *i = Instruction::abc(Op::Vararg, 0, 0, 2),
            "varargs outside a vararg function",
        ),
        ("a = b", Op::Move, |i| i.set_op(Op::VarargPrep), "bad vararg prologue"),
        ("a = function() return b end", Op::Return, |i| i.set_k(false), "bad return"),
        ("local c <close>", Op::Return, |i| i.set_op(Op::Return0), "bad return"),
        ("return a, b", Op::Return, |i| i.set_c(1), "bad return"),
    ];
    for &(body, op, damage, reason) in cases {
        let mut proto = (*compiled(&format!("return function(a, b) {body} end")).children[0]).clone();
        let pc = positions(&proto, op)[0];
        damage(&mut proto.code[pc]);
        assert_eq!(verify(&proto).map_err(|error| error.reason), Err(reason), "{body}");
    }
}

#[test]
fn functions_nest_only_so_deep() {
    let leaf = (*compiled("return function() end").children[0]).clone();
    let wrap = |inner| Prototype { children: vec![Arc::new(inner)], ..leaf.clone() };
    let deepest = (0..MAX_DEPTH).fold(leaf.clone(), |inner, _| wrap(inner));
    assert_eq!(*reloaded(&deepest, false), deepest);
    let error = undump(&dump(&wrap(deepest), false).unwrap(), b"=c", Dialect::Lua54).unwrap_err();
    assert_eq!(error.to_string(), "c: bad binary format (functions nested too deeply)");
}
