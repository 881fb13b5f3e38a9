//! The instructions of the runtime's parts, set-up included, as Valgrind counts them.
//!
//! ```text
//! VALGRIND_OPTS=--cache-sim=yes cargo bench -p bench-suite --bench instructions
//! ```

mod cases;

/// Enough for the work to outweigh the set-up.
const RUNS: usize = 10;

macro_rules! count {
    ($($function:ident => $case:literal,)*) => {
        $(fn $function() {
            let mut run = cases::prepare($case);
            (0..RUNS).for_each(|_| run());
        })*
        const _: () = assert!([$($case),*].len() == cases::CASES.len(), "a case is not counted");
        iai::main!($($function),*);
    };
}

count! {
    compiler_functions => "compiler/functions",
    compiler_data => "compiler/data",
    tables_append => "tables/append",
    tables_records => "tables/records",
    tables_hash => "tables/hash",
    tables_sort => "tables/sort",
    strings_concatenate => "strings/concatenate",
    strings_format => "strings/format",
    strings_patterns => "strings/patterns",
    collector_garbage => "collector/garbage",
    collector_old_to_young => "collector/old-to-young",
    collector_full => "collector/full",
    jit_latency => "jit/latency",
}
