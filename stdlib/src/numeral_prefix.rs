//! Where a numeral in a stream ends.
//!
//! A stream can take back only one byte, so `read("n")` cannot look for the longest numeral. It takes
//! bytes for as long as they could be the start of one, and those may then be no number, as `1e+` is not.

/// The part of a numeral that the last byte belongs to.
#[derive(Clone, Copy)]
enum Part {
    Nothing,
    Sign,
    /// A first digit that `x` may follow.
    Zero,
    Whole,
    /// This many bytes of a longer decimal point.
    Point(u8),
    Fraction,
    /// `e`, or in hexadecimal `p`.
    Marker,
    Exponent,
}

/// An automaton that accepts the starts of numerals.
pub struct NumeralPrefix<'a> {
    /// The locale's decimal point, which serves as well as `.`. It may be empty.
    point: &'a [u8],
    part: Part,
    is_hexadecimal: bool,
    has_digits: bool,
}

impl<'a> NumeralPrefix<'a> {
    pub fn new(point: &'a [u8]) -> Self {
        Self { point, part: Part::Nothing, is_hexadecimal: false, has_digits: false }
    }

    /// Adds `byte`, if the numeral can go on with it.
    #[inline]
    pub fn accept(&mut self, byte: u8) -> bool {
        use Part::*;
        // Most bytes only make a run of digits longer.
        if byte.is_ascii_digit() && matches!(self.part, Whole | Fraction) {
            self.has_digits = true;
            return true;
        }
        let is_digit = byte.is_ascii_digit()
            || (self.is_hexadecimal && byte.is_ascii_hexdigit() && !matches!(self.part, Marker | Exponent));
        let next = if is_digit { self.after_digit(byte) } else { self.after_symbol(byte) };
        let Some(next) = next else { return false };
        self.part = next;
        true
    }

    #[inline]
    fn after_digit(&mut self, digit: u8) -> Option<Part> {
        use Part::*;
        self.has_digits = true;
        match self.part {
            Whole | Fraction | Exponent => Some(self.part),
            Nothing | Sign if digit == b'0' => Some(Zero),
            Nothing | Sign | Zero => Some(Whole),
            Marker => Some(Exponent),
            Point(_) => None,
        }
    }

    #[inline]
    fn after_symbol(&mut self, symbol: u8) -> Option<Part> {
        use Part::*;
        let marker = if self.is_hexadecimal { b'p' } else { b'e' };
        Some(match (symbol, self.part) {
            // White space ends most numerals.
            (..=b' ', _) => return None,
            (b'+' | b'-', Nothing) => Sign,
            (b'+' | b'-', Marker) => Exponent,
            (b'x' | b'X', Zero) => {
                self.is_hexadecimal = true;
                self.has_digits = false;
                Whole
            }
            (b'.', Nothing | Sign | Zero | Whole) => Fraction,
            (_, Marker | Exponent) => return None,
            _ if self.has_digits && symbol.to_ascii_lowercase() == marker => Marker,
            (_, Nothing | Sign | Zero | Whole) if self.point.first() == Some(&symbol) => self.in_point(1),
            (_, Point(seen)) if self.point[usize::from(seen)] == symbol => self.in_point(seen + 1),
            _ => return None,
        })
    }

    fn in_point(&self, seen: u8) -> Part {
        if usize::from(seen) == self.point.len() { Part::Fraction } else { Part::Point(seen) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accepted<'a>(text: &'a str, point: &str) -> &'a str {
        let mut prefix = NumeralPrefix::new(point.as_bytes());
        &text[..text.bytes().take_while(|&byte| prefix.accept(byte)).count()]
    }

    #[test]
    fn it_stops_at_the_first_byte_that_no_numeral_has_there() {
        for (text, expected) in [
            ("-12.5e+3x", "-12.5e+3"),
            ("0x1e.8P-1f", "0x1e.8P-1"),
            ("00x1", "00"),
            ("0xp1", "0x"),
            (".e1", "."),
            ("1e+-", "1e+"),
            ("1.2.3", "1.2"),
            ("+-1", "+"),
        ] {
            assert_eq!(accepted(text, ""), expected);
        }
    }

    #[test]
    fn the_point_of_the_locale_serves_as_well() {
        assert_eq!(accepted("1,5,", ","), "1,5");
        assert_eq!(accepted("1.5,", ","), "1.5");
        assert_eq!(accepted("1\u{66b}5e1 ", "\u{66b}"), "1\u{66b}5e1");
    }
}
