//! Running scripts that nobody has checked: `cargo run --example sandbox`.

use perilune::{ErrorKind, Lua, Result};
use std::time::Duration;

const SCRIPTS: [&str; 6] = [
    "os.execute('echo escaped')",
    "while true do pcall(function() while true do end end) end",
    "setmetatable({}, {__gc = function() while true do end end}) collectgarbage()",
    "('a'):rep(60):find(('a*'):rep(30) .. '%d')",
    "local text = 'x' while true do text = text .. text end",
    "local sum = 0 for i = 1, 1000 do sum = sum + i end return sum",
];

fn main() -> Result<()> {
    let mut lua =
        Lua::builder().sandbox().memory_limit(8 << 20).time_limit(Duration::from_millis(100)).build()?;
    for script in SCRIPTS {
        println!("{script}");
        match lua.load(script).set_name("=script").eval::<i64>() {
            Ok(result) => println!("  gave {result}"),
            Err(error) if matches!(error.kind(), ErrorKind::Stopped(_)) => println!("  was stopped: {error}"),
            Err(error) => println!("  failed: {error}"),
        }
    }
    Ok(())
}
