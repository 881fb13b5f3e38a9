//! Many sandboxed tenants that serve requests in turn, on perilune or on mlua with PUC Lua. Each request waits
//! once for a store, and then computes. Memory is read from Linux's `/proc`.
//!
//! ```sh
//! cargo bench -p bench-suite --features tenants --bench tenants -- perilune|mlua [TENANTS [REQUESTS_EACH]]
//! ```

use std::error::Error;
use std::rc::Rc;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{LocalSet, spawn_local};

const SCRIPT: &str = r#"
local function score(text)
  local hash = 0
  for i = 1, #text do hash = (hash * 31 + text:byte(i)) % 1000003 end
  return hash
end
local function price(items)
  local sum = 0
  for _, item in ipairs(items) do sum = sum + item.count * item.cost * (item.count > 3 and 0.9 or 1) end
  return sum
end
return function(id, body)
  local rate = look_up(id % 16)
  local items = {}
  for i = 1, 40 do items[i] = {count = (id + i) % 7, cost = i * rate} end
  return string.format("%d:%.1f", score(body), price(items))
end"#;
const MEMORY_LIMIT: usize = 4 << 20;
const CLIENTS: usize = 8;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
/// Takes a number, and answers with a `T`.
type Service<T> = mpsc::Sender<(i64, oneshot::Sender<T>)>;

async fn ask<T>(service: Service<T>, question: i64) -> T {
    let (reply, answer) = oneshot::channel();
    service.send((question, reply)).await.expect("services outlive their clients");
    answer.await.expect("every question is answered")
}

fn start_service<T: 'static>(mut answer: impl AsyncFnMut(i64) -> T + 'static) -> Service<T> {
    let (service, mut questions): (Service<T>, _) = mpsc::channel(CLIENTS);
    spawn_local(async move {
        while let Some((question, reply)) = questions.recv().await {
            let _ = reply.send(answer(question).await);
        }
    });
    service
}

fn perilune_tenant(store: Service<i64>, body: String) -> Result<Service<String>> {
    let builder = perilune::Lua::builder().sandbox().memory_limit(MEMORY_LIMIT);
    let mut lua = builder.time_limit(Duration::from_secs(1)).build()?;
    let look_up = lua.create_async_function(move |_, key: i64| {
        let store = store.clone();
        async move { Ok(ask(store, key).await) }
    })?;
    lua.set_global("look_up", look_up)?;
    let serve: perilune::Function = lua.load(SCRIPT).call(())?;
    Ok(start_service(async move |id| {
        serve.call_async(&mut lua, (id, &*body)).await.expect("the script is sound")
    }))
}

fn mlua_tenant(store: Service<i64>, body: String) -> Result<Service<String>> {
    use mlua::StdLib as Lib;
    let libraries =
        Lib::STRING | Lib::TABLE | Lib::MATH | Lib::UTF8 | Lib::COROUTINE | Lib::OS | Lib::PACKAGE;
    let lua = mlua::Lua::new_with(libraries, Default::default())?;
    lua.set_memory_limit(MEMORY_LIMIT)?;
    let look_up = lua.create_async_function(move |_, key: i64| {
        let store = store.clone();
        async move { Ok(ask(store, key).await) }
    })?;
    lua.globals().set("look_up", look_up)?;
    let serve: mlua::Function = lua.load(SCRIPT).call(())?;
    Ok(start_service(async move |id| {
        let _open = &lua;
        serve.call_async((id, &*body)).await.expect("the script is sound")
    }))
}

fn resident_kilobytes() -> Result<usize> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).ok_or("no VmRSS")?;
    Ok(line.trim_end_matches("kB").trim().parse()?)
}

async fn measure(engine: &str, count: usize, each: usize) -> Result<()> {
    let new_tenant = match engine {
        "perilune" => perilune_tenant,
        "mlua" => mlua_tenant,
        _ => return Err(format!("unknown engine '{engine}' (use perilune or mlua)").into()),
    };
    let store = start_service(async |key| key + 1);
    let before = resident_kilobytes()?;
    let tenants = (0..count).map(|_| new_tenant(store.clone(), "lorem ipsum dolor ".repeat(10)));
    let tenants = tenants.collect::<Result<Rc<[_]>>>()?;
    let loaded = (resident_kilobytes()? - before) / count;
    let started = Instant::now();
    let client = |first: usize| {
        let tenants = tenants.clone();
        spawn_local(async move {
            let mut bytes = 0;
            for request in (first..count * each).step_by(CLIENTS) {
                bytes += ask(tenants[request % count].clone(), request as i64).await.len();
            }
            bytes
        })
    };
    let mut bytes = 0;
    for client in (0..CLIENTS).map(client).collect::<Vec<_>>() {
        bytes += client.await?;
    }
    let microseconds = started.elapsed().as_secs_f64() * 1e6 / (count * each) as f64;
    let busy = (resident_kilobytes()? - before) / count;
    println!(
        "{engine}: {microseconds:.1} µs a request; {loaded} KB a tenant loaded, {busy} KB busy; {bytes} bytes"
    );
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let number = |index: usize, default| -> Result<usize> {
        Ok(arguments.get(index).map_or(Ok(default), |text| text.parse().map(std::num::NonZeroUsize::get))?)
    };
    let engine = arguments.first().map_or("perilune", String::as_str);
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    LocalSet::new().block_on(&runtime, measure(engine, number(1, 1000)?, number(2, 200)?))
}
