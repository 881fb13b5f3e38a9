//! Numbers agree with PUC Lua's on the same platform, down to what no `.expected` file can hold for all of them.

use perilune_harness::{Check, Dialect, Settings, heading};

#[test]
fn every_tier_computes_as_puc_lua_does_here() {
    let script = include_str!("numbers.lua");
    // The two would also agree on an error that ended the script early.
    perilune::Lua::new().unwrap().load(format!("local function print() end {script}")).exec().unwrap();
    for dialect in Dialect::ALL {
        let file = heading(dialect) + script;
        Check::Differential.judge(&file, &Settings::default()).unwrap_or_else(|failure| panic!("{failure}"));
    }
}
