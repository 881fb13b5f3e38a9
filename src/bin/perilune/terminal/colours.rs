//! Colours for source and values. They are among the terminal's own sixteen, so they suit its theme.

use super::tokens::{self, Kind};
use perilune::Value;

const RESET: &str = "\x1b[0m";

/// What selects a colour.
#[derive(Clone, Copy)]
struct Colour(&'static str);

const KEYWORD: Colour = Colour("\x1b[35m");
/// Numbers, booleans and nil.
const CONSTANT: Colour = Colour("\x1b[33m");
const STRING: Colour = Colour("\x1b[32m");
const COMMENT: Colour = Colour("\x1b[90m");
/// Values that have no literal, such as functions.
const OBJECT: Colour = Colour("\x1b[36m");

/// Colours text, or leaves it as it is.
#[derive(Clone, Copy)]
pub struct Painter {
    pub is_on: bool,
}

impl Painter {
    /// It is off under a `NO_COLOR` that is not empty, and on a terminal that cannot show colours.
    pub fn from_environment() -> Self {
        let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { is_on: !is_refused && super::takes_escapes() }
    }

    fn paint(self, colour: Option<Colour>, text: &[u8]) -> Vec<u8> {
        match colour.filter(|_| self.is_on && !text.is_empty()) {
            Some(Colour(code)) => [code.as_bytes(), text, RESET.as_bytes()].concat(),
            None => text.into(),
        }
    }

    /// The text that stands for a value, in the colour of its type.
    pub fn value(self, value: &Value, text: &[u8]) -> Vec<u8> {
        let colour = match value {
            Value::Nil | Value::Boolean(_) | Value::Integer(_) | Value::Number(_) => CONSTANT,
            Value::String(_) => STRING,
            _ => OBJECT,
        };
        self.paint(Some(colour), text)
    }

    /// A line of source. The `earlier` lines of its entry may have opened a long string or comment.
    pub fn source(self, earlier: &str, line: &str) -> String {
        let mut painted = Vec::new();
        for token in tokens::tokens(&[earlier, line].concat()) {
            let colour = match (token.kind, token.text) {
                (Kind::Number, _) | (Kind::Keyword, "nil" | "true" | "false") => Some(CONSTANT),
                (Kind::Keyword, _) => Some(KEYWORD),
                (Kind::String, _) => Some(STRING),
                (Kind::Comment, _) => Some(COMMENT),
                (Kind::Name | Kind::Space | Kind::Symbol, _) => None,
            };
            let own_part = token.text.get(earlier.len().saturating_sub(token.start)..).unwrap_or_default();
            painted.extend(self.paint(colour, own_part.as_bytes()));
        }
        String::from_utf8_lossy(&painted).into_owned()
    }
}

/// The characters of painted text that show.
pub fn visible_width(text: &str) -> usize {
    let mut pieces = text.split('\x1b');
    let first = pieces.next().unwrap_or_default();
    let others = pieces.map(|piece| piece.split_once('m').map_or(piece, |(_, rest)| rest));
    others.chain([first]).map(|piece| piece.chars().count()).sum()
}
