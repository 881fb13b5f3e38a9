use perilune_bytecode::Op;
use perilune_bytecode::naming::callee_name;

use crate::{compiled, numbered, positions};

/// What the last `op` in `body` calls.
fn callee(body: &str, op: Op) -> Option<String> {
    let main = compiled(&format!("local up; return function(a) {body} end"));
    let proto = &main.children[0];
    let found = callee_name(proto, *positions(proto, op).last().unwrap())?;
    Some(format!("{} {}", found.kind, found.name.escape_ascii()))
}

#[test]
fn called_values_are_named_after_where_they_came_from() {
    for (body, name) in [
        ("a()", "local a"),
        ("up()", "upvalue up"),
        ("f()", "global f"),
        ("local _ENV = a; f()", "global f"),
        ("a._ENV.f()", "field f"),
        ("a[1]()", "field integer index"),
        ("a[a]()", "field ?"),
        ("a:m()", "method m"),
        ("('x')()", "constant x"),
    ] {
        assert_eq!(callee(body, Op::Call).as_deref(), Some(name));
    }
}

#[test]
fn names_survive_keys_that_need_a_register() {
    let crowd = numbered("a.k# = a ", 300);
    assert_eq!(callee(&format!("{crowd} f()"), Op::Call).unwrap(), "global f");
    assert_eq!(callee(&format!("{crowd} a:m()"), Op::Call).unwrap(), "method m");
}

#[test]
fn a_value_with_several_origins_has_no_name() {
    assert_eq!(callee("(f or g)()", Op::Call), None);
    assert_eq!(callee("f()()", Op::Call), None);
}

#[test]
fn implicit_calls_are_named_after_their_event() {
    assert_eq!(callee("a = a - 1", Op::MmBinI).unwrap(), "metamethod sub");
    assert_eq!(callee("a = a > 1", Op::GtI).unwrap(), "metamethod lt");
    assert_eq!(callee("for k in a do end", Op::TForCall).unwrap(), "for iterator for iterator");
}
