//! The time of the runtime's parts: `cargo bench -p bench-suite --bench parts [-- FILTER]`.

mod cases;

use criterion::Criterion;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for (name, ..) in cases::CASES {
        criterion.bench_function(name, |bencher| bencher.iter(cases::prepare(name)));
    }
    criterion.final_summary();
}
