//! The kinds of token.

use std::fmt;

macro_rules! tokens {
    (keywords { $($keyword:ident $word:literal)* } marks { $($mark:ident $text:literal)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Token {
            $($keyword,)*
            $($mark,)*
            Name,
            Number,
            String,
            /// A byte that starts no token.
            Stray,
            Eof,
        }

        /// The words that every version of Lua reserves.
        pub const KEYWORDS: &[&str] = &[$($word,)*];
        const KEYWORD_TOKENS: &[(&str, Token)] = &[$(($word, Token::$keyword),)*];

        /// How a message asks for the token.
        impl fmt::Display for Token {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Token::$keyword => concat!("'", $word, "'"),)*
                    $(Token::$mark => concat!("'", $text, "'"),)*
                    Token::Name => "<name>",
                    Token::Number => "<number>",
                    Token::String => "<string>",
                    Token::Stray => "<byte>",
                    Token::Eof => "<eof>",
                })
            }
        }
    };
}

tokens! {
    keywords {
        And "and" Break "break" Do "do" Else "else" Elseif "elseif" End "end" False "false" For "for"
        Function "function" Goto "goto" If "if" In "in" Local "local" Nil "nil" Not "not" Or "or"
        Repeat "repeat" Return "return" Then "then" True "true" Until "until" While "while"
    }
    marks {
        Plus "+" Minus "-" Star "*" Slash "/" DoubleSlash "//" Percent "%" Caret "^" Hash "#"
        Ampersand "&" Tilde "~" Bar "|" ShiftLeft "<<" ShiftRight ">>"
        Equal "==" NotEqual "~=" Less "<" LessEqual "<=" Greater ">" GreaterEqual ">=" Assign "="
        OpenParen "(" CloseParen ")" OpenBrace "{" CloseBrace "}" OpenBracket "[" CloseBracket "]"
        DoubleColon "::" Semicolon ";" Colon ":" Comma "," Dot "." Concat ".." Ellipsis "..."
    }
}

const SLOT_BITS: u32 = 6;
/// Sends each keyword to a slot of its own, which building the table checks.
const MULTIPLIER: u64 = 0xd037_cdff_7c24_0d49;

const fn slot(word: u64) -> usize {
    (word.wrapping_mul(MULTIPLIER) >> (u64::BITS - SLOT_BITS)) as usize
}

/// No keyword is longer than a word, so one comparison tells whether a name is the one in its slot.
static KEYWORD_SLOTS: [(u64, Token); 1 << SLOT_BITS] = {
    let mut slots = [(0, Token::Name); _];
    let mut rest = KEYWORD_TOKENS;
    while let [(text, token), later @ ..] = rest {
        let mut bytes = [0; 8];
        bytes.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
        let word = u64::from_le_bytes(bytes);
        assert!(slots[slot(word)].0 == 0, "two keywords share a slot");
        slots[slot(word)] = (word, *token);
        rest = later;
    }
    slots
};

impl Token {
    /// The keyword that is spelled by `word`, lowest byte first and padded with zeros, or else `Name`.
    #[inline]
    pub(super) fn of_word(word: u64) -> Token {
        let (keyword, token) = KEYWORD_SLOTS[slot(word)];
        if keyword == word { token } else { Token::Name }
    }

    /// Whether no statement can start with it, and a block may end before it.
    pub fn ends_block(self) -> bool {
        matches!(self, Token::Else | Token::Elseif | Token::End | Token::Until | Token::Eof)
    }
}
