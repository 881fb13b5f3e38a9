//! Scripts that wait for the host's futures: `cargo run --example async --features async`.

use futures_util::TryStreamExt;
use futures_util::future::try_join;
use perilune::{Lua, Result};
use std::time::Duration;

const PROBE: &str = r#"
local name, delay = ...
for attempt = 1, 2 do
  sleep(delay)
  print(name, "answers", attempt)
end
return name
"#;

const COUNTDOWN: &str = "coroutine.create(function()
  for second = 3, 1, -1 do sleep(10) coroutine.yield(second) end
end)";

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

    // A shared state is locked only while a call is polled, so several can wait at once.
    let lua = lua.into_async();
    let ranger = lua.call(&probe, ("Ranger", 50));
    let surveyor = lua.call(&probe, ("Surveyor", 20));
    let (ranger, surveyor): (String, String) = try_join(ranger, surveyor).await?;
    println!("{ranger} and {surveyor} are done");

    let countdown = lua.with(|lua| lua.load(COUNTDOWN).eval()).await?;
    let mut seconds = lua.stream::<u32>(countdown);
    while let Some(second) = seconds.try_next().await? {
        println!("T minus {second}");
    }
    Ok(())
}

fn main() -> Result<()> {
    futures_executor::block_on(run())
}
