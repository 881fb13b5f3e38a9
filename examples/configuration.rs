//! Lua as a configuration language: `cargo run --example configuration --features serde`.

use perilune::{Lua, Result, Value};
use serde::Deserialize;

const SETTINGS: &str = r#"
local kilometre = 1000

name = "Surveyor"
orbit = { Elliptic = { perilune = 15 * kilometre, apolune = 110 * kilometre } }
antennas = {}
for i = 1, 3 do antennas[i] = ("band-%d"):format(i) end
"#;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Mission {
    name: String,
    orbit: Orbit,
    antennas: Vec<String>,
    crew: Option<u8>,
}

#[derive(Deserialize)]
enum Orbit {
    Circular(u32),
    Elliptic { perilune: u32, apolune: u32 },
}

fn read(text: &str) -> Result<Mission> {
    let mut lua = Lua::builder().sandbox().step_limit(100_000).memory_limit(4 << 20).build()?;
    // The file's globals land in a table of their own, which inherits the libraries.
    let settings = lua.create_table()?;
    let globals = lua.globals()?;
    let inherit = lua.create_table_from([("__index", globals)])?;
    settings.set_metatable(&mut lua, Some(&inherit))?;
    lua.load(text).set_name("@mission.lua").set_environment(&settings).exec()?;
    lua.from_value(Value::Table(settings))
}

fn main() -> Result<()> {
    let mission = read(SETTINGS)?;
    println!("{}: crew of {}, antennas {:?}", mission.name, mission.crew.unwrap_or(0), mission.antennas);
    match mission.orbit {
        Orbit::Circular(height) => println!("orbits at {height} m"),
        Orbit::Elliptic { perilune, apolune } => println!("orbits between {perilune} and {apolune} m"),
    }
    if let Err(error) = read("name = 'Typo'; orbit = { Circular = -5 }") {
        println!("a bad file is refused: {error}");
    }
    Ok(())
}
