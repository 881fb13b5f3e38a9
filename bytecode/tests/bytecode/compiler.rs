use std::cell::Cell;
use std::thread;

use perilune_bytecode::{
    CompileError, CompileOptions, Compiler, Constant, Flow, Op, Pieces, Source, chunk_id, compile,
};

use crate::{compiled, numbered, positions};

fn complaint(source: &str) -> String {
    compile(source.as_bytes(), b"=s", CompileOptions::default()).unwrap_err().to_string()
}

#[test]
fn syntax_errors_read_as_in_lua() {
    for (source, message) in [
        ("x = 3x", "1: malformed number near '3x'"),
        ("x = 'a\0b\n", "1: unfinished string near ''a'"),
        ("x = 'a", "1: unfinished string near <eof>"),
        (r"x = '\65\q'", r"1: invalid escape sequence near ''A\q'"),
        (r"x = '\400'", r"1: decimal escape too large near ''\400''"),
        (r"x = '\u{110000000}'", r"1: UTF-8 value too large near ''\u{110000000'"),
        ("x = [=a", "1: invalid long string delimiter near '[='"),
        ("--[[a\n", "2: unfinished long comment (starting at line 1) near <eof>"),
        ("x = \x01", r"1: unexpected symbol near '<\1>'"),
        ("x = 1 [[\na\r\nb]]", "3: unexpected symbol near '[[a\nb]]'"),
        ("x = {a 1.50}", "1: '}' expected near '1.50'"),
        ("if a then\n\r\n\r", "3: 'end' expected (to close 'if' at line 1) near <eof>"),
        ("(a) = 1", "1: syntax error near '='"),
        ("goto", "1: <name> expected near <eof>"),
        ("function f() return ... end", "1: cannot use '...' outside a vararg function near '...'"),
        ("local a <const> = 1; a = 2", "1: attempt to assign to const variable 'a'"),
        ("local a <other>", "1: unknown attribute 'other'"),
        ("local a <close>, b <close>", "1: multiple to-be-closed variables in local list"),
        ("break", "1: break outside loop at line 1"),
        ("::x:: function f() goto x end", "1: no visible label 'x' for <goto> at line 1"),
        ("::a::\nf() do ::a:: end", "2: label 'a' already defined on line 1"),
        ("goto a\ngoto a; local x; ::a:: f()", "2: <goto a> at line 1 jumps into the scope of local 'x'"),
    ] {
        assert_eq!(complaint(source), format!("s:{message}"));
    }
}

#[test]
fn escapes_and_line_breaks_are_decoded() {
    let proto = compiled("return '\\a\\x41\\65\\z \n \\u{7FF}\\u{7FFFFFFF}\\\r\n', [=[\r\na\n\rb\r\r]]]=]");
    let expected: [&[u8]; 2] = [b"\x07AA\xdf\xbf\xfd\xbf\xbf\xbf\xbf\xbf\n", b"a\nb\n\n]]"];
    let is = |constant: &Constant, text: &[u8]| matches!(constant, Constant::String(own) if **own == *text);
    assert!(matches!(&proto.constants[..], [a, b] if is(a, expected[0]) && is(b, expected[1])), "{proto:?}");
}

#[test]
fn each_limit_admits_its_last_item_and_refuses_the_next() {
    let check = |source: &dyn Fn(usize) -> String, most: usize, message: &str| {
        compiled(&source(most));
        assert_eq!(complaint(&source(most + 1)), message);
    };
    let message = "s:1: too many local variables (limit is 200) in main function near <eof>";
    check(&|n| numbered("local a# ", n), 200, message);
    let upvalues = |n| {
        let outer = numbered("local a# ", 150);
        let inner = numbered("local b# ", n - 150);
        let uses = numbered("a# = 1 ", 150) + &numbered("b# = 1 ", n - 150);
        format!("{outer} return function() {inner}\nreturn function() {uses} end end")
    };
    check(&upvalues, 255, "s:2: too many upvalues (limit is 255) in function at line 2 near '='");
    let message = "s:1: function or expression needs too many registers near <eof>";
    check(&|n| format!("return {}0", "0,".repeat(n - 1)), 254, message);
    let message = "s:1: control structure too long near 'end'";
    check(&|n| format!("for i = 1, 2 do {} end", "a = 1 ".repeat(n)), 131_070, message);
    check(&|n| "do local a end ".repeat(n), 32_767, "too many local variables (limit is 32767)");
    check(&|n| numbered("::a#:: f() ", n), 32_767, "too many labels/gotos (limit is 32767)");
    check(&|n| "f = function() end ".repeat(n), 131_071, "too many functions (limit is 131071)");
    check(&|n| "do ".repeat(n) + &"end ".repeat(n), 199, "C stack overflow");
}

