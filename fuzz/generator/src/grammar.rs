//! Reads the files in `grammar/`, whose README gives the notation.
//!
//! They are part of this crate, so a fault in them is a panic, which the tests would meet.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::prelude::Prelude;

/// Programs whose output is determinate.
pub static DIFFERENTIAL: LazyLock<Grammar> = LazyLock::new(|| {
    let files = [
        include_str!("../grammar/program.rules"),
        include_str!("../grammar/expressions.rules"),
        include_str!("../grammar/statements.rules"),
        include_str!("../grammar/changes.rules"),
        include_str!("../grammar/data-scenarios.rules"),
        include_str!("../grammar/call-scenarios.rules"),
        include_str!("../grammar/aliasing.rules"),
        include_str!("../grammar/lengths.rules"),
        include_str!("../grammar/sorting.rules"),
        include_str!("../grammar/compiling.rules"),
        include_str!("../grammar/debug-library.rules"),
        include_str!("../grammar/stripped.rules"),
        include_str!("../grammar/handlers.rules"),
        include_str!("../grammar/strings.rules"),
        include_str!("../grammar/frameless.rules"),
        include_str!("../grammar/lookups.rules"),
        include_str!("../grammar/metamethods.rules"),
        include_str!("../grammar/hooks.rules"),
        include_str!("../grammar/arrays.rules"),
        include_str!("../grammar/switching.rules"),
        include_str!("../grammar/catching.rules"),
        include_str!("../grammar/rare-operations.rules"),
        include_str!("../grammar/lua55.rules"),
    ];
    Grammar::new(&files, include_str!("../grammar/prelude.lua"))
});

/// Scripts that attack the limits of the sandbox.
pub static HOSTILE: LazyLock<Grammar> = LazyLock::new(|| {
    let files = [
        include_str!("../grammar/hostile/script.rules"),
        include_str!("../grammar/hostile/operations.rules"),
        include_str!("../grammar/hostile/structures.rules"),
    ];
    Grammar::new(&files, include_str!("../grammar/hostile/prelude.lua"))
});

pub struct Grammar {
    /// Among them are `start`, `unit` and `finish`.
    pub rules: BTreeMap<Word, Rule>,
    pub prelude: Prelude,
}

impl Grammar {
    fn new(files: &[Word], prelude: Word) -> Grammar {
        let mut rules = BTreeMap::new();
        for file in files {
            for (name, rule) in file.split("\nrule ").skip(1).map(rule) {
                assert!(rules.insert(name, rule).is_none(), "two rules are called {name}");
            }
        }
        Grammar { rules, prelude: Prelude::new(prelude) }
    }
}

pub type Word = &'static str;

/// Rules of one family share a limit on their nesting.
#[derive(Clone, Copy)]
pub enum Family {
    Expression,
    Statement,
}

pub struct Rule {
    pub family: Option<Family>,
    /// The first is the fallback: always allowed, and never leading back to this rule.
    pub forms: Vec<Form>,
}

#[derive(Default)]
pub struct Form {
    pub weight: usize,
    /// Needs parentheses inside another expression.
    pub operator: bool,
    /// Work beyond what its length suggests.
    pub cost: u64,
    /// Flags, and whether each must be set or clear.
    pub flags: Vec<(Word, bool)>,
    /// The variables that it refers to.
    pub wants: Vec<Wanted>,
    /// The most times that one of its loops runs.
    pub trips: u64,
    /// Each with its indentation.
    pub lines: Vec<(usize, Line)>,
}

#[derive(Clone, Copy)]
pub struct Wanted {
    pub kind: Word,
    pub assignable: bool,
}

pub enum Line {
    Text(Vec<Piece>),
    Bind(Word, Vec<Piece>),
    Declare { kind: Word, assignable: bool, names: Vec<Word> },
    Set(Word),
    Function,
    Callee(Word),
    Hot(Word),
    Repeat(u64),
    Rarely,
}

