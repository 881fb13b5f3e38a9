//! Tables of globals that keep the scripts in one state apart.
//!
//! They are made by Lua code, so that the JIT can inline what they put in the way of a script.

use crate::{Error, ErrorKind, Function, Result, State, Table};

const SOURCE: &str = include_str!("environment.lua");

/// The basic functions that an environment cannot do without.
const NEEDED: [&str; 9] =
    ["error", "getmetatable", "next", "pairs", "rawget", "select", "setmetatable", "tostring", "type"];

/// The function that [`SOURCE`] has given.
#[derive(Default)]
struct Maker(Option<Function>);

impl State {
    /// A table of globals for one tenant, for [`Chunk::set_environment`](crate::Chunk::set_environment).
    ///
    /// It starts with the state's globals as they are now, and the tenant can assign any of its own. But
    /// each table that it shares, such as a library or a module, is read-only at every depth. Its `load`,
    /// `require`, `getmetatable` and `_G` keep to that. It lacks `collectgarbage`, `debug`, `dofile`,
    /// `loadfile` and `package`, and cannot set a finalizer. Use it in a [sandbox](crate::Builder::sandbox).
    ///
    /// It fails if the state lacks the basic functions.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().sandbox().build()?;
    /// let (alice, bob) = (lua.create_environment()?, lua.create_environment()?);
    /// lua.load("secret = math.max(1, 2)").set_environment(&alice).exec()?;
    /// assert!(lua.load("secret == nil").set_environment(&bob).eval::<bool>()?);
    /// assert!(lua.load("math.max = nil").set_environment(&bob).exec().is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_environment(&mut self) -> Result<Table> {
        self.one_call(|lua| lua.environment_maker()?.call(lua, ()))
    }

    fn environment_maker(&mut self) -> Result<Function> {
        if let Some(maker) = &self.vm.extension::<Maker>().0 {
            return Ok(maker.clone());
        }
        let globals = self.globals()?;
        for name in NEEDED {
            if !globals.raw_get::<bool>(self, name)? {
                let why = format_args!("an environment needs the basic function '{name}'");
                return Err(Error::with_text(ErrorKind::Configuration, why));
            }
        }
        let maker: Function = self.load(SOURCE).set_name("=environment").call(globals)?;
        Ok(self.vm.extension::<Maker>().0.insert(maker).clone())
    }
}
