//! Lua values to and from Rust types, through serde.

mod allowance;
mod de;
mod fault;
mod ser;

use crate::{Error, ErrorKind, Result, State, Value};
use serde::{Serialize, de::DeserializeOwned};
use std::fmt::Display;

/// The deepest nesting of tables, in either direction. It also ends cycles.
const MAX_DEPTH: u32 = 128;

fn too_deep() -> Error {
    Error::with_text(
        ErrorKind::Conversion,
        format_args!("tables nest more than {MAX_DEPTH} deep, or in a cycle"),
    )
}

impl State {
    /// Converts a Rust value.
    ///
    /// Structs, maps and sequences become tables; `None` and `()` become `nil`. A variant without
    /// data becomes its name, and any other a table with that name as its one key.
    ///
    /// ```
    /// #[derive(serde::Serialize)]
    /// struct Moon {
    ///     name: &'static str,
    ///     radius: f64,
    /// }
    /// # let mut lua = perilune::Lua::new()?;
    /// let moons = lua.to_value(&[Moon { name: "Io", radius: 1821.6 }])?;
    /// assert_eq!(lua.load("return (...)[1].name").call::<String>(moons)?, "Io");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn to_value(&mut self, value: &(impl Serialize + ?Sized)) -> Result<Value> {
        self.giving(|lua| value.serialize(ser::Serializer { lua, depth: 0 }))
    }

    /// Converts a Lua value, in the forms of [`State::to_value`]. It reads tables raw, so no Lua
    /// code runs, and an error names the path to the field at fault.
    ///
    /// Where the Rust type accepts anything, a table is a sequence if its keys are exactly 1 to n,
    /// for n of 1 or more. Tables may nest 128 deep, and parts that are shared may be repeated up
    /// to 16 times the state's size plus 16 MB. The state's limits apply too, as to any conversion.
    ///
    /// ```
    /// #[derive(serde::Deserialize, Debug)]
    /// struct Settings {
    ///     ports: Vec<u16>,
    /// }
    /// # let mut lua = perilune::Lua::new()?;
    /// let value = lua.load("{ports = {80, 'https'}}").eval()?;
    /// let error = lua.from_value::<Settings>(value).unwrap_err();
    /// assert_eq!(error.to_string(), "ports[2]: invalid type: string \"https\", expected u16");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn from_value<T: DeserializeOwned>(&self, value: Value) -> Result<T> {
        self.reading(|| de::deserialize(self, value.to_raw(self)?))
    }
}

impl serde::ser::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Error::with_text(ErrorKind::Conversion, message)
    }
}
