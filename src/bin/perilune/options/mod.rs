//! The arguments. PUC Lua's rules differ from every parser crate's, and its tests check them.

mod help;
mod units;

pub use help::{help, usage};

use crate::profile::ProfileFile;
use crate::{bundle, profile, system};
use perilune::{JitMode, LuaVersion};
use std::str::FromStr;
use std::time::Duration;

#[derive(Clone, Default)]
pub enum Command<'a> {
    #[default]
    Run,
    Help,
    Version,
    Compile {
        input: &'a [u8],
        output: &'a [u8],
        strip: bool,
    },
    List {
        input: &'a [u8],
        strip: bool,
    },
    Bundle(bundle::Request<'a>),
}

/// The options that take effect in order.
#[derive(Clone, Copy)]
pub enum Action<'a> {
    Execute(&'a [u8]),
    Require(&'a [u8]),
    Warnings,
}

#[derive(Default)]
pub struct Options<'a> {
    pub command: Command<'a>,
    /// All of them, the program's name first.
    pub arguments: &'a [&'a [u8]],
    /// Which argument is the script.
    pub script: Option<usize>,
    pub actions: Vec<Action<'a>>,
    pub interactive: bool,
    pub banner: bool,
    pub ignore_environment: bool,
    pub lua: Option<LuaVersion>,
    pub jit: Option<JitMode>,
    pub jit_dump: bool,
    pub jit_dump_passes: Option<String>,
    pub jit_skip_passes: Option<String>,
    pub jit_report: bool,
    pub profile: Option<profile::Request>,
    pub profile_heap: Option<profile::heap::Request>,
    /// The script and its modules are in the executable.
    pub is_bundled: bool,
    pub sandbox: bool,
    pub max_memory: Option<usize>,
    pub timeout: Option<Duration>,
}

type Parsed<T> = Result<T, Vec<u8>>;

fn quoted(before: &str, argument: &[u8], after: &str) -> Vec<u8> {
    [before.as_bytes(), b"'", argument, b"'", after.as_bytes()].concat()
}

fn unrecognized(option: &[u8]) -> Vec<u8> {
    quoted("unrecognized option ", option, "")
}

fn needs_argument(option: &[u8]) -> Vec<u8> {
    quoted("", option, " needs argument")
}

fn is_option(argument: &[u8]) -> bool {
    argument.len() > 1 && argument[0] == b'-'
}

fn names_version(option: &[u8]) -> bool {
    option == b"--lua" || option.starts_with(b"--lua=")
}

/// `--name` and `value` of `--name=value`.
fn split_value(option: &[u8]) -> (&[u8], Option<&[u8]>) {
    let mut parts = option.splitn(2, |&byte| byte == b'=');
    (parts.next().unwrap_or_default(), parts.next())
}

fn is_verb(option: &[u8]) -> bool {
    matches!(option, b"--compile" | b"--list" | b"--bundle")
}

fn starts_chunk_command(option: &[u8]) -> bool {
    is_verb(option)
        || matches!(option, b"--strip" | b"-o")
        || matches!(split_value(option).0, b"--include" | b"--exclude")
}

fn named<T: FromStr<Err = perilune::Error>>(name: &str) -> Parsed<T> {
    name.parse().map_err(|error: perilune::Error| error.message().to_vec())
}

