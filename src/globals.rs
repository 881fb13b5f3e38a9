//! Global variables, values that the host keeps by name, and the modules that `require` finds.

use crate::{Error, FromLua, Function, IntoLua, Result, State, Table};

/// The registry's name for the host's values, which are apart so that no name of theirs is a library's.
const NAMED_VALUES: &str = "_HOST_VALUES";

impl State {
    /// The table of global variables.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.load("width = 80").exec()?;
    /// let globals = lua.globals()?;
    /// assert_eq!(globals.get::<u32>(&mut lua, "width")?, 80);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn globals(&mut self) -> Result<Table> {
        self.convert(self.vm.globals())
    }

    /// The value of a global variable.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.global::<Option<i64>>("absent")?, None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn global<V: FromLua>(&mut self, name: &str) -> Result<V> {
        self.globals()?.get(self, name).map_err(Error::in_globals)
    }

    /// Sets a global variable.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_global("primes", vec![2, 3, 5])?;
    /// assert_eq!(lua.load("#primes").eval::<usize>()?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_global(&mut self, name: &str, value: impl IntoLua) -> Result<()> {
        self.globals()?.set(self, name, value)
    }

    /// Keeps a value under a name that no script can see, without the debug library. `nil` removes it.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let on = lua.bind(|lua: &mut perilune::State, event: &str, handler: perilune::Function| {
    ///     lua.set_named_value(event, handler)
    /// })?;
    /// lua.load("(...)('start', function() return 42 end)").call::<()>(on)?;
    /// assert_eq!(lua.named_value::<perilune::Function>("start")?.call::<i64>(&mut lua, ())?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_named_value(&mut self, name: &str, value: impl IntoLua) -> Result<()> {
        self.one_call(|lua| lua.registry_table(NAMED_VALUES)?.raw_set(lua, name, value))
    }

    /// The value that [`State::set_named_value`] has kept, or `nil`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.named_value::<Option<i64>>("absent")?, None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn named_value<V: FromLua>(&mut self, name: &str) -> Result<V> {
        self.one_call(|lua| lua.registry_table(NAMED_VALUES)?.raw_get(lua, name))
    }

    /// Makes `require(name)` give `module`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let module = lua.create_table_from([("version", 3)])?;
    /// lua.register_module("game", module)?;
    /// assert_eq!(lua.load("require('game').version").eval::<i64>()?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn register_module(&mut self, name: &str, module: impl IntoLua) -> Result<()> {
        self.one_call(|lua| lua.registry_table(perilune_stdlib::LOADED)?.raw_set(lua, name, module))
    }

    /// Makes the first `require(name)` call `loader`, and give its result.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let loader = lua.load("return {name = ...}").into_function()?;
    /// lua.preload_module("util", &loader)?;
    /// assert_eq!(lua.load("require('util').name").eval::<String>()?, "util");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn preload_module(&mut self, name: &str, loader: &Function) -> Result<()> {
        self.one_call(|lua| lua.registry_table(perilune_stdlib::PRELOAD)?.raw_set(lua, name, loader))
    }

    fn registry(&mut self) -> Result<Table> {
        self.convert(self.vm.registry.into())
    }

    pub(crate) fn registry_table(&mut self, name: &str) -> Result<Table> {
        let registry = self.registry()?;
        if let Some(table) = registry.raw_get(self, name)? {
            return Ok(table);
        }
        let table = self.create_table()?;
        registry.raw_set(self, name, &table)?;
        Ok(table)
    }
}
