//! Finds or builds the Lua implementations to compare.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use crate::{Result, process, system};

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
        ["5.4", "5.5"][self as usize]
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
    let version = choices.version.name();
    let commands = [&*format!("lua{version}"), &format!("lua{}", version.replace('.', "")), "lua"];
    let puc = match &choices.puc {
        Some(path) => probe("PUC Lua", path)?,
        None => match installed("PUC Lua", &commands, &format!("Lua {version}")) {
            Some(engine) => engine,
            None => probe("PUC Lua", &build_puc(choices.version)?)?,
        },
    };
    let luajit = match &choices.luajit {
        Some(path) => Some(probe("LuaJIT", path)?),
        None => installed("LuaJIT", &["luajit"], "LuaJIT"),
    };
    if luajit.is_none() {
        eprintln!("LuaJIT is not on PATH and is left out; --luajit names it.");
    }
    let binary = choices.perilune.clone().map_or_else(build_perilune, Ok)?;
    // An earlier release has no such flag.
    let flags = Vec::from_iter((choices.version != Version::default()).then(|| format!("--lua={version}")));
    let compiled = Engine { ours: true, ..probe_with("perilune", &binary, flags)? };
    let mut interpreted = Engine { name: "perilune, no JIT".into(), ..compiled.clone() };
    interpreted.flags.push("--jit=off".into());
    Ok([compiled, interpreted, puc].into_iter().chain(luajit).collect())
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
    let run = process::run(Command::new(&binary).args(&flags).arg("-v"), Duration::from_secs(10));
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

fn build_perilune() -> Result<PathBuf> {
    eprintln!("Building perilune.");
    let built = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "--package=perilune", "--bin=perilune"])
        .arg("--message-format=json-render-diagnostics")
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| format!("cannot run cargo: {error}"))?;
    String::from_utf8_lossy(&built.stdout)
        .lines()
        .filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok())
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .filter(|_| built.status.success())
        .ok_or("cannot build perilune; --perilune names a binary".into())
}

/// Builds PUC Lua beside this executable, unless it is there already.
fn build_puc(version: Version) -> Result<PathBuf> {
    let this = this_executable()?;
    let binary = this.with_file_name(format!("bench-suite-puc-lua{}", version.name()));
    let modified = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    if modified(&binary) <= modified(&this) {
        eprintln!("Lua {} is not on PATH: building it.", version.name());
        compile_puc(&binary, version)
            .map_err(|error| format!("cannot build PUC Lua ({error}); --puc names a binary"))?;
    }
    Ok(binary)
}

fn compile_puc(binary: &Path, version: Version) -> std::result::Result<(), Box<dyn std::error::Error>> {
    const TARGET: &str = env!("BENCH_SUITE_TARGET");
    let scratch = tempfile::tempdir_in(binary.parent().ok_or("no folder to build in")?)?;
    let library = lua_src::Build::new()
        .target(TARGET)
        .out_dir(scratch.path())
        .opt_level("2")
        .debug(false)
        .try_build(if version == Version::Lua54 { lua_src::Lua54 } else { lua_src::Lua55 })?;
    let (main, linked) = (scratch.path().join("main.c"), scratch.path().join("lua"));
    fs::write(&main, include_str!("puc_main.c"))?;
    let mut compiler = cc::Build::new();
    compiler.target(TARGET).host(TARGET).opt_level(2).debug(false).cargo_metadata(false);
    compiler.include(library.include_dir());
    let mut link = compiler.try_get_compiler()?.to_command();
    link.arg(main).arg("-o").arg(&linked).arg("-L").arg(library.lib_dir());
    link.args(library.libs().iter().map(|name| format!("-l{name}")));
    link.args(system::LUA_LINK_ARGUMENTS);
    if !link.status()?.success() {
        return Err("linking failed".into());
    }
    Ok(fs::rename(linked, binary)?)
}
