//! `workloads/histogram.lua`.

use super::Random;

const ROUNDS: usize = 60;
const COUNT: usize = 200000;
const KEYS: usize = 1024;
const WINDOW: usize = 50;

fn histogram(samples: &[i64]) -> Vec<i64> {
    let mut counts = vec![0; KEYS];
    for &key in samples {
        counts[key as usize - 1] += 1;
    }
    counts
}

fn prefix_sums(values: &[i64], sums: &mut [i64]) {
    let mut sum = 0;
    for (value, own) in values.iter().zip(sums) {
        sum += value;
        *own = sum;
    }
}

fn counting_sort(samples: &[i64], sorted: &mut [i64]) {
    let mut ends = vec![0; KEYS];
    prefix_sums(&histogram(samples), &mut ends);
    for &key in samples.iter().rev() {
        let end = &mut ends[key as usize - 1];
        *end -= 1;
        sorted[*end as usize] = key;
    }
}

fn highest_window(sums: &[i64]) -> i64 {
    (WINDOW..sums.len()).map(|i| sums[i] - sums[i - WINDOW]).fold(0, i64::max)
}

pub fn run() -> String {
    let mut random = Random::new();
    let mut samples = random.list(COUNT, KEYS as i64);
    let mut sorted = vec![0; COUNT];
    let mut sums = vec![0; COUNT];
    let mut checksum = 0;
    for _ in 0..ROUNDS {
        for _ in 0..1000 {
            let place = random.next(COUNT as i64) as usize;
            samples[place - 1] = random.next(KEYS as i64);
        }
        counting_sort(&samples, &mut sorted);
        checksum += sorted[random.next(COUNT as i64) as usize - 1];
        prefix_sums(&samples, &mut sums);
        checksum += highest_window(&sums);
    }
    format!("{checksum}\n")
}