#[test]
fn runaway_nesting_is_refused_on_a_small_stack() {
    let openers = [
        "x = (",
        "x = {",
        "x = {[",
        "x = {a =",
        "x = f(",
        "x = (a):f(-",
        "x = t[",
        "x = -",
        "x = a ..",
        "x = function() return",
        " do",
        " if a then",
        " while a do",
        " repeat",
        " a,",
        " local function f()",
        " function f()",
        " a, b[function()",
    ];
    let attempt = move || {
        for opener in openers {
            let (start, step) = opener.split_at(if opener.starts_with('x') { 3 } else { 0 });
            assert_eq!(complaint(&(start.to_string() + &step.repeat(1000))), "C stack overflow", "{opener}");
        }
    };
    thread::Builder::new().stack_size(1 << 20).spawn(attempt).unwrap().join().unwrap();
}

#[test]
fn native_calls_count_towards_nesting() {
    let within = |nesting| compile(b"do do end end", b"=s", CompileOptions { nesting, ..Default::default() });
    assert!(within(197).is_ok() && within(198).is_err() && within(u32::MAX).is_err());
}

#[test]
fn flat_chains_have_no_limit() {
    const N: usize = 200_000;
    assert_eq!(positions(&compiled(&format!("return {}7", "a or ".repeat(N))), Op::Test).len(), N);
    let branches = compiled(&format!("if a then {} end", "elseif a then ".repeat(N)));
    assert_eq!(Flow::new(&branches).loop_end(0), None);
    let constants = compiled(&format!("return {{{}}}, a.b:c()", numbered("#.5,", N)));
    assert_eq!(positions(&constants, Op::LoadKX).len(), N + 3 - (1 << 17));
}

#[test]
fn chains_and_nesting_fit_the_stack_that_loading_is_promised() {
    let attempt = || {
        for link in [".b", "[1]", "()", ":m''", " + a", " < a", " and a", " and a or a"] {
            compiled(&format!("return a{}", link.repeat(50_000)));
        }
        let operators = ":m().b ^ 2 * a + a .. a << a & a ~ a | a < a and a or a)";
        let closers =
            [("(", operators), ("f(", operators), ("f{", "}"), ("not ", ""), ("function() return ", " end")];
        for (opener, closer) in closers {
            let nested = |depth| format!("return {}a{}", opener.repeat(depth), closer.repeat(depth));
            let deepest = (1..)
                .take_while(|&depth| compile(nested(depth).as_bytes(), b"=s", Default::default()).is_ok());
            assert!(deepest.count() > 90, "{opener}");
        }
        compiled(&("function f() ".repeat(199) + &"end ".repeat(199)));
    };
    thread::Builder::new().stack_size(512 << 10).spawn(attempt).unwrap().join().unwrap();
}

#[test]
fn a_constructor_is_compiled_in_little_more_memory_than_its_code_takes() {
    const ITEMS: usize = 100_000;
    for context in ["return @", "t.x = {y = @}", "return f(a + b, @)", "x = x or function() return g{@} end"]
    {
        let source = context.replace('@', &format!("{{{}}}", "1,\n".repeat(ITEMS)));
        let options = CompileOptions { memory_limit: 10 * ITEMS, ..Default::default() };
        assert_eq!(compile(source.as_bytes(), b"=s", options), Ok(compiled(&source)), "{context}");
    }
}

/// Gives a few bytes at a time.
struct Trickle<'a>(&'a [u8]);

