//! `workloads/hashes.lua`.

use super::Random;

const ROUNDS: usize = 40;
const WORDS: usize = 16 * 1024;

fn remainder(byte: usize) -> u32 {
    (0..8).fold(byte as u32, |crc, _| if crc & 1 == 1 { 0xEDB88320 ^ (crc >> 1) } else { crc >> 1 })
}

fn crc(remainders: &[u32; 256], bytes: &[u8]) -> u32 {
    !bytes.iter().fold(!0, |crc: u32, &byte| remainders[usize::from(crc as u8 ^ byte)] ^ (crc >> 8))
}

fn jenkins(bytes: &[u8]) -> u32 {
    let mut hash = 0u32;
    for &byte in bytes {
        hash = hash.wrapping_add(byte.into());
        hash = hash.wrapping_add(hash << 10);
        hash ^= hash >> 6;
    }
    hash
}

fn sha(words: &[u32]) -> u32 {
    let mut state: [u32; 5] = [0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0];
    let mut w = [0; 80];
    for block in words.chunks_exact(16) {
        w[..16].copy_from_slice(block);
        for i in 16..80 {
            w[i] = (w[i - 3] ^ w[i - 8] ^ w[i - 14] ^ w[i - 16]).rotate_left(1);
        }
        let [mut a, mut b, mut c, mut d, mut e] = state;
        for (i, &word) in w.iter().enumerate() {
            let mixed = match i {
                ..20 => (d ^ (b & (c ^ d))).wrapping_add(0x5A827999),
                20..40 => (b ^ c ^ d).wrapping_add(0x6ED9EBA1),
                40..60 => ((b & c) | (d & (b | c))).wrapping_add(0x8F1BBCDC),
                _ => (b ^ c ^ d).wrapping_add(0xCA62C1D6),
            };
            let sum = a.rotate_left(5).wrapping_add(mixed).wrapping_add(e).wrapping_add(word);
            [a, b, c, d, e] = [sum, a, b.rotate_left(30), c, d];
        }
        for (own, word) in state.iter_mut().zip([a, b, c, d, e]) {
            *own = own.wrapping_add(word);
        }
    }
    state[0]
}

pub fn run() -> String {
    let remainders = std::array::from_fn(remainder);
    let mut random = Random::new();
    let mut words: Vec<u32> = (0..WORDS).map(|_| random.next(2147483647) as u32).collect();
    let mut bytes: Vec<u8> = (0..16 * WORDS).map(|_| (random.next(256) - 1) as u8).collect();
    let mut sums = [0u64; 3];
    for round in 1..=ROUNDS {
        bytes[round - 1] = round as u8;
        words[round - 1] = round as u32;
        for (sum, hash) in sums.iter_mut().zip([crc(&remainders, &bytes), jenkins(&bytes), sha(&words)]) {
            *sum += u64::from(hash);
        }
    }
    format!("{} {} {}\n", sums[0], sums[1], sums[2])
}
