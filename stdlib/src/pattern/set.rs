//! Sets of bytes, and the quickest way to skip over the members of one.

/// A set of bytes, one bit for each.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct ByteSet([u64; 4]);

const LOWER: ByteSet = ByteSet::range(b'a', b'z');
const UPPER: ByteSet = ByteSet::range(b'A', b'Z');
const DIGIT: ByteSet = ByteSet::range(b'0', b'9');
const GRAPHIC: ByteSet = ByteSet::range(b'!', b'~');
const ALPHA: ByteSet = LOWER.union(UPPER);
const ALPHANUMERIC: ByteSet = ALPHA.union(DIGIT);
const CONTROL: ByteSet = ByteSet::range(0, 31).union(ByteSet::of(127));
const PUNCTUATION: ByteSet = GRAPHIC.intersection(ALPHANUMERIC.complement());
const SPACE: ByteSet = ByteSet::range(9, 13).union(ByteSet::of(b' '));
const HEX: ByteSet = DIGIT.union(ByteSet::range(b'a', b'f')).union(ByteSet::range(b'A', b'F'));
const ZERO: ByteSet = ByteSet::of(0);

impl ByteSet {
    pub const EMPTY: Self = Self([0; 4]);
    pub const ALL: Self = Self([!0; 4]);

    pub const fn of(byte: u8) -> Self {
        let mut words = [0; 4];
        words[byte as usize / 64] = 1 << (byte % 64);
        Self(words)
    }

    /// The bytes less than `bound`.
    const fn below(bound: u32) -> Self {
        const fn word(bits: u32) -> u64 {
            if bits >= 64 { !0 } else { (1 << bits) - 1 }
        }
        Self([
            word(bound),
            word(bound.saturating_sub(64)),
            word(bound.saturating_sub(128)),
            word(bound.saturating_sub(192)),
        ])
    }

    pub const fn range(first: u8, last: u8) -> Self {
        Self::below(last as u32 + 1).intersection(Self::below(first as u32).complement())
    }

    /// What `%` followed by `letter` stands for: a class of the C locale, or the byte itself.
    pub fn escaped(letter: u8) -> Self {
        let class = match letter.to_ascii_lowercase() {
            b'a' => ALPHA,
            b'c' => CONTROL,
            b'd' => DIGIT,
            b'g' => GRAPHIC,
            b'l' => LOWER,
            b'p' => PUNCTUATION,
            b's' => SPACE,
            b'u' => UPPER,
            b'w' => ALPHANUMERIC,
            b'x' => HEX,
            b'z' => ZERO,
            _ => return Self::of(letter),
        };
        if letter.is_ascii_uppercase() { class.complement() } else { class }
    }

    pub const fn union(self, other: Self) -> Self {
        let (a, b) = (self.0, other.0);
        Self([a[0] | b[0], a[1] | b[1], a[2] | b[2], a[3] | b[3]])
    }

    pub const fn intersection(self, other: Self) -> Self {
        let (a, b) = (self.0, other.0);
        Self([a[0] & b[0], a[1] & b[1], a[2] & b[2], a[3] & b[3]])
    }

    pub const fn complement(self) -> Self {
        let a = self.0;
        Self([!a[0], !a[1], !a[2], !a[3]])
    }

    #[inline]
    pub fn has(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 != 0
    }

    /// The member of a set that has exactly one.
    pub fn sole_member(&self) -> Option<u8> {
        let index = self.0.iter().position(|&word| word != 0)?;
        let byte = (index as u32 * 64 + self.0[index].trailing_zeros()) as u8;
        (*self == Self::of(byte)).then_some(byte)
    }
}

/// A set of bytes that takes more room, and one load to test.
#[derive(Clone)]
pub struct ByteTable([bool; 256]);

impl ByteTable {
    pub const fn of_bytes(members: &[u8]) -> Self {
        let mut table = [false; 256];
        let mut index = 0;
        while index < members.len() {
            table[members[index] as usize] = true;
            index += 1;
        }
        Self(table)
    }

    #[inline(always)]
    pub fn has(&self, byte: u8) -> bool {
        self.0[usize::from(byte)]
    }
}

/// A set, prepared for finding where a run of its members ends.
#[derive(Clone, Copy, Debug)]
pub enum Span {
    Everything,
    AllBut(u8),
    Members(ByteSet),
}

impl Span {
    pub fn new(set: ByteSet) -> Self {
        if set == ByteSet::ALL {
            return Self::Everything;
        }
        set.complement().sole_member().map_or(Self::Members(set), Self::AllBut)
    }

    /// The first position from `at` whose byte is no member, or the length of `text`.
    #[inline(always)]
    pub fn end(&self, text: &[u8], mut at: usize) -> usize {
        match self {
            Self::Members(set) => {
                while at < text.len() && set.has(text[at]) {
                    at += 1;
                }
                at
            }
            Self::AllBut(stop) => {
                super::find_byte(*stop, &text[at..]).map_or(text.len(), |offset| at + offset)
            }
            Self::Everything => text.len(),
        }
    }
}
