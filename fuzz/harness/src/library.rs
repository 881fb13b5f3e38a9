//! Calls of library functions, with arguments of about the right kind.
//!
//! Patterns and subjects are short, since matching can take exponential time, and so are counts.

use crate::quote;
use arbitrary::Unstructured;

const PRELUDE: &str = include_str!("library.lua");
const MAX_CALLS: usize = 12;

/// A call, with `@` for its arguments, and a letter for the kind of each: see [`argument`]. Those
/// in upper case may be left out.
const CALLS: &[(&str, &str)] = &[
    ("string.find(@)", "spIB"),
    ("string.match(@)", "spI"),
    ("all(string.gmatch(@))", "spI"),
    ("string.gsub(@)", "sprI"),
    ("string.format(@)", "fv"),
    ("string.format(@)", "fi"),
    ("string.format(@)", "fx"),
    ("string.pack(@)", "kVVV"),
    ("string.pack(@)", "kiII"),
    ("string.packsize(@)", "k"),
    ("string.unpack(@)", "kuI"),
    ("string.sub(@)", "siI"),
    ("string.byte(@)", "sII"),
    ("string.char(@)", "III"),
    ("string.rep(@)", "scS"),
    ("string.len(@), string.reverse(@), string.upper(@), string.lower(@)", "u"),
    ("tonumber(@)", "n"),
    ("tonumber(@)", "ni"),
    ("tostring(@), math.type(@), math.tointeger(@)", "x"),
    ("math.floor(@), math.ceil(@), math.abs(@), math.sqrt(@), math.modf(@)", "x"),
    ("math.max(@), math.min(@)", "xXX"),
    ("math.fmod(@)", "xx"),
    ("math.ult(@)", "ii"),
    ("math.log(@)", "xX"),
    ("select(@)", "iVVV"),
    ("utf8.char(@)", "III"),
    ("utf8.len(@)", "uIIB"),
    ("utf8.codepoint(@)", "uIIB"),
    ("utf8.offset(@)", "uiI"),
    ("all(utf8.codes(@))", "uB"),
    ("table.concat(@)", "tSII"),
    ("table.insert(@)", "tv"),
    ("table.insert(@)", "tiv"),
    ("table.remove(@)", "tI"),
    ("table.unpack(@)", "tCC"),
    ("table.move(@)", "tcccT"),
    ("table.sort(@)", "tO"),
];

// The pieces that arguments are made of, with spaces between them.
const SUBJECT: &str = "a a a b b c A 1 0 ( ) [ ] . % - ^ $ _ \t \n \0 é";
const PATTERN: &str = "a a b c . . * * + - ? ( ) () (a) (.-) (%w+) ^ $ % %a %d %s %w %p %l %u %x %c %g %A %S \
    %. %% %1 %2 %0 %b() %bab %b %f[%w] %f[^a] %f [ ] [^ [a-c] [^%s] []] [a-] [%a-z] \0";
const REPLACEMENT: &str = "x %0 %1 %2 %% % %a -";
const FLAGS: &str = "- + # 0 1 5 12 99 . .0 .3 .14 .99 100";
const CONVERSIONS: &str = "d i u c o x X a A e E f F g G q s s % l";
const PACKING: &str = "< > = ! !2 !4 !3 b B h H l L j J T i I i1 i3 I3 i7 i9 I16 i0 i17 f d n s s1 s2 z x \
    X Xi4 Xh c c0 c3 y";
const NUMERAL: &str = "0 1 7 9 00 0x 0X . . e E p P - + a f z \t \n \0 inf nan 1e308 9223372036854775807 \
    9223372036854775808 ffffffffffffffff";
const INTEGERS: &str = "127 128 255 256 -128 -129 36 37 0x7ff 0xd800 0xffff 0x10ffff 0x110000 0x7fffffff \
    0x80000000 math.maxinteger math.mininteger";
const FLOATS: &str = "0.0 -0.0 0.5 -1.5 3.0 0.1 1e15 1e100 5e-324 2^53 2^63 -2^63 1/0 -1/0 123456.789";
const UNICODE: [&[u8]; 10] = [
    b"a",
    b"\0\0\0",
    b"\x02",
    b"\xc3\xa9",
    b"\xe2\x82\xac",
    b"\xf0\x9f\x8c\x99",
    b"\xed\xa0\x80",
    b"\xf4\x90\x80\x80",
    b"\xc0\x80",
    b"\xfd\xbf\xbf\xbf\xbf\xbf",
];

