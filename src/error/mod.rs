//! Errors.

mod chain;
mod place;

#[cfg(feature = "serde")]
pub(crate) use place::{path_step, shortened};

use crate::Value;
use perilune_vm::gc::OutOfMemory;
use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, LazyLock};

/// The result of most operations.
///
/// ```
/// fn double(lua: &mut perilune::State, n: i64) -> perilune::Result<i64> {
///     lua.load("return 2 * ...").call(n)
/// }
/// # assert_eq!(double(&mut perilune::Lua::new().unwrap(), 4).unwrap(), 8);
/// ```
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error from Lua or from the host.
///
/// It stays the same error however often it passes from Lua to Rust and back. `{}` shows the
/// message, and `{:#}` adds the traceback.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let error = lua.load("error('no fuel')").set_name("=ship").exec().unwrap_err();
/// assert_eq!(error.to_string(), "ship:1: no fuel");
/// assert!(format!("{error:#}").contains("ship:1: in main chunk"));
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone)]
pub struct Error(pub(crate) Arc<Details>);

#[derive(Clone)]
pub(crate) struct Details {
    pub kind: ErrorKind,
    pub message: Cow<'static, [u8]>,
    pub value: Option<Value>,
    pub traceback: Option<Arc<str>>,
    pub cause: Option<Arc<dyn std::error::Error + Send + Sync>>,
    place: Option<place::Place>,
}

/// What went wrong.
///
/// ```
/// # use perilune::ErrorKind;
/// # let mut lua = perilune::Lua::new()?;
/// assert_eq!(lua.load("x = = 1").exec().unwrap_err().kind(), ErrorKind::Syntax);
/// assert_eq!(lua.load("{}").eval::<i64>().unwrap_err().kind(), ErrorKind::Conversion);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Lua code failed, or the host made [`Error::runtime`].
    Runtime,
    /// A chunk is malformed.
    Syntax,
    /// A chunk's file could not be read.
    File,
    /// There was no memory, from the system or, outside Lua code, under the limit.
    Memory,
    /// A value does not have the type or range that Rust asked for.
    Conversion,
    /// A userdata or function is in use, or has been taken or outlived its scope.
    Borrow,
    /// A handle was used with a state other than its own.
    WrongState,
    /// The host's own error; see [`Error::external`].
    External,
    /// A setting or environment variable has a value that cannot be used.
    Configuration,
    /// A limit or an interrupt ended the call.
    Stopped(Stop),
}