pub enum Piece {
    Text(Word),
    Name(Word),
    Rule(Word),
    Variable(Wanted),
    AllVariables,
    Range(usize, usize),
    Choice(Vec<Vec<Piece>>),
}

/// About how often a hot loop or function runs.
pub const HOT_TRIPS: u64 = 300;

fn number<T: std::str::FromStr>(text: &str) -> T {
    text.parse().unwrap_or_else(|_| panic!("not a number: {text}"))
}

fn rule(text: Word) -> (Word, Rule) {
    let mut lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let heading = lines.next().unwrap_or_default();
    let (name, family) = match heading.split_once(' ') {
        None => (heading, None),
        Some((name, "expression")) => (name, Some(Family::Expression)),
        Some((name, "statement")) => (name, Some(Family::Statement)),
        Some(_) => panic!("bad heading: {heading}"),
    };
    let mut forms: Vec<Form> = Vec::new();
    for text in lines {
        match (text.strip_prefix("    "), forms.last_mut()) {
            (Some(text), Some(form)) => form.add_line(text),
            _ => forms.push(form(text)),
        }
    }
    (name, Rule { family, forms })
}

fn form(heading: Word) -> Form {
    let (weight, rest) = heading.split_once(' ').unwrap_or((heading, ""));
    let bracketed = rest.strip_prefix('[').and_then(|rest| rest.split_once(']'));
    let (attributes, text) = bracketed.unwrap_or(("", rest));
    let mut form = Form { weight: number(weight), ..Form::default() };
    for attribute in attributes.split_whitespace() {
        if attribute == "op" {
            form.operator = true;
        } else if let Some(cost) = attribute.strip_prefix("cost=") {
            form.cost = number(cost);
        } else {
            form.flags.push((attribute.trim_start_matches('!'), !attribute.starts_with('!')));
        }
    }
    if !text.is_empty() {
        form.add_line(text.trim_start());
    }
    form
}

impl Form {
    fn add_line(&mut self, indented: Word) {
        let text = indented.trim_start();
        let line = text.strip_prefix(": ").map_or_else(|| Line::Text(pieces(text)), directive);
        match &line {
            Line::Text(pieces) | Line::Bind(_, pieces) => visit(pieces, &mut |piece| {
                if let Piece::Variable(wanted) = piece {
                    self.wants.push(*wanted);
                }
            }),
            Line::Hot(_) => self.trips = self.trips.max(HOT_TRIPS),
            Line::Repeat(trips) => self.trips = self.trips.max(*trips),
            _ => {}
        }
        self.lines.push((indented.len() - text.len(), line));
    }
}

fn visit(pieces: &[Piece], action: &mut impl FnMut(&Piece)) {
    for piece in pieces {
        action(piece);
        if let Piece::Choice(options) = piece {
            for option in options {
                visit(option, action);
            }
        }
    }
}

fn directive(text: Word) -> Line {
    if let Some((name, value)) = text.split_once(" = ") {
        return Line::Bind(name, pieces(value));
    }
    match text.split(' ').collect::<Vec<_>>()[..] {
        [how @ ("let" | "var"), kind, ref names @ ..] => {
            Line::Declare { kind, assignable: how == "var", names: names.to_vec() }
        }
        ["set", flag] => Line::Set(flag),
        ["function"] => Line::Function,
        ["callee", clock] => Line::Callee(clock),
        ["hot", clock] => Line::Hot(clock),
        ["repeat", trips] => Line::Repeat(number(trips)),
        ["rarely"] => Line::Rarely,
        _ => panic!("bad directive: {text}"),
    }
}

fn pieces(mut text: Word) -> Vec<Piece> {
    let mut pieces = Vec::new();
    while !text.is_empty() {
        let (piece, length) = hole(text).unwrap_or_else(|| {
            let length = text[1..].find(['$', '@']).map_or(text.len(), |at| at + 1);
            (Piece::Text(&text[..length]), length)
        });
        pieces.push(piece);
        text = &text[length..];
    }
    pieces
}

