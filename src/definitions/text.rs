//! Putting the host's names and descriptions into a definitions file, so that they stay text.

use perilune_vm::bytecode::compiler::words::{KEYWORDS, is_name};
use std::fmt::Write;

pub(super) fn is_identifier(name: &str) -> bool {
    is_name(name.as_bytes())
}

/// An identifier that is as near to `name` as can be.
pub(super) fn identifier(name: &str) -> String {
    let mut name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if KEYWORDS.contains(&name.as_str()) {
        name.push('_');
    } else if !is_identifier(&name) {
        name.insert(0, '_');
    }
    name
}

/// The expression for a field of `table`, or for a global.
pub(super) fn field_of(table: Option<&str>, name: &str) -> String {
    match table {
        None if is_identifier(name) => name.into(),
        Some(table) if is_identifier(name) => format!("{table}.{name}"),
        _ => format!("{}[{}]", table.unwrap_or("_G"), string_literal(name)),
    }
}

fn string_literal(text: &str) -> String {
    let mut literal = String::from('"');
    for c in text.chars() {
        if is_plain(c) {
            literal.push(c);
        } else {
            write!(literal, "\\u{{{:x}}}", u32::from(c)).expect("a string has room");
        }
    }
    literal + "\""
}

fn is_plain(c: char) -> bool {
    !(c.is_control() || matches!(c, '"' | '\\' | '\u{2028}' | '\u{2029}'))
}

/// `text` as a string in an annotation, unless it needs an escape, which those lack.
pub(super) fn annotation_literal(text: &str) -> Option<String> {
    text.chars().all(is_plain).then(|| format!("\"{text}\""))
}

/// The name of a field in an annotation, if it can have one there.
pub(super) fn annotation_key(name: &str) -> Option<String> {
    if is_identifier(name) { Some(name.into()) } else { Some(format!("[{}]", annotation_literal(name)?)) }
}

/// `text` as lines of comment, none of which the server takes for an annotation.
pub(super) fn comment(text: &str) -> String {
    let mut comment = String::new();
    for line in text.trim_end().lines() {
        let line = line.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), " ");
        // Descriptions are Markdown, where a backslash does not show.
        let escape = if line.trim_start().starts_with(['@', '|']) { "\\" } else { "" };
        let line = if escape.is_empty() { &line } else { line.trim_start() };
        comment += format!("--- {escape}{line}").trim_end();
        comment.push('\n');
    }
    comment
}
