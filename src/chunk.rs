//! Loading code.

use crate::{Error, ErrorKind, FromLuaMulti, Function, IntoLuaMulti, Result, State, Table};
use perilune_stdlib::{ChunkFile, FileError};
use perilune_vm::bytecode;
use std::path::Path;

/// Code that is about to be loaded; see [`State::load`].
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let settings = lua.create_table()?;
/// lua.load("width = 80").set_name("@settings.lua").set_environment(&settings).exec()?;
/// assert_eq!(settings.get::<i64>(&mut lua, "width")?, 80);
/// # Ok::<(), perilune::Error>(())
/// ```
#[must_use = "a chunk does nothing until it is run or made a function"]
pub struct Chunk<'a> {
    lua: &'a mut State,
    code: Code<'a>,
}

/// What is to be compiled, and how.
struct Code<'a> {
    source: Source<'a>,
    name: Option<Vec<u8>>,
    environment: Option<Table>,
    allows_binary: bool,
}

enum Source<'a> {
    Bytes(Box<dyn AsRef<[u8]> + 'a>),
    /// A file, or standard input.
    File(Option<&'a Path>),
}

impl State {
    /// Prepares to load source text.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.load("greeting = 'hello'").exec()?;
    /// assert_eq!(lua.load("greeting:upper()").eval::<String>()?, "HELLO");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn load<'a>(&'a mut self, source: impl AsRef<[u8]> + 'a) -> Chunk<'a> {
        Chunk::new(self, Source::Bytes(Box::new(source)))
    }

    /// Prepares to load a file, as `loadfile` does: a byte order mark and a first line that starts
    /// with `#` are skipped. The host may do this in a sandbox too.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let error = lua.load_file("absent.lua").exec().unwrap_err();
    /// assert_eq!(error.kind(), perilune::ErrorKind::File);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn load_file<'a>(&'a mut self, path: &'a (impl AsRef<Path> + ?Sized)) -> Chunk<'a> {
        Chunk::new(self, Source::File(Some(path.as_ref())))
    }

    /// As [`State::load_file`], for what is left of standard input.
    #[doc(hidden)]
    pub fn load_stdin(&mut self) -> Chunk<'_> {
        Chunk::new(self, Source::File(None))
    }

    fn open_chunk<'a>(&mut self, path: Option<&'a Path>) -> Result<ChunkFile<'a>> {
        if path.is_some_and(|path| path.as_os_str().as_encoded_bytes().contains(&0)) {
            return Err(Error::with_text(ErrorKind::File, "a file's name cannot contain a zero byte"));
        }
        let open = |vm: &mut _| match path {
            Some(path) => ChunkFile::open_path(vm, path),
            None => ChunkFile::open(vm, None),
        };
        self.run_unprotected(open)?.map_err(file_error)
    }

    fn compile(
        &mut self,
        source: bytecode::Source<'_>,
        name: &[u8],
        allows_binary: bool,
    ) -> Result<Function> {
        let mode: &[u8] = if allows_binary { b"bt" } else { b"t" };
        self.collect_if_due()?;
        let closure = self.operate([], |vm| Ok(vm.load_retrying(source, name, mode)?.into()))?;
        self.convert(closure)
    }
}

impl<'a> Chunk<'a> {
    fn new(lua: &'a mut State, source: Source<'a>) -> Self {
        Self { lua, code: Code { source, name: None, environment: None, allows_binary: false } }
    }

