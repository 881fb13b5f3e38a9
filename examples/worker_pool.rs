//! One state for each thread, all in parallel: `cargo run --example worker_pool`.

use perilune::{Function, Lua, Result};
use std::sync::Mutex;
use std::time::Duration;

const WORKERS: usize = 4;

const COUNT_PRIMES: &str = r#"
return function(limit)
  local composite, count = {}, 0
  for n = 2, limit do
    if not composite[n] then
      count = count + 1
      for multiple = n * n, limit, n do composite[multiple] = true end
    end
  end
  return count
end
"#;

fn work(mut lua: Lua, jobs: &Mutex<Vec<u32>>) -> Result<Vec<(u32, u32)>> {
    let count_primes: Function = lua.load(COUNT_PRIMES).call(())?;
    let next_job = || jobs.lock().unwrap().pop();
    std::iter::from_fn(next_job).map(|limit| Ok((limit, count_primes.call(&mut lua, limit)?))).collect()
}

fn main() -> Result<()> {
    let builder = Lua::builder().sandbox().memory_limit(64 << 20).time_limit(Duration::from_secs(10));
    let jobs = &Mutex::new((1..=8).map(|n| n * 25_000).collect());
    let states = (0..WORKERS).map(|_| builder.build()).collect::<Result<Vec<_>>>()?;
    let results = std::thread::scope(|threads| {
        let workers: Vec<_> = states.into_iter().map(|lua| threads.spawn(|| work(lua, jobs))).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).collect::<Result<Vec<_>>>()
    });
    let mut results = results?.concat();
    results.sort_unstable();
    for (limit, count) in results {
        println!("{count} primes up to {limit}");
    }
    Ok(())
}
