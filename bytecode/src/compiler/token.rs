//! The words of the language.

use super::symbols::Symbol;
use crate::number::Number;

macro_rules! kinds {
    (keywords { $($keyword:ident $word:literal,)* } marks { $($mark:ident $text:literal,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            $($keyword,)*
            $($mark,)*
            Name,
            Number,
            String,
            /// A byte that starts no token.
            Stray,
            Eof,
        }

        impl Kind {
            #[inline]
            pub fn keyword(word: &[u8]) -> Option<Kind> {
                match word {
                    $($word => Some(Kind::$keyword),)*
                    _ => None,
                }
            }

            /// How messages refer to this kind.
            pub fn describe(self) -> String {
                match self {
                    $(Kind::$keyword => format!("'{}'", $word.escape_ascii()),)*
                    $(Kind::$mark => format!("'{}'", $text),)*
                    _ => format!("<{self:?}>").to_lowercase(),
                }
            }
        }
    };
}

kinds! {
    keywords {
        And b"and", Break b"break", Do b"do", Else b"else", Elseif b"elseif", End b"end",
        False b"false", For b"for", Function b"function", Goto b"goto", If b"if", In b"in",
        Local b"local", Nil b"nil", Not b"not", Or b"or", Repeat b"repeat", Return b"return",
        Then b"then", True b"true", Until b"until", While b"while",
    }
    marks {
        Plus "+", Minus "-", Star "*", Slash "/", DoubleSlash "//", Percent "%", Caret "^",
        Hash "#", Ampersand "&", Tilde "~", Bar "|", ShiftLeft "<<", ShiftRight ">>", Equal "==",
        NotEqual "~=", Less "<", LessEqual "<=", Greater ">", GreaterEqual ">=", Assign "=",
        OpenParen "(", CloseParen ")", OpenBrace "{", CloseBrace "}", OpenBracket "[",
        CloseBracket "]", DoubleColon "::", Semicolon ";", Colon ":", Comma ",", Dot ".",
        Concat "..", Ellipsis "...",
    }
}

/// A value written out in the source, or folded from such values.
#[derive(Clone, Copy, Debug)]
pub enum Literal {
    Nil,
    Bool(bool),
    Int(i64),
    Float(f64),
    String(Symbol),
}

impl From<Number> for Literal {
    fn from(number: Number) -> Self {
        match number {
            Number::Int(int) => Literal::Int(int),
            Number::Float(float) => Literal::Float(float),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: Kind,
    /// The value of a number or string, or the text of a name.
    pub value: Literal,
}

impl Token {
    pub fn plain(kind: Kind) -> Self {
        Token { kind, value: Literal::Nil }
    }

    /// The text of a name or string.
    pub fn symbol(self) -> Symbol {
        match self.value {
            Literal::String(symbol) => symbol,
            _ => unreachable!("only names and strings have a symbol"),
        }
    }
}