    /// Names the chunk in messages. As in Lua, `@` comes before a file's name, and `=` before a
    /// name that is shown as it is. The default is the file's name or the text itself.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let error = lua.load("error('no')").set_name("@rules.lua").exec().unwrap_err();
    /// assert_eq!(error.to_string(), "rules.lua:1: no");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_name(mut self, name: impl AsRef<[u8]>) -> Self {
        self.code.name = Some(name.as_ref().to_vec());
        self
    }

    /// Gives the chunk its own table of globals.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let variables = lua.create_table_from([("x", 4)])?;
    /// assert_eq!(lua.load("x * x").set_environment(&variables).eval::<i64>()?, 16);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_environment(mut self, environment: &Table) -> Self {
        self.code.environment = Some(environment.clone());
        self
    }

    /// Accepts a binary chunk too. It is verified as it loads.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let chunk = lua.load("return 1").into_function()?.dump(&lua, false)?;
    /// assert!(lua.load(&chunk).exec().is_err());
    /// assert!(lua.load(&chunk).allow_binary().exec().is_ok());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn allow_binary(mut self) -> Self {
        self.code.allows_binary = true;
        self
    }

    /// Compiles the chunk without running it.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let double = lua.load("return 2 * ...").into_function()?;
    /// assert_eq!(double.call::<i64>(&mut lua, 21)?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn into_function(self) -> Result<Function> {
        self.lua.one_call(|lua| self.code.compile(lua, false))
    }

    /// Compiles the chunk as [`Chunk::eval`] does, without running it. The function can then be called as a task.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let sum = lua.load("1 + 2").into_expression()?;
    /// assert_eq!(sum.call::<i64>(&mut lua, ())?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn into_expression(self) -> Result<Function> {
        self.lua.one_call(|lua| self.code.compile(lua, true))
    }

    /// Runs the chunk.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.load("assert(1 + 1 == 2)").exec()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn exec(self) -> Result<()> {
        self.call(())
    }

    /// Runs the chunk with these arguments as `...`, and gives what it returns.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.load("return math.max(...)").call::<i64>((3, 9, 4))?, 9);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn call<R: FromLuaMulti>(self, arguments: impl IntoLuaMulti) -> Result<R> {
        self.lua.one_call(|lua| self.code.compile(lua, false)?.call(lua, arguments))
    }

    /// Evaluates the chunk as a list of expressions or, if it is not one, runs it as statements.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.load("1 + 2").eval::<i64>()?, 3);
    /// assert_eq!(lua.load("local x = 3; return x").eval::<i64>()?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn eval<R: FromLuaMulti>(self) -> Result<R> {
        self.lua.one_call(|lua| self.code.compile(lua, true)?.call(lua, ()))
    }
}

impl Code<'_> {
    fn compile(&self, lua: &mut State, tries_expression: bool) -> Result<Function> {
        let function = match &self.source {
            Source::Bytes(bytes) => {
                let text = (**bytes).as_ref();
                self.compile_source(lua, text.into(), text, tries_expression)?
            }
            Source::File(path) => {
                let file = lua.open_chunk(*path)?;
                let function = self.compile_source(lua, file.source(), &file.name(), tries_expression);
                file.check().map_err(file_error).and(function)?
            }
        };
        if let Some(environment) = &self.environment {
            let function = function.0.get(lua)?;
            let environment = environment.0.get(lua)?;
            lua.vm.set_upvalue(function, 1, environment);
        }
        Ok(function)
    }

    fn compile_source(
        &self,
        lua: &mut State,
        source: bytecode::Source<'_>,
        own_name: &[u8],
        tries_expression: bool,
    ) -> Result<Function> {
        let name = self.name.as_deref().unwrap_or(own_name);
        if tries_expression {
            let expression = bytecode::Source { start: &joined(b"return ", source.start)?, ..source };
            match lua.compile(expression, name, false) {
                Err(error) if error.kind() == ErrorKind::Syntax => {}
                result => return result,
            }
        }
        lua.compile(source, name, self.allows_binary)
    }
}

fn file_error(error: FileError) -> Error {
    match error {
        FileError::Access(message) => Error::new(ErrorKind::File, message),
        FileError::Load(_) => Error::out_of_memory(),
    }
}

fn joined(prefix: &[u8], text: &[u8]) -> Result<Vec<u8>> {
    let mut whole = Vec::new();
    whole.try_reserve_exact(prefix.len() + text.len()).map_err(|_| Error::out_of_memory())?;
    whole.extend_from_slice(prefix);
    whole.extend_from_slice(text);
    Ok(whole)
}

impl std::fmt::Debug for Chunk<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let name = self.code.name.as_deref().map(String::from_utf8_lossy);
        f.debug_struct("Chunk").field("name", &name).finish_non_exhaustive()
    }
}
