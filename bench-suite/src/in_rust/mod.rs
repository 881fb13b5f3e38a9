//! Five numeric workloads in plain safe Rust, step for step, as the limit of what a compiler could make of them.

mod dynamic;
mod hashes;
mod histogram;
mod matrices;
mod stencil;

/// Runs a workload, and gives what its script prints.
pub type Workload = fn() -> String;

/// The Rust version of the workload whose script has this file name.
pub fn find(script: &str) -> Option<Workload> {
    Some(match script {
        "dynamic.lua" => dynamic::run,
        "hashes.lua" => hashes::run,
        "histogram.lua" => histogram::run,
        "matrices.lua" => matrices::run,
        "stencil.lua" => stencil::run,
        _ => return None,
    })
}

/// The workloads' random numbers.
struct Random(i64);

impl Random {
    fn new() -> Self {
        Self(std::hint::black_box(20240))
    }

    /// From 1 to `highest`.
    fn next(&mut self, highest: i64) -> i64 {
        self.0 = self.0 * 16807 % 2147483647;
        self.0 % highest + 1
    }

    fn list(&mut self, length: usize, highest: i64) -> Vec<i64> {
        (0..length).map(|_| self.next(highest)).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::suite;

    #[test]
    fn each_prints_what_its_script_does() {
        let mut count = 0;
        for program in suite::load(&suite::workloads()).unwrap() {
            if let Some(run) = super::find(&program.arguments[0]) {
                assert_eq!(Some(run().into_bytes()), program.expected, "{}", program.name);
                count += 1;
            }
        }
        assert_eq!(count, 5);
    }
}
