//! A script steers an object that the game owns: `cargo run --example game_objects`.

use perilune::{Error, Lua, Result, ThreadStatus, UserData, UserDataMembers};

const AUTOPILOT: &str = r#"
local lander = ...
while lander.height > 0 do
  local safe_speed = 1 + math.sqrt(2 * lander.height)
  if lander.speed > safe_speed then lander:burn(4) end
  coroutine.yield()
end
lander.status = ("landed at %.1f m/s"):format(lander.speed)
"#;

const GRAVITY: f64 = 1.62;
const TICK: f64 = 0.1;

struct Lander {
    height: f64,
    speed: f64,
    fuel: f64,
    status: String,
}

impl UserData for Lander {
    fn register(members: &mut UserDataMembers<Self>) {
        members.add_field_getter("height", |_, lander| Ok(lander.height));
        members.add_field_getter("speed", |_, lander| Ok(lander.speed));
        members.add_field_setter("status", |_, lander, status| {
            lander.status = status;
            Ok(())
        });
        members.add_method_mut("burn", |_, lander, thrust: f64| {
            if lander.fuel < thrust * TICK {
                return Err(Error::runtime("out of fuel"));
            }
            lander.fuel -= thrust * TICK;
            lander.speed -= thrust * TICK;
            Ok(())
        });
    }
}

fn main() -> Result<()> {
    let mut lua = Lua::new()?;
    let lander =
        lua.create_userdata(Lander { height: 500.0, speed: 20.0, fuel: 100.0, status: String::new() })?;
    let body = lua.load(AUTOPILOT).set_name("@autopilot.lua").into_function()?;
    let autopilot = lua.create_thread(&body)?;
    while autopilot.status(&lua)? == ThreadStatus::Suspended {
        let lander_now = lander.borrow_mut::<Lander>(&mut lua)?;
        lander_now.speed += GRAVITY * TICK;
        lander_now.height -= lander_now.speed * TICK;
        autopilot.resume::<()>(&mut lua, &lander)?;
    }

    // A scope lends a script what the game has on its own stack.
    let lander = lander.take::<Lander>(&mut lua)?;
    let mut log = Vec::new();
    lua.scope(|lua, scope| {
        let view = scope.create_userdata_ref(lua, &lander)?;
        let record = scope.create_function_mut(lua, |_, line: String| {
            log.push(line);
            Ok(())
        })?;
        lua.load("local lander, record = ...; record(lander.speed < 3 and 'soft' or 'hard')")
            .call::<()>((view, record))
    })?;
    println!("{} ({}), with {:.0} fuel left", lander.status, log.join(", "), lander.fuel);
    Ok(())
}
