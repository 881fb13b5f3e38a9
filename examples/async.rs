//! Scripts that wait for the host's futures: `cargo run --example async --features async`.

use perilune::{Lua, Result};
use std::task::Poll;
use std::time::Duration;

const PROBE: &str = r#"
local name, delay = ...
for attempt = 1, 2 do
  sleep(delay)
  print(name, "answers", attempt)
end
return name
"#;

async fn run() -> Result<()> {
    let mut lua = Lua::new()?;
    let sleep = lua.create_async_function(|_, milliseconds| async move {
        futures_timer::Delay::new(Duration::from_millis(milliseconds)).await;
        Ok(())
    })?;
    lua.set_global("sleep", sleep)?;
    let probe = lua.load(PROBE).into_function()?;

    let name: String = probe.call_async(&mut lua, ("Luna", 10)).await?;
    println!("{name} is done");

    // Tasks borrow the state only while they are polled, so several can wait at once.
    let mut tasks =
        vec![probe.start::<String>(&mut lua, ("Ranger", 50))?, probe.start(&mut lua, ("Surveyor", 20))?];
    std::future::poll_fn(|context| {
        for index in (0..tasks.len()).rev() {
            if let Poll::Ready(name) = tasks[index].poll(&mut lua, context)? {
                println!("{name} is done");
                drop(tasks.swap_remove(index));
            }
        }
        if tasks.is_empty() { Poll::Ready(Ok(())) } else { Poll::Pending }
    })
    .await
}

fn main() -> Result<()> {
    futures_executor::block_on(run())
}