/// A Lua file that makes some calls and prints what they give.
pub fn file(input: &mut Unstructured) -> String {
    let mut file = String::from(PRELUDE);
    for _ in 0..MAX_CALLS {
        file += &call(input);
        if input.is_empty() {
            break;
        }
    }
    file
}

/// The arguments are written in the call or passed to it, since constants are compiled differently.
fn call(input: &mut Unstructured) -> String {
    let (form, kinds) = CALLS[below(input, CALLS.len())];
    let mut operands = Vec::new();
    let mut parameters = Vec::new();
    let mut passed = Vec::new();
    for (kind, name) in kinds.chars().zip('a'..) {
        if kind.is_uppercase() && below(input, 3) == 0 {
            break;
        }
        let value = argument(input, kind.to_ascii_lowercase());
        if kind != 't' && below(input, 2) == 0 {
            operands.push(value);
        } else {
            operands.push(name.to_string());
            parameters.push(name.to_string());
            passed.push(value);
        }
    }
    let call = form.replace('@', &operands.join(", "));
    let parameters = parameters.join(", ");
    format!("try(function({parameters}) return {call} end, function() return {} end)\n", passed.join(", "))
}

fn argument(input: &mut Unstructured, kind: char) -> String {
    match kind {
        'b' => word(input, "true false nil").into(),
        'c' => (below(input, 12) as i64 - 2).to_string(),
        'i' if below(input, 5) == 0 => word(input, INTEGERS).into(),
        'i' => (below(input, 20) as i64 - 6).to_string(),
        'x' if below(input, 3) == 0 => argument(input, 'i'),
        'x' => word(input, FLOATS).into(),
        'v' => {
            let kind = ['i', 'x', 's', 'n', 'b'][below(input, 5)];
            argument(input, kind)
        }
        's' => quote(pieces(input, SUBJECT, 14).as_bytes()),
        'p' => quote(pieces(input, PATTERN, 8).as_bytes()),
        'k' => quote(pieces(input, PACKING, 5).as_bytes()),
        'n' => quote(pieces(input, NUMERAL, 6).as_bytes()),
        'f' => quote(format!("<%{}{}>", pieces(input, FLAGS, 3), word(input, CONVERSIONS)).as_bytes()),
        'u' => quote(&(0..below(input, 10)).flat_map(|_| character(input)).collect::<Vec<_>>()),
        'r' if below(input, 3) == 0 => word(input, "show string.upper {a=1,b=false,c={}} 7").into(),
        'r' => quote(pieces(input, REPLACEMENT, 3).as_bytes()),
        'o' => word(input, "nil math.ult rawequal").into(),
        't' => list(input),
        _ => unreachable!("no argument is of kind {kind}"),
    }
}

/// A sequence, mostly of one kind.
fn list(input: &mut Unstructured) -> String {
    let kinds = [['i', 'i'], ['i', 'x'], ['s', 's'], ['s', 'i']][below(input, 4)];
    let element = |input: &mut Unstructured| {
        let kind = kinds[below(input, 2)];
        argument(input, kind)
    };
    format!("{{{}}}", (0..below(input, 10)).map(|_| element(input)).collect::<Vec<_>>().join(", "))
}

/// A valid or invalid UTF-8 sequence, or any byte.
fn character(input: &mut Unstructured) -> Vec<u8> {
    let known = UNICODE.get(below(input, UNICODE.len() + 2));
    known.map_or_else(|| vec![below(input, 256) as u8], |bytes| bytes.to_vec())
}

fn pieces(input: &mut Unstructured, words: &'static str, most: usize) -> String {
    (0..below(input, most + 1)).map(|_| word(input, words)).collect()
}

fn word(input: &mut Unstructured, words: &'static str) -> &'static str {
    let words: Vec<_> = words.split(' ').collect();
    words[below(input, words.len())]
}

fn below(input: &mut Unstructured, bound: usize) -> usize {
    input.choose_index(bound).unwrap_or(0)
}
