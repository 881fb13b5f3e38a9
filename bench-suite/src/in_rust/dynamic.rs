//! `workloads/dynamic.lua`.

use super::Random;

const ROUNDS: usize = 6;

fn edit_distance(a: &[i64], b: &[i64]) -> i64 {
    let mut above: Vec<i64> = (0..=b.len() as i64).collect();
    let mut row = vec![0; b.len() + 1];
    for (i, &letter) in (1..).zip(a) {
        row[0] = i;
        for j in 0..b.len() {
            let cost = i64::from(letter != b[j]);
            row[j + 1] = (above[j] + cost).min(above[j + 1] + 1).min(row[j] + 1);
        }
        std::mem::swap(&mut above, &mut row);
    }
    above[b.len()]
}

fn knapsack(weights: &[i64], values: &[i64], room: usize) -> i64 {
    let mut best = vec![0; room];
    for (&weight, &value) in weights.iter().zip(values) {
        for w in (weight as usize..room).rev() {
            let taken = best[w - weight as usize] + value;
            if taken > best[w] {
                best[w] = taken;
            }
        }
    }
    best[room - 1]
}

fn longest_shortest_path(random: &mut Random, n: usize) -> i64 {
    let mut distance: Vec<_> = (0..n).map(|_| random.list(n, 1000)).collect();
    for k in 0..n {
        for i in 0..n {
            for j in 0..n {
                let through = distance[i][k] + distance[k][j];
                if through < distance[i][j] {
                    distance[i][j] = through;
                }
            }
        }
    }
    distance.into_iter().flatten().fold(0, i64::max)
}

pub fn run() -> String {
    let mut random = Random::new();
    let mut output = String::new();
    for _ in 0..ROUNDS {
        let a = random.list(1200, 4);
        let b = random.list(1200, 4);
        let weights = random.list(300, 100);
        let values = random.list(300, 500);
        let distance = edit_distance(&a, &b);
        let value = knapsack(&weights, &values, 10000);
        output += &format!("{distance}\t{value}\t{}\n", longest_shortest_path(&mut random, 140));
    }
    output
}
