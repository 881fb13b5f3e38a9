//! Finds or builds the Lua implementations to compare.

mod build;

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use crate::{Result, process};

/// The time that an engine has to answer `-v`.
const PROBE_LIMIT: Duration = Duration::from_secs(10);

/// One column of the comparison.
#[derive(Debug, Clone)]
pub struct Engine {
    /// What reports call it.
    pub name: String,
    /// What it answers to `-v`.
    pub version: String,
    /// An absolute path, since each program runs in its own folder.
    pub binary: PathBuf,
    /// The options that go before the script.
    pub flags: Vec<String>,
    /// Whether this is perilune, whose failures make the whole comparison fail.
    pub ours: bool,
}

/// The version of Lua that perilune runs, and that PUC Lua is to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Version {
    #[default]
    Lua54,
    Lua55,
}

impl Version {
    /// The one with this name.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Lua54, Self::Lua55].into_iter().find(|version| version.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Lua54 => "5.4",
            Self::Lua55 => "5.5",
        }
    }
}

/// Binaries that the user named. The others are searched for or built.
#[derive(Debug, Default)]
pub struct Choices {
    /// `--lua`
    pub version: Version,
    /// `--perilune`
    pub perilune: Option<PathBuf>,
    /// `--puc`
    pub puc: Option<PathBuf>,
    /// `--luajit`
    pub luajit: Option<PathBuf>,
}

/// Returns perilune, perilune without its JIT, PUC Lua and, where installed, LuaJIT.
pub fn find(choices: &Choices) -> Result<Vec<Engine>> {
    let puc = find_puc(choices)?;
    let luajit = find_luajit(choices)?;
    let compiled = find_perilune(choices)?;
    let mut interpreted = Engine { name: "perilune, no JIT".into(), ..compiled.clone() };
    interpreted.flags.push("--jit=off".into());
    Ok([compiled, interpreted, puc].into_iter().chain(luajit).collect())
}

fn find_puc(choices: &Choices) -> Result<Engine> {
    if let Some(path) = &choices.puc {
        return probe("PUC Lua", path);
    }
    let version = choices.version.name();
    let commands = [&*format!("lua{version}"), &format!("lua{}", version.replace('.', "")), "lua"];
    match installed("PUC Lua", &commands, &format!("Lua {version}")) {
        Some(engine) => Ok(engine),
        None => probe("PUC Lua", &build::puc(choices.version)?),
    }
}

fn find_luajit(choices: &Choices) -> Result<Option<Engine>> {
    if let Some(path) = &choices.luajit {
        return probe("LuaJIT", path).map(Some);
    }
    let luajit = installed("LuaJIT", &["luajit"], "LuaJIT");
    if luajit.is_none() {
        eprintln!("LuaJIT is not on PATH and is left out; --luajit names it.");
    }
    Ok(luajit)
}

fn find_perilune(choices: &Choices) -> Result<Engine> {
    let binary = choices.perilune.clone().map_or_else(build::perilune, Ok)?;
    let mut flags = Vec::new();
    // The binary may be of a release that has no such flag.
    if choices.version != Version::default() {
        flags.push(format!("--lua={}", choices.version.name()));
    }
    Ok(Engine { ours: true, ..probe_with("perilune", &binary, flags)? })
}

/// This executable, running the [Rust versions](crate::in_rust) of workloads.
pub fn rust() -> Result<Engine> {
    Ok(Engine {
        name: "Rust".into(),
        version: "the same algorithms, in safe Rust".into(),
        binary: this_executable()?,
        flags: vec!["--in-rust".into()],
        ours: false,
    })
}

fn this_executable() -> Result<PathBuf> {
    env::current_exe().map_err(|error| format!("cannot locate myself: {error}"))
}

fn on_path(command: &Path) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(command)).find(|path| path.is_file())
}

/// perilune may be installed under the name `lua`, and must not be taken for its peer.
fn installed(name: &str, commands: &[&str], banner: &str) -> Option<Engine> {
    commands.iter().filter_map(|command| probe(name, &on_path(Path::new(command))?).ok()).find(|engine| {
        engine.version.starts_with(banner) && !engine.version.to_lowercase().contains("perilune")
    })
}

fn probe(name: &str, command: &Path) -> Result<Engine> {
    probe_with(name, command, Vec::new())
}

fn probe_with(name: &str, command: &Path, flags: Vec<String>) -> Result<Engine> {
    let failed = |error| format!("cannot run {}: {error}", command.display());
    let searched = on_path(command).filter(|_| command.components().count() == 1);
    let binary = std::path::absolute(searched.as_deref().unwrap_or(command)).map_err(failed)?;
    let run = process::run(Command::new(&binary).args(&flags).arg("-v"), PROBE_LIMIT);
    let output = run.map_err(failed)?.output;
    let banner = String::from_utf8_lossy(&output);
    let line = banner.lines().next().unwrap_or("unknown version");
    let version = line.split("Copyright").next().unwrap_or(line);
    Ok(Engine {
        name: name.into(),
        version: version.trim_end_matches([' ', '-']).into(),
        binary,
        flags,
        ours: false,
    })
}
