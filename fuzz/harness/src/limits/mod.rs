//! Hostile scripts in the sandbox, through the public API.
//!
//! The bounds are generous. They tell a script that was stopped from one that ran away, and are no
//! test of speed.

mod watch;

use crate::{Dialect, Setup, dialect_of};
use perilune::{Builder, ErrorKind, JitMode, Lua, LuaVersion};
use std::sync::OnceLock;
use std::time::Duration;
use watch::{Bounds, Usage, watch};

/// The processor time that a script may take beyond its limit, or beyond an interrupt.
const TIME_MARGIN: Duration = Duration::from_secs(2);
/// The resident memory that a script may take beyond its limit and a quarter.
const MEMORY_MARGIN: usize = 16 << 20;
/// What a script may count beyond two turns for each step: one library call's worth, and more.
const STEP_MARGIN: u64 = 1000;
/// Without a limit of either kind, a script is interrupted once it has taken this much.
const PATIENCE: Usage = Usage { time: Duration::from_millis(250), memory: 64 << 20 };
/// The memory that a script without a limit may then still take.
const UNLIMITED_MEMORY: usize = 1 << 30;

/// What the comments of a script ask for, such as `-- limit: 4 MB`.
#[derive(Clone, Copy, Default)]
struct Limits {
    memory: Option<usize>,
    steps: Option<u64>,
    time: Option<Duration>,
}

impl Limits {
    fn of(script: &str) -> Result<Limits, String> {
        let mut limits = Limits::default();
        for text in script.lines().filter_map(|line| line.strip_prefix("-- limit: ")) {
            let amount = text.split_once(' ').and_then(|(number, unit)| Some((number.parse().ok()?, unit)));
            match amount {
                Some((megabytes, "MB")) => limits.memory = Some((megabytes as usize) << 20),
                Some((steps, "steps")) => limits.steps = Some(steps),
                Some((milliseconds, "ms")) => limits.time = Some(Duration::from_millis(milliseconds)),
                _ => return Err(format!("'{text}' is not a number of MB, steps or ms")),
            }
        }
        Ok(limits)
    }

    fn apply(self, mut builder: Builder) -> Builder {
        if let Some(bytes) = self.memory {
            builder = builder.memory_limit(bytes);
        }
        if let Some(steps) = self.steps {
            builder = builder.step_limit(steps);
        }
        if let Some(time) = self.time {
            builder = builder.time_limit(time);
        }
        builder
    }

    /// A limit that is set must stop the script by itself, so the host has no end of patience with it.
    fn bounds(self) -> Bounds {
        let patience = Usage {
            time: self.time.map_or(PATIENCE.time, |_| Duration::MAX),
            memory: self.memory.map_or(PATIENCE.memory, |_| usize::MAX),
        };
        let most = Usage {
            // The finalizers that run when the state is dropped have a budget of their own.
            time: self.time.map_or(PATIENCE.time, |time| 2 * time) + TIME_MARGIN,
            memory: self.memory.map_or(UNLIMITED_MEMORY, |bytes| bytes + bytes / 4 + MEMORY_MARGIN),
        };
        Bounds { patience, most }
    }
}

/// How a script ended.
struct Ending {
    error: Option<ErrorKind>,
    /// The steps that it counted itself.
    turns: u64,
}

/// Runs a script under its limits, and says which one it escaped.
pub fn judge(script: &str, setup: Setup, seed: u64) -> Result<(), String> {
    let limits = Limits::of(script)?;
    let mode = match setup {
        Setup::Interpreter => JitMode::Off,
        Setup::Sync => JitMode::Sync,
        Setup::Eager | Setup::Baseline | Setup::Stress | Setup::Failing => JitMode::Eager,
    };
    let version = match dialect_of(script.as_bytes()) {
        Dialect::Lua54 => LuaVersion::Lua54,
        Dialect::Lua55 => LuaVersion::Lua55,
    };
    let builder = limits.apply(Lua::builder().lua_version(version).sandbox().jit(mode).hash_seed(seed));
    let handle = OnceLock::new();
    let work = || {
        let lua = builder.build().expect("memory for a state");
        handle.get_or_init(|| lua.interrupt_handle());
        run(lua, script)
    };
    let interrupt = || {
        if let Some(handle) = handle.get() {
            handle.interrupt();
        }
    };
    let label = format!("{setup:?} escapes a limit");
    let ending = watch(&label, &limits.bounds(), interrupt, work).map_err(|why| format!("{label}: {why}"))?;
    match (ending.error, limits.steps) {
        (_, Some(steps)) if ending.turns > 2 * steps + STEP_MARGIN => {
            Err(format!("{label}: it counted {} turns, and the limit is {steps} steps", ending.turns))
        }
        // Such a script has attacked nothing.
        (Some(ErrorKind::Syntax), _) => Err("the script does not compile".into()),
        _ => Ok(()),
    }
}

/// Drops the state too, since its finalizers may be the attack.
fn run(mut lua: Lua, script: &str) -> Ending {
    // Made beforehand, because the script may leave no room for them.
    let globals = lua.globals().expect("memory for a handle");
    let key = lua.create_string("turns").expect("memory for a key");
    let error = lua.load(script).set_name("=script").exec().err().map(|error| error.kind());
    let turns: Option<u64> = globals.raw_get(&mut lua, key).expect("the count is a number");
    Ending { error, turns: turns.unwrap_or(0) }
}