impl<'a> Options<'a> {
    pub fn parse(arguments: &'a [&'a [u8]]) -> Parsed<Self> {
        let mut options = Self { arguments, ..Self::default() };
        let mut rest = arguments.get(1..).unwrap_or_default();
        // Only the version of Lua may come before a command for chunks.
        let mut is_first = true;
        while let Some(&option) = rest.first().filter(|argument| is_option(argument)) {
            if is_first && starts_chunk_command(option) {
                options.command = options.chunk_command(rest)?;
                return Ok(options);
            }
            rest = &rest[1..];
            if option == b"--" {
                break;
            }
            options.add(option, &mut rest)?;
            is_first &= names_version(option);
        }
        options.script = (!rest.is_empty()).then(|| arguments.len() - rest.len());
        Ok(options)
    }

    fn add(&mut self, option: &'a [u8], rest: &mut &'a [&'a [u8]]) -> Parsed<()> {
        let mut next = || {
            let argument = rest.split_off_first().filter(|argument| !argument.starts_with(b"-"));
            argument.copied().ok_or_else(|| needs_argument(option))
        };
        match option {
            b"-e" => self.actions.push(Action::Execute(next()?)),
            b"-l" => self.actions.push(Action::Require(next()?)),
            [b'-', b'e', code @ ..] => self.actions.push(Action::Execute(code)),
            [b'-', b'l', module @ ..] => self.actions.push(Action::Require(module)),
            b"-W" => self.actions.push(Action::Warnings),
            b"-i" => {
                self.interactive = true;
                self.banner = true;
            }
            b"-v" => self.banner = true,
            b"-E" => self.ignore_environment = true,
            b"--help" => self.command = Command::Help,
            b"--version" => self.command = Command::Version,
            b"--jit-dump" => self.jit_dump = true,
            b"--jit-report" => self.jit_report = true,
            b"--profile" | b"--profile-alloc" => _ = self.profile_by(option),
            b"--profile-heap" => _ = self.profile_heap.get_or_insert_default(),
            b"--sandbox" => self.sandbox = true,
            _ if is_verb(option) => return Err(quoted("", option, " must come first")),
            _ => return self.add_with_value(option, next),
        }
        Ok(())
    }

    /// `--name=value` or `--name value`.
    fn add_with_value(&mut self, option: &'a [u8], next: impl FnOnce() -> Parsed<&'a [u8]>) -> Parsed<()> {
        let (name, attached) = split_value(option);
        let value = || Ok::<_, Vec<u8>>(String::from_utf8_lossy(attached.map_or_else(next, Ok)?));
        let invalid = |text: &str, hint: &str| {
            [quoted("invalid value ", text.as_bytes(), ""), quoted(" for ", name, hint)].concat()
        };
        let profile_file = || {
            let path = &*system::path(attached.unwrap_or_default());
            ProfileFile::named(path)
                .ok_or_else(|| invalid(&path.to_string_lossy(), " (use a .svg or .folded file)"))
        };
        match name {
            b"--lua" => self.lua = Some(named(&value()?)?),
            b"--jit" => self.jit = Some(named(&value()?)?),
            b"--profile" | b"--profile-alloc" => self.profile_by(name).file = Some(profile_file()?),
            b"--profile-heap" => {
                self.profile_heap = Some(profile::heap::Request { file: Some(profile_file()?) })
            }
            b"--jit-dump" => self.jit_dump_passes = Some(value()?.into()),
            b"--jit-skip" => self.jit_skip_passes = Some(value()?.into()),
            b"--max-memory" => {
                let text = value()?;
                let size = units::size(&text).ok_or_else(|| invalid(&text, " (use a size such as 64M)"))?;
                self.max_memory = Some(size);
            }
            b"--timeout" => {
                let text = value()?;
                let time =
                    units::time(&text).ok_or_else(|| invalid(&text, " (use a time such as 2s or 500ms)"))?;
                self.timeout = Some(time);
            }
            _ => return Err(unrecognized(option)),
        }
        Ok(())
    }

    fn profile_by(&mut self, option: &[u8]) -> &mut profile::Request {
        let request = self.profile.get_or_insert_default();
        request.allocations |= option == b"--profile-alloc";
        request
    }

    /// `--compile`, `--list` or `--bundle`, which takes all the remaining arguments in any order.
    fn chunk_command(&mut self, mut rest: &'a [&'a [u8]]) -> Parsed<Command<'a>> {
        let mut verb = None;
        let mut input = None;
        let mut output = None;
        let mut strip = false;
        let mut included = Vec::new();
        let mut excluded = Vec::new();
        while let Some(&argument) = rest.split_off_first() {
            let (name, attached) = split_value(argument);
            let mut value =
                || attached.or_else(|| rest.split_off_first().copied()).ok_or_else(|| needs_argument(name));
            match argument {
                _ if is_verb(argument) && verb.is_none() => verb = Some(argument),
                b"--strip" => strip = true,
                b"-o" => output = Some(value()?),
                _ if name == b"--include" => included.push(value()?),
                _ if name == b"--exclude" => excluded.push(value()?),
                _ if names_version(argument) => self.add(argument, &mut rest)?,
                _ if input.is_none() && !is_option(argument) => input = Some(argument),
                _ => return Err(quoted("unexpected argument ", argument, "")),
            }
        }
        if verb != Some(b"--bundle") && !(included.is_empty() && excluded.is_empty()) {
            return Err(b"'--include' and '--exclude' need '--bundle'".into());
        }
        let verb = verb.ok_or(b"'-o' and '--strip' need '--compile' or '--bundle'")?;
        let input = input.ok_or_else(|| needs_argument(verb))?;
        match (verb, output) {
            (b"--list", None) => Ok(Command::List { input, strip }),
            (b"--list", Some(_)) => Err(b"'--list' writes to standard output, and takes no '-o'".into()),
            (_, None) => Err(quoted("", verb, " needs '-o OUT'")),
            (b"--compile", Some(output)) => Ok(Command::Compile { input, output, strip }),
            (_, Some(output)) => {
                Ok(Command::Bundle(bundle::Request { input, output, strip, included, excluded }))
            }
        }
    }

    /// The version of Lua that they, the program's name or the environment ask for.
    pub fn version(&self) -> perilune::Result<LuaVersion> {
        self.lua.or_else(|| self.version_in_name()).map_or_else(LuaVersion::from_environment, Ok)
    }

    /// Tools such as LuaRocks run `lua5.5` without options, and expect what the name says.
    fn version_in_name(&self) -> Option<LuaVersion> {
        let path = system::path(self.arguments.first()?);
        let name = path.file_name()?.to_str()?.trim_end_matches(std::env::consts::EXE_SUFFIX);
        name.strip_prefix("lua")?.parse().ok()
    }

    /// Whether the script is standard input.
    pub fn script_is_stdin(&self) -> bool {
        self.script.is_some_and(|index| self.arguments[index] == b"-" && self.arguments[index - 1] != b"--")
    }

    /// Whether the arguments leave nothing to do but read standard input.
    pub fn is_idle(&self) -> bool {
        self.script.is_none()
            && !self.banner
            && !self.actions.iter().any(|action| matches!(action, Action::Execute(_)))
    }
}
