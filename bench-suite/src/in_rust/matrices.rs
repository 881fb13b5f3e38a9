//! `workloads/matrices.lua`.

use super::Random;

const ROUNDS: usize = 8;
const SIZE: usize = 200;

type Matrix = Vec<Vec<f64>>;

fn new_matrix(random: &mut Random) -> Matrix {
    (0..SIZE).map(|_| (0..SIZE).map(|_| random.next(2000) as f64 / 1000.0 - 1.0).collect()).collect()
}

fn transpose(a: &Matrix) -> Matrix {
    (0..a.len()).map(|j| a.iter().map(|row| row[j]).collect()).collect()
}

fn multiply_by_inner_products(a: &Matrix, b: &Matrix) -> Matrix {
    let columns = transpose(b);
    let inner_product = |row: &[f64], column: &[f64]| row.iter().zip(column).map(|(x, y)| x * y).sum();
    a.iter().map(|row| columns.iter().map(|column| inner_product(row, column)).collect()).collect()
}

fn multiply_by_rows(a: &Matrix, b: &Matrix) -> Matrix {
    let mut result = Vec::new();
    for factors in a {
        let mut product = vec![0.0; a.len()];
        for (factor, row) in factors.iter().zip(b) {
            for (sum, element) in product.iter_mut().zip(row) {
                *sum += factor * element;
            }
        }
        result.push(product);
    }
    result
}

pub fn run() -> String {
    let mut random = Random::new();
    let mut trace = 0.0;
    for _ in 0..ROUNDS {
        let a = new_matrix(&mut random);
        let b = new_matrix(&mut random);
        let product = multiply_by_rows(&multiply_by_inner_products(&a, &b), &a);
        for (i, row) in product.iter().enumerate() {
            trace += row[i];
        }
    }
    format!("sum of the traces: {trace:.4}\n")
}
