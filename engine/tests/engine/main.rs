//! The engine's parts, without any Lua state.

mod arena;
mod pool;
mod prototypes;
mod timer;

use perilune_engine::{Engine, Settings};
use std::time::{Duration, Instant};

/// Long enough for any machine. Only a test that fails waits for all of it.
const PATIENCE: Duration = Duration::from_secs(60);

fn engine_with(compiler_threads: usize) -> Engine {
    Engine::new(Settings { compiler_threads, idle_time: Duration::from_millis(20) })
}

fn wait_for<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}