/// The hole that `text` starts with, if any, and its length.
fn hole(text: Word) -> Option<(Piece, usize)> {
    if text.starts_with("$(") {
        return Some(choice(text));
    }
    if let Some(rest) = text.strip_prefix("${") {
        let (inside, _) = rest.split_once('}').unwrap_or_else(|| panic!("unclosed: {text}"));
        return Some((braced(inside), inside.len() + 3));
    }
    let rest = text.strip_prefix(['$', '@'])?;
    let end = rest.find(|c: char| !c.is_ascii_alphabetic() && c != '_').unwrap_or(rest.len());
    let piece = if text.starts_with('@') { Piece::Name(&text[..=end]) } else { Piece::Rule(&rest[..end]) };
    (end > 0).then_some((piece, end + 1))
}

fn braced(inside: Word) -> Piece {
    if let Some((low, high)) = inside.split_once("..") {
        return Piece::Range(number(low), number(high));
    }
    match inside.strip_prefix("set ") {
        Some(kind) => Piece::Variable(Wanted { kind, assignable: true }),
        None if inside == "all" => Piece::AllVariables,
        None => Piece::Variable(Wanted { kind: inside, assignable: false }),
    }
}

fn choice(text: Word) -> (Piece, usize) {
    let mut options = Vec::new();
    let mut start = 2;
    let mut depth = 0;
    for (at, byte) in text.bytes().enumerate() {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        let closed = byte == b')' && depth == 0;
        if closed || (depth == 1 && text[at..].starts_with("||")) {
            options.push(pieces(text[start..at].trim()));
            start = at + 2;
        }
        if closed {
            return (Piece::Choice(options), at + 1);
        }
    }
    panic!("unclosed: {text}")
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn rules_used(form: &Form) -> Vec<Word> {
        let mut names = Vec::new();
        for (_, line) in &form.lines {
            if let Line::Text(pieces) | Line::Bind(_, pieces) = line {
                visit(pieces, &mut |piece| {
                    if let Piece::Rule(name) = piece {
                        names.push(*name);
                    }
                });
            }
        }
        names
    }

    #[test]
    fn the_rules_used_are_the_rules_defined() {
        for Grammar { rules, .. } in [&*DIFFERENTIAL, &*HOSTILE] {
            let forms = rules.values().flat_map(|rule| &rule.forms);
            let used: BTreeSet<_> = forms.flat_map(rules_used).chain(["start", "unit", "finish"]).collect();
            assert_eq!(used, rules.keys().copied().collect());
        }
    }

    #[test]
    fn fallbacks_are_unconditional_and_come_to_an_end() {
        fn follow(grammar: &Grammar, name: Word, path: &[Word]) {
            assert!(!path.contains(&name), "{path:?} leads to {name} again");
            let fallback = &grammar.rules[name].forms[0];
            assert!(fallback.flags.is_empty(), "the fallback of {name} tests a flag");
            for next in rules_used(fallback) {
                follow(grammar, next, &[path, &[name]].concat());
            }
        }
        for grammar in [&*DIFFERENTIAL, &*HOSTILE] {
            grammar.rules.keys().for_each(|name| follow(grammar, name, &[]));
        }
    }

    #[test]
    fn choices_nest_and_a_lone_dollar_is_text() {
        let parsed = pieces("$(f(a | b) || $(@x || $y)) $\"");
        let [Piece::Choice(outer), Piece::Text(" "), Piece::Text("$\"")] = &parsed[..] else {
            panic!("wrong pieces");
        };
        assert!(matches!(outer[0][..], [Piece::Text("f(a | b)")]));
        assert!(matches!(&outer[1][..], [Piece::Choice(inner)] if inner.len() == 2));
    }
}
