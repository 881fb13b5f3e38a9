//! Following a program's `require`s, and noting those that cannot be followed.

use super::format::{Bundle, Module};
use super::requires::{self, Require};
use super::search::SearchPath;
use crate::{chunks, system};
use perilune::{ByteString, Error, Function, JitMode, Lua, LuaVersion, Result, Table};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::PathBuf;

/// It comes with the executable, and is not in `package.loaded` at the start.
const WORKERS: &[u8] = b"perilune.workers";

/// What the arguments ask for.
#[derive(Clone)]
pub struct Request<'a> {
    pub input: &'a [u8],
    pub output: &'a [u8],
    pub strip: bool,
    /// The names of modules. One that ends in `.*` stands for a whole package.
    pub included: Vec<&'a [u8]>,
    pub excluded: Vec<&'a [u8]>,
}

pub struct Gathered {
    pub bundle: Bundle,
    /// The files that were read.
    pub inputs: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

struct Gathering<'a> {
    request: &'a Request<'a>,
    /// It compiles, and runs nothing.
    lua: Lua,
    lua_path: SearchPath,
    c_path: SearchPath,
    modules: BTreeMap<Vec<u8>, Module>,
    /// The modules that need no file: the standard libraries, and those that the program preloads.
    provided: BTreeSet<Vec<u8>>,
    /// The calls that have yet to be followed, each with the file that makes it.
    pending: VecDeque<(Vec<u8>, Require)>,
}

pub fn gather(version: LuaVersion, request: &Request) -> Result<Gathered> {
    let mut gathering = Gathering::new(version, request)?;
    let function = chunks::load(&mut gathering.lua, request.input)?;
    let main = gathering.take_chunk(&function, request.input)?;
    for pattern in &request.included {
        gathering.include(pattern)?;
    }
    let mut unresolved = Vec::new();
    while let Some((file, require)) = gathering.pending.pop_front() {
        let is_settled = match &require.module {
            Some(name) => gathering.add(name)?,
            None => false,
        };
        if !is_settled {
            unresolved.push((file, require));
        }
    }
    let warnings = gathering.warnings(unresolved);
    let files = gathering.modules.values().map(|module| system::path(&module.file).into());
    let inputs = chunks::file_of(request.input).into_iter().chain(files).collect();
    Ok(Gathered { bundle: Bundle { version, main, modules: gathering.modules }, inputs, warnings })
}

fn matches(pattern: &[u8], module: &[u8]) -> bool {
    match pattern.strip_suffix(b".*") {
        Some(package) => module.strip_prefix(package).is_some_and(|rest| matches!(rest, [] | [b'.', ..])),
        None => module == pattern,
    }
}

/// A name from a script or from the file system, with nothing in it that a terminal would act on.
fn shown(name: &[u8]) -> String {
    String::from_utf8_lossy(name).replace(char::is_control, "?")
}

impl<'a> Gathering<'a> {
    fn new(version: LuaVersion, request: &'a Request<'a>) -> Result<Self> {
        let mut lua = Lua::builder().lua_version(version).jit(JitMode::Off).build()?;
        let package: Table = lua.global("package")?;
        let mut lua_path = SearchPath::parse(&package.get::<ByteString>(&mut lua, "path")?);
        lua_path.add_folder_of(request.input);
        let c_path = SearchPath::parse(&package.get::<ByteString>(&mut lua, "cpath")?);
        let mut provided = BTreeSet::from([WORKERS.to_vec()]);
        package.get::<Table>(&mut lua, "loaded")?.for_each(&mut lua, |_, name: ByteString, _: bool| {
            provided.insert(name.to_vec());
            Ok(())
        })?;
        Ok(Self {
            request,
            lua,
            lua_path,
            c_path,
            modules: BTreeMap::new(),
            provided,
            pending: VecDeque::new(),
        })
    }

    /// Notes what a file's function needs, and gives its binary chunk.
    fn take_chunk(&mut self, function: &Function, file: &[u8]) -> Result<Vec<u8>> {
        let needs =
            function.prototype(&self.lua)?.map(|chunk| requires::needs_of(&chunk)).unwrap_or_default();
        self.provided.extend(needs.preloaded);
        self.pending.extend(needs.requires.into_iter().map(|require| (file.to_vec(), require)));
        function.dump(&self.lua, self.request.strip)
    }

    /// Adds a module, unless it is excluded. False if there is no Lua file for it.
    fn add(&mut self, name: &[u8]) -> Result<bool> {
        if self.modules.contains_key(name)
            || self.request.excluded.iter().any(|pattern| matches(pattern, name))
        {
            return Ok(true);
        }
        let Some(file) = self.lua_path.find(name) else { return Ok(false) };
        let function =
            self.lua.load_file(&system::path(&file)).allow_binary().into_function().map_err(|error| {
                Error::runtime(format_args!("cannot bundle module '{}': {error}", shown(name)))
            })?;
        let chunk = self.take_chunk(&function, &file)?;
        self.modules.insert(name.to_vec(), Module { file, chunk });
        Ok(true)
    }

    /// The user has named these modules, so to miss them is an error.
    fn include(&mut self, pattern: &[u8]) -> Result<()> {
        let package = pattern.strip_suffix(b".*");
        let mut has_any = self.add(package.unwrap_or(pattern))?;
        if let Some(package) = package {
            for name in self.lua_path.modules_in(package) {
                has_any |= self.add(&name)?;
            }
        }
        if has_any {
            return Ok(());
        }
        let why = if self.c_library(pattern).is_some() {
            "it is a C module"
        } else {
            "no Lua module has that name"
        };
        Err(Error::runtime(format_args!("cannot include '{}': {why}", shown(pattern))))
    }

    /// The library that has a C module. One library may hold a whole package.
    fn c_library(&self, name: &[u8]) -> Option<Vec<u8>> {
        self.c_path.find(name).or_else(|| self.c_path.find(name.split(|&byte| byte == b'.').next()?))
    }

    /// One for each computed name, and one for each missing module, at a call that needs it if there is any.
    fn warnings(&self, mut unresolved: Vec<(Vec<u8>, Require)>) -> Vec<String> {
        unresolved.sort_by_key(|(_, require)| require.is_protected);
        let mut settled = self.provided.clone();
        let mut warnings = Vec::new();
        for (file, Require { module, line, is_protected }) in unresolved {
            let problem = match module {
                None => "the module's name is computed; name what it can be with --include".into(),
                Some(name) if !settled.insert(name.clone()) => continue,
                Some(name) => match self.c_library(&name) {
                    Some(library) => {
                        format!("'{}' is a C module, and is not bundled: {}", shown(&name), shown(&library))
                    }
                    None if is_protected => format!("optional module '{}' not found", shown(&name)),
                    None => format!("module '{}' not found", shown(&name)),
                },
            };
            let warning = format!("{}:{line}: {problem}", shown(&file));
            // One file can be two modules, as `a/init.lua` is.
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        warnings
    }
}
