//! Turns input bytes into decisions. Zero, or no byte at all, is always the simplest decision.

pub struct Dice<'a>(&'a [u8]);

impl<'a> Dice<'a> {
    pub fn new(bytes: &'a [u8]) -> Dice<'a> {
        Dice(bytes)
    }

    pub fn remaining(&self) -> usize {
        self.0.len()
    }

    /// A number below `count`, which is at most 65,536.
    pub fn below(&mut self, count: usize) -> usize {
        let mut byte = || usize::from(self.0.split_off_first().copied().unwrap_or(0));
        match count {
            0 | 1 => 0,
            2..=128 => (byte() * count) >> 8,
            _ => (((byte() << 8) | byte()) * count) >> 16,
        }
    }
}

/// Between 200 and 1,000 bytes of SplitMix64.
pub fn bytes_from_seed(mut state: u64) -> Vec<u8> {
    let mut next = || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    };
    let words = 25 + next() % 101;
    (0..words).flat_map(|_| next().to_le_bytes()).collect()
}