/// Why a call was stopped. Lua code cannot catch a stop.
///
/// ```
/// use perilune::{ErrorKind, Lua, Stop};
///
/// let mut lua = Lua::builder().step_limit(1000).build()?;
/// let error = lua.load("while true do pcall(error) end").exec().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Steps));
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[non_exhaustive]
pub enum Stop {
    /// The step limit.
    Steps,
    /// The time limit.
    Time,
    /// The memory limit.
    Memory,
    /// [`InterruptHandle::interrupt`](crate::InterruptHandle::interrupt).
    Interrupt,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, [u8]>>) -> Self {
        Self(Arc::new(Details {
            kind,
            message: message.into(),
            value: None,
            traceback: None,
            cause: None,
            place: None,
        }))
    }

    #[cold]
    pub(crate) fn with_text(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self::new(kind, message.to_string().into_bytes())
    }

    #[cold]
    pub(crate) fn wrong_state() -> Self {
        Self::with_text(ErrorKind::WrongState, "the value belongs to another Lua state")
    }

    /// Made once, since there may be no memory for another.
    pub(crate) fn out_of_memory() -> Self {
        static ERROR: LazyLock<Error> = LazyLock::new(|| Error::new(ErrorKind::Memory, b"not enough memory"));
        ERROR.clone()
    }

    pub(crate) fn stopped(stop: Stop) -> Self {
        let message = match stop {
            Stop::Steps => "step limit exceeded",
            Stop::Time => "time limit exceeded",
            Stop::Memory => "memory limit exceeded",
            Stop::Interrupt => "interrupted by the host",
        };
        Self::new(ErrorKind::Stopped(stop), message.as_bytes())
    }

    pub(crate) fn changed(mut self, change: impl FnOnce(&mut Details)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// An error that Lua sees as a string, with the caller's position, as from its own libraries.
    ///
    /// ```
    /// # use perilune::Error;
    /// # let mut lua = perilune::Lua::new()?;
    /// let jump = lua.create_function(|_, ()| Err::<(), _>(Error::runtime("too high")))?;
    /// lua.set_global("jump", jump)?;
    /// let error = lua.load("jump()").set_name("=game").exec().unwrap_err();
    /// assert_eq!(error.to_string(), "game:1: too high");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn runtime(message: impl fmt::Display) -> Self {
        Self::with_text(ErrorKind::Runtime, message)
    }

    /// The error for a value that is not what a [`FromLua`](crate::FromLua) type expects.
    ///
    /// ```
    /// # use perilune::{Error, Value};
    /// assert_eq!(Error::conversion("colour", &Value::Nil).to_string(), "colour expected, got nil");
    /// ```
    pub fn conversion(expected: &str, found: &Value) -> Self {
        Self::mismatch(expected, found.type_name())
    }

    #[cold]
    pub(crate) fn mismatch(expected: &str, found: &str) -> Self {
        Self::with_text(ErrorKind::Conversion, format_args!("{expected} expected, got {found}"))
    }

    /// Wraps the host's own error. Lua sees a userdata, which `tostring` and `..` turn into the
    /// message, and [`Error::downcast_ref`] finds the error again.
    ///
    /// ```
    /// # use perilune::Error;
    /// # let mut lua = perilune::Lua::new()?;
    /// let parse = lua.create_function(|_, text: String| text.parse::<i64>().map_err(Error::external))?;
    /// let error = lua.load("error(select(2, pcall(..., 'x')))").call::<()>(parse).unwrap_err();
    /// assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn external(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        match error.into().downcast::<Self>() {
            Ok(own) => *own,
            Err(cause) => Self::with_text(ErrorKind::External, &cause)
                .changed(|details| details.cause = Some(cause.into())),
        }
    }

    /// An error that Lua sees as exactly `value`, like `error(value, 0)`.
    ///
    /// ```
    /// # use perilune::{Error, Value};
    /// # let mut lua = perilune::Lua::new()?;
    /// let fail = lua.create_function(|_, ()| Err::<(), _>(Error::from_value(Value::Integer(404))))?;
    /// assert_eq!(lua.load("return pcall(...)").call::<(bool, i64)>(fail)?, (false, 404));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn from_value(value: Value) -> Self {
        Self::runtime(format_args!("(error object is a {} value)", value.type_name()))
            .changed(|details| details.value = Some(value))
    }

    /// What went wrong.
    ///
    /// ```
    /// # use perilune::{Error, ErrorKind};
    /// assert_eq!(Error::runtime("no").kind(), ErrorKind::Runtime);
    /// ```
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The message, which need not be UTF-8. For a value that is not a string, it is what
    /// `__tostring` gave, or a description.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.load(r"error('\xff', 0)").exec().unwrap_err().message(), b"\xff");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn message(&self) -> &[u8] {
        &self.0.message
    }

    /// The value that Lua raised, if the error has been through Lua.
    ///
    /// ```
    /// # use perilune::Value;
    /// # let mut lua = perilune::Lua::new()?;
    /// let error = lua.load("error({code = 7})").exec().unwrap_err();
    /// let Some(Value::Table(table)) = error.value() else { panic!() };
    /// assert_eq!(table.get::<i64>(&mut lua, "code")?, 7);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn value(&self) -> Option<&Value> {
        self.0.value.as_ref()
    }

    /// The Lua calls that were in progress where the error began.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let error = lua.load("function land() error() end land()").exec().unwrap_err();
    /// assert!(error.traceback().unwrap().contains("in function 'land'"));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn traceback(&self) -> Option<&str> {
        self.0.traceback.as_deref()
    }

    /// The host's own error, if this wraps an `E`.
    ///
    /// ```
    /// let error = perilune::Error::external(std::fmt::Error);
    /// assert_eq!(error.downcast_ref(), Some(&std::fmt::Error));
    /// ```
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.0.cause.as_deref()?.downcast_ref().or_else(|| self.downcast_anyhow())
    }

    /// Whether this is a syntax error that more input could mend, as a REPL needs to know.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert!(lua.load("if ready then").exec().unwrap_err().is_incomplete_input());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn is_incomplete_input(&self) -> bool {
        self.kind() == ErrorKind::Syntax && self.message().ends_with(b"<eof>")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(self.message()))?;
        match self.traceback() {
            Some(traceback) if f.alternate() => write!(f, "\n{traceback}"),
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self:#}", self.kind())
    }
}

impl std::error::Error for Error {
    /// The message is the wrapped error's own, so the chain goes on with that error's source.
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.cause.as_deref()?.source()
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::external(error)
    }
}

impl From<OutOfMemory> for Error {
    #[cold]
    fn from(_: OutOfMemory) -> Self {
        Error::out_of_memory()
    }
}