impl Pieces for Trickle<'_> {
    fn read(&self, offset: u64, out: &mut Vec<u8>, most: usize) {
        out.extend(self.0[offset as usize..].iter().take(most.min(1000)));
    }
}

#[test]
fn text_may_be_cut_anywhere() {
    let sample = "local functional <const> = 0x1p+4 --[==[ ]=]\r\n]==] -- c\n\r return 'a\\z\n\\u{41}\\10' .. [[\r\n]] ~= ...";
    let long = format!("return '{}' x", "y".repeat(300_000));
    for text in [sample, "x = a.b ... 1", "x = 'a\\xg'", "x = [[", "x = 1e+", &long] {
        let whole = compile(text.as_bytes(), b"=s", CompileOptions::default());
        for (start, rest) in (0..=text.len().min(200)).map(|cut| text.as_bytes().split_at(cut)) {
            let source = Source { start, rest: Some(&Trickle(rest)) };
            assert_eq!(Compiler::default().compile(source, b"=s", CompileOptions::default()), whole);
        }
    }
}

#[test]
fn one_chunk_leaves_no_trace_in_the_next() {
    let chunks = [
        "local a, b = 'x', 1.5 return function() return a, 'x', f{b} end",
        "::a:: goto b local c ::b::",
        "local x <close> = f{1, ",
        "return a, b, c, x, 'b', 1.5",
        "for b in a do break end goto a",
    ];
    let mut compiler = Compiler::default();
    for text in chunks.iter().flat_map(|first| chunks.iter().flat_map(move |second| [first, second])) {
        let fresh = compile(text.as_bytes(), b"=s", CompileOptions::default());
        assert_eq!(compiler.compile(text.as_bytes().into(), b"=s", CompileOptions::default()), fresh);
    }
}

#[test]
fn a_function_has_each_constant_once() {
    let uses = numbered("f('s#', #.5) ", 20);
    let proto = compiled(&format!("{uses} g = function() {uses} {uses} end {uses}"));
    assert_eq!((proto.constants.len(), proto.children[0].constants.len()), (42, 41));
}

#[test]
fn the_memory_limit_is_an_error_wherever_it_strikes() {
    let source = include_bytes!("../fixtures/control.lua");
    let within = |memory_limit| compile(source, b"=s", CompileOptions { memory_limit, ..Default::default() });
    let enough = (0..).step_by(16).find(|&limit| within(limit) != Err(CompileError::Memory)).unwrap();
    assert!((2_000..20_000).contains(&enough), "{enough}");
    assert_eq!(within(enough), within(usize::MAX));
}

#[test]
fn compiling_stops_when_asked() {
    let polls = Cell::new(0);
    let third_time = || polls.replace(polls.get() + 1) == 2;
    let options = CompileOptions { should_stop: Some(&third_time), ..Default::default() };
    assert_eq!(compile("f()".repeat(100_000).as_bytes(), b"=s", options), Err(CompileError::Stopped));
    assert_eq!(polls.get(), 3);
}

#[test]
fn a_goto_to_the_end_of_a_block_closes_what_it_leaves() {
    let proto = compiled("do do local x; f = function() return x end; goto out end local y ::out:: end f()");
    let after_block = positions(&proto, Op::GetTabUp)[0];
    assert!(Flow::new(&proto).open_in(after_block).is_empty());
}

#[test]
fn chunk_names_are_shortened() {
    let id = |source: &str| String::from_utf8(chunk_id(source.as_bytes())).unwrap();
    assert_eq!(id(&format!("={}", "n".repeat(70))), "n".repeat(59));
    assert_eq!(id(&format!("@{}", "p".repeat(59))), "p".repeat(59));
    assert_eq!(id(&format!("@{}q", "p".repeat(59))), format!("...{}q", "p".repeat(55)));
    assert_eq!(id("a\nb"), r#"[string "a..."]"#);
    assert_eq!(id(&"x".repeat(44)), format!(r#"[string "{}"]"#, "x".repeat(44)));
    assert_eq!(id(&"x".repeat(45)), format!(r#"[string "{}..."]"#, "x".repeat(45)));
}
