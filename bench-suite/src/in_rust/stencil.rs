//! `workloads/stencil.lua`.

use std::mem::swap;

const STEPS: usize = 400;
const SIZE: usize = 256;
const LENGTH: usize = 20000;

fn new_plate() -> Vec<Vec<f64>> {
    (0..SIZE).map(|y| vec![if y == 0 { 100.0 } else { 0.0 }; SIZE]).collect()
}

fn spread(from: &[Vec<f64>], to: &mut [Vec<f64>]) {
    for y in 1..SIZE - 1 {
        let [above, row, below] = [&from[y - 1], &from[y], &from[y + 1]];
        let result = &mut to[y];
        for x in 1..SIZE - 1 {
            result[x] = 0.25 * (above[x] + below[x] + row[x - 1] + row[x + 1]);
        }
    }
}

pub fn run() -> String {
    let mut plate = new_plate();
    let mut spare = new_plate();
    for _ in 0..STEPS {
        spread(&plate, &mut spare);
        swap(&mut plate, &mut spare);
    }
    let heat: f64 = plate.iter().flatten().sum();

    let mut now: Vec<f64> = (1..=LENGTH).map(|x| (x % 100) as f64 / 100.0).collect();
    let mut before = now.clone();
    for _ in 0..STEPS {
        for x in 1..LENGTH - 1 {
            before[x] = 2.0 * now[x] - before[x] + 0.5 * (now[x - 1] - 2.0 * now[x] + now[x + 1]);
        }
        swap(&mut before, &mut now);
    }
    let energy: f64 = now.iter().map(|height| height * height).sum();
    format!("heat {heat:.4}, energy {energy:.4}\n")
}
