//! Definitions files, which tell the Lua language server about the host's API.
//!
//! A state that records keeps a signature for each function that the host makes, and the tables of each
//! userdata type. The file is written from what scripts can reach, so it cannot differ from the API.

mod classes;
mod text;
mod types;
mod values;

use crate::typing::{Class, Description, Signature};
use crate::{AnyUserData, Error, ErrorKind, Function, Result, State, Table, Value};
use std::collections::HashSet;

#[derive(Default)]
struct Record {
    /// By function, which it holds weakly. Each value is a userdata that holds a `Signature`.
    signatures: Option<Table>,
    classes: Vec<Class>,
    /// The paths of what the standard libraries have, which the server knows already.
    standard: HashSet<String>,
}

impl State {
    /// The text of a definitions file for the [Lua language server](https://luals.github.io): the globals
    /// that are not Lua's own, and the classes of all that they and the registered modules use.
    ///
    /// It fails unless the state was built to [record definitions](crate::Builder::record_definitions).
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().record_definitions().build()?;
    /// let greet = lua.bind(|name: &str| format!("hello, {name}"))?;
    /// greet.describe(&mut lua, "Says hello.", &["name"])?;
    /// lua.set_global("greet", greet)?;
    /// let expected = "--- Says hello.\n---@param name string\n---@return string\nfunction greet(name) end";
    /// assert!(lua.definitions()?.contains(expected));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn definitions(&mut self) -> Result<String> {
        Ok(self.write_definitions()?.globals)
    }

    /// The definitions file of a [registered module](State::register_module), which goes beside that of
    /// [`State::definitions`].
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().record_definitions().build()?;
    /// let module = lua.create_table_from([("version", 3)])?;
    /// lua.register_module("game", module)?;
    /// assert!(lua.module_definitions("game")?.starts_with("---@meta game\n"));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn module_definitions(&mut self, name: &str) -> Result<String> {
        let absent =
            || Error::with_text(ErrorKind::Configuration, format_args!("no module '{name}' is registered"));
        self.write_definitions()?.modules.remove(name).ok_or_else(absent)
    }

    fn write_definitions(&mut self) -> Result<values::Files> {
        if !self.host().records_definitions {
            return Err(Error::with_text(ErrorKind::Configuration, "the state does not record definitions"));
        }
        self.one_call(|lua| {
            // A type is registered when it is first met, which may be after a guard of it has been written.
            values::write(lua)?;
            values::write(lua)
        })
    }

    fn record(&mut self) -> &mut Record {
        self.vm.extension()
    }

    /// To be called once the standard libraries are open.
    pub(crate) fn start_recording(&mut self) -> Result<()> {
        let signatures = self.create_table()?;
        let weak_keys = self.create_table_from([("__mode", "k")])?;
        signatures.set_metatable(self, Some(&weak_keys))?;
        let mut standard = HashSet::new();
        let globals = self.globals()?;
        for (name, value) in values::fields(self, &globals)? {
            if let Value::Table(library) = value {
                standard.extend(
                    values::fields(self, &library)?.into_keys().map(|field| format!("{name}.{field}")),
                );
            }
            standard.insert(name);
        }
        *self.record() = Record { signatures: Some(signatures), classes: Vec::new(), standard };
        self.host_mut().records_definitions = true;
        Ok(())
    }

    /// Gives `function` back.
    #[inline]
    pub(crate) fn record_signature(
        &mut self,
        function: Function,
        signature: fn() -> Signature,
    ) -> Result<Function> {
        if self.host().records_definitions {
            self.keep_signature(&function, signature())?;
        }
        Ok(function)
    }

    pub(crate) fn record_description(&mut self, function: &Function, description: Description) -> Result<()> {
        let signature = self.signature_of(function)?.unwrap_or_else(values::any_signature);
        self.keep_signature(function, Signature { description, ..signature })
    }

    pub(crate) fn record_class(&mut self, class: Class) {
        if self.host().records_definitions {
            let classes = &mut self.record().classes;
            classes.retain(|known| known.metatable != class.metatable);
            classes.push(class);
        }
    }

    #[cold]
    fn keep_signature(&mut self, function: &Function, signature: Signature) -> Result<()> {
        let Some(signatures) = self.record().signatures.clone() else { return Ok(()) };
        let holder = self.new_holder(signature, 0)?;
        let holder: AnyUserData = self.convert(holder.into())?;
        signatures.raw_set(self, function, holder)
    }

    fn signature_of(&mut self, function: &Function) -> Result<Option<Signature>> {
        let function = function.0.get(self)?;
        let Some(signatures) = self.record().signatures.clone() else { return Ok(None) };
        let holder = self.vm.raw_get(signatures.raw(self)?, function).as_userdata();
        Ok(holder.and_then(|holder| holder.host_value::<Signature>()).cloned())
    }
}

impl Function {
    /// Describes the function and names its parameters, for a [definitions file](State::definitions). It
    /// does nothing in a state that does not record them.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().record_definitions().build()?;
    /// let hypot = lua.bind(f64::hypot)?;
    /// hypot.describe(&mut lua, "The length of a vector.", &["x", "y"])?;
    /// lua.set_global("hypot", hypot)?;
    /// assert!(lua.definitions()?.contains("function hypot(x, y) end"));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn describe(&self, lua: &mut State, text: &str, parameters: &[&str]) -> Result<()> {
        lua.record_description(self, Description::new(text, parameters))
    }
}
