//! Blackman and Vigna's xoshiro256**, seeded and projected to give Lua 5.4's sequences.

#[derive(Clone, Copy)]
pub struct Xoshiro([u64; 4]);

impl Xoshiro {
    pub fn seeded(first: u64, second: u64) -> Self {
        let mut generator = Self([first, 0xff, second, 0]);
        for _ in 0..16 {
            generator.bits();
        }
        generator
    }

    #[inline]
    pub fn bits(&mut self) -> u64 {
        let [a, b, c, d] = self.0;
        self.0 = [a ^ d ^ b, b ^ c ^ a, c ^ a ^ (b << 17), (d ^ b).rotate_left(45)];
        b.wrapping_mul(5).rotate_left(7).wrapping_mul(9)
    }

    /// A float in `[0, 1)`.
    #[inline]
    pub fn float(&mut self) -> f64 {
        (self.bits() >> 11) as i64 as f64 * (0.5 / (1_u64 << 52) as f64)
    }

    /// An integer in `0..=most`, uniformly: bits that fall outside are drawn again.
    #[inline]
    pub fn up_to(&mut self, most: u64) -> u64 {
        let mask = u64::MAX.checked_shr(most.leading_zeros()).unwrap_or(0);
        loop {
            let drawn = self.bits() & mask;
            if drawn <= most {
                return drawn;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_gives_the_reference_sequence() {
        assert_eq!(Xoshiro::seeded(1007, 0).bits(), 0x7a70_40a5_a323_c9d6);
    }
}
