//! A short, repeatable run of the driver. `PERILUNE_SEEDS=N` makes it longer.

fn bytes(seed: u64) -> Vec<u8> {
    let next = |state: &u64| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407));
    std::iter::successors(Some(seed), next).skip(2).map(|state| (state >> 56) as u8).take(1500).collect()
}

#[test]
fn random_operations_agree_with_the_model() {
    let seeds = std::env::var("PERILUNE_SEEDS").map_or(40, |count| count.parse().unwrap());
    for seed in 0..seeds {
        eprintln!("seed {seed}");
        assert!(perilune_api_driver::run(&bytes(seed)) > 50);
    }
}

#[test]
fn short_inputs_are_runs_too() {
    assert_eq!(perilune_api_driver::run(&[]), 0);
    assert!((0..58).all(|operation| perilune_api_driver::run(&[0, operation]) == 1));
}
