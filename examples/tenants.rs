//! Many tenants on a two-thread tokio runtime, two of which never stop:
//! `cargo run --release --example tenants --features async`.

use perilune::{AsyncLua, Function, Limits, Lua, Result, TimeSlice, Usage};
use std::time::{Duration, Instant};

const STATES: usize = 10;
const TENANTS_PER_STATE: usize = 100;
const SLICE: Duration = Duration::from_micros(100);
const PER_REQUEST: Limits = Limits::new().time(Duration::from_millis(500)).memory(1 << 20);

const HONEST: &str = r#"
local served = 0
return function(request)
  served = served + 1
  local reply = request:gsub("{(%w+)}", function(key) return lookup(key) end)
  return ("%s (#%d)"):format(reply, served)
end"#;
const SPINNING: &str = "return function() while true do end end";
const MEDDLING: &str = "return function() string.format = nil end";
const HOARDING: &str = "return function() local t = {} while true do t[#t + 1] = {} end end";

#[derive(Clone)]
struct Tenant {
    lua: AsyncLua,
    handler: Function,
}

/// A state for tenants to share. Each of its tasks gives the runtime its turn after every slice.
fn new_state() -> Result<AsyncLua> {
    let mut lua =
        Lua::builder().sandbox().memory_limit(64 << 20).time_slice(TimeSlice::Time(SLICE)).build()?;
    let lookup = lua.create_async_function(|_, key: String| async move {
        tokio::time::sleep(Duration::from_millis(1)).await;
        Ok(key.to_uppercase())
    })?;
    lua.set_global("lookup", lookup)?;
    Ok(lua.into_async())
}

impl Tenant {
    /// Runs the script in an environment of its own. That is the tenant's code too, so it has limits.
    async fn install(lua: &AsyncLua, script: &str) -> Result<Self> {
        let load = lua.with(|lua| {
            let environment = lua.create_environment()?;
            lua.load(script).set_name("=tenant").set_environment(&environment).into_function()
        });
        let installer = Self { lua: lua.clone(), handler: load.await? };
        let (handler, _) = installer.serve("").await?;
        Ok(Self { lua: lua.clone(), handler: handler? })
    }

    async fn serve<R: perilune::FromLuaMulti>(self, request: &str) -> Result<(Result<R>, Usage)> {
        let mut task = self.lua.with(|lua| self.handler.start(lua, request)).await?;
        task.set_limits(PER_REQUEST);
        let reply = self.lua.run(&mut task).await;
        Ok((reply, task.usage()))
    }
}

async fn run() -> Result<(), Box<dyn std::error::Error>> {
    let states = (0..STATES).map(|_| new_state()).collect::<Result<Vec<_>>>()?;
    let mut tenants = Vec::new();
    for lua in states.iter().cycle().take(STATES * TENANTS_PER_STATE) {
        tenants.push(Tenant::install(lua, HONEST).await?);
    }

    // The two that spin are in different states, so that each can hold a thread.
    let mut hostile = Vec::new();
    for (lua, script) in states.iter().zip([SPINNING, SPINNING, MEDDLING, HOARDING]) {
        hostile.push(tokio::spawn(Tenant::install(lua, script).await?.serve::<()>("")));
    }

    let mut waits = Vec::new();
    while !(hostile[0].is_finished() || hostile[1].is_finished()) {
        let spawned = Instant::now();
        waits.push(tokio::spawn(async move { spawned.elapsed() }).await?);
        std::thread::sleep(Duration::from_millis(1));
    }
    waits.sort();
    if let Some(longest) = waits.last() {
        let median = waits[waits.len() / 2];
        println!(
            "beside two spinning scripts, {} tasks waited {median:?} as a rule, and {longest:?} at most",
            waits.len()
        );
    }
    for request in hostile {
        if let (Err(error), usage) = request.await?? {
            println!("{error}, after {:?} and with {} KB", usage.time, usage.peak_memory >> 10);
        }
    }

    let began = Instant::now();
    let requests: Vec<_> =
        tenants.iter().map(|tenant| tokio::spawn(tenant.clone().serve("hello, {moon}"))).collect();
    for request in requests {
        let reply: String = request.await??.0?;
        assert_eq!(reply, "hello, MOON (#1)");
    }
    println!("served {} tenants at once in {:?}", tenants.len(), began.elapsed());
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A busy worker looks for new tasks and for timers only every few dozen polls, unless it is told otherwise.
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    runtime.worker_threads(2).global_queue_interval(4).event_interval(4).enable_time();
    runtime.build()?.block_on(run())
}
