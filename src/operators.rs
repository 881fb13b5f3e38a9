//! Lua's operations on values of any type.

use crate::{LuaString, Result, State, Table, Value};

impl State {
    /// What Lua's `tostring` gives. It may call `__tostring`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.tostring(&perilune::Value::Number(1e100))?.to_str(&lua)?, "1e+100");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn tostring(&mut self, value: &Value) -> Result<LuaString> {
        let raw = value.to_raw(self)?;
        self.running_code(|lua| {
            lua.collect_if_due()?;
            let text = lua.operate([], |vm| Ok(vm.to_display_string(raw)?.into()))?;
            lua.convert(text)
        })
    }

    /// The metatable of any value, whatever its `__metatable` field says.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let text = lua.load("'moon'").eval()?;
    /// assert!(lua.metatable_of(&text)?.is_some());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn metatable_of(&mut self, value: &Value) -> Result<Option<Table>> {
        self.convert(self.vm.metatable_of(value.to_raw(self)?).into())
    }

    /// What Lua's `==` gives. It may call `__eq`.
    ///
    /// ```
    /// # use perilune::Value;
    /// # let mut lua = perilune::Lua::new()?;
    /// assert!(lua.equals(&Value::Integer(1), &Value::Number(1.0))?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn equals(&mut self, left: &Value, right: &Value) -> Result<bool> {
        let (left, right) = (left.to_raw(self)?, right.to_raw(self)?);
        Ok(self.operate([], |vm| Ok(vm.equals(left, right)?.into()))?.is_truthy())
    }
}
