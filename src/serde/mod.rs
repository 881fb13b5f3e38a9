//! Lua values to and from Rust types, through serde.

mod allowance;
mod de;
mod fault;
mod marks;
mod options;
mod reader;
mod ser;
mod serializable;

pub use options::{Fallback, SerdeOptions};

use crate::{Error, ErrorKind, Result, State, Value};
use reader::Reader;
use serde::Serialize;
use serde::de::{DeserializeOwned, DeserializeSeed};
use std::fmt::Display;
use std::marker::PhantomData;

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
        self.to_value_with(value, SerdeOptions::new())
    }

    /// As [`State::to_value`], with options.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let readings = vec![Some(1.5), None, None];
    /// let value = lua.to_value_with(&readings, perilune::SerdeOptions::lossless())?;
    /// assert_eq!(lua.from_value::<Vec<Option<f64>>>(value)?, readings);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn to_value_with(
        &mut self,
        value: &(impl Serialize + ?Sized),
        options: SerdeOptions,
    ) -> Result<Value> {
        self.giving(|lua| {
            serializable::without_loan(|| value.serialize(ser::Serializer { lua, options, depth: 0 }))
        })
    }

    /// Converts a Lua value, in the forms of [`State::to_value`]. It reads tables raw, so no Lua
    /// code runs, and an error names the path to the field at fault.
    ///
    /// Where the Rust type accepts anything, a table is a sequence if its keys are exactly 1 to n,
    /// for n of 1 or more, or if it is marked as one. Tables may nest 128 deep, and parts that
    /// are shared may be repeated up to 16 times the state's size plus 16 MB. The state's limits apply
    /// too, as to any conversion. It understands all that any [`SerdeOptions`] can have written.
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
        self.from_value_with(value, SerdeOptions::new())
    }

    /// As [`State::from_value`], with options.
    ///
    /// ```
    /// use perilune::{Fallback, SerdeOptions};
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let value = lua.load("{width = 80, on_resize = print}").eval()?;
    /// let data: serde_json::Value = lua.from_value_with(value, SerdeOptions::new().unsupported(Fallback::Skip))?;
    /// assert_eq!(data, serde_json::json!({"width": 80}));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn from_value_with<T: DeserializeOwned>(&self, value: Value, options: SerdeOptions) -> Result<T> {
        self.from_value_seed(value, options, PhantomData)
    }

    /// As [`State::from_value_with`], for a seed, which is given the deserializer itself.
    ///
    /// ```
    /// struct Update<'a>(&'a mut Vec<u16>);
    ///
    /// impl<'de> serde::de::DeserializeSeed<'de> for Update<'_> {
    ///     type Value = ();
    ///
    ///     fn deserialize<D: serde::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
    ///         serde::Deserialize::deserialize(deserializer).map(|more: Vec<u16>| self.0.extend(more))
    ///     }
    /// }
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut ports = vec![80];
    /// let more = lua.load("{443}").eval()?;
    /// lua.from_value_seed(more, Default::default(), Update(&mut ports))?;
    /// assert_eq!(ports, [80, 443]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn from_value_seed<'de, S: DeserializeSeed<'de>>(
        &self,
        value: Value,
        options: SerdeOptions,
        seed: S,
    ) -> Result<S::Value> {
        let result = Reader::read(self, &value, options, |node| seed.deserialize(node))?;
        result.map_err(|fault| Error::with_text(ErrorKind::Conversion, fault))
    }

    /// `value` for any serializer, with the state at hand for each [`Value`], [`Table`](crate::Table) or
    /// [`LuaString`](crate::LuaString) in it. These are read as by [`State::from_value`].
    ///
    /// ```
    /// #[derive(serde::Serialize)]
    /// struct Event {
    ///     id: u32,
    ///     data: perilune::Value,
    /// }
    /// # let mut lua = perilune::Lua::new()?;
    /// let event = Event { id: 7, data: lua.load("{'a', 'b'}").eval()? };
    /// assert_eq!(serde_json::to_string(&lua.serializable(&event)).unwrap(), r#"{"id":7,"data":["a","b"]}"#);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn serializable<'a, T: Serialize + ?Sized>(&'a self, value: &'a T) -> impl Serialize + use<'a, T> {
        self.serializable_with(value, SerdeOptions::new())
    }

    /// As [`State::serializable`], with options.
    ///
    /// ```
    /// # use perilune::{Fallback, SerdeOptions};
    /// # let mut lua = perilune::Lua::new()?;
    /// let table: perilune::Table = lua.load("{print}").eval()?;
    /// let lenient = lua.serializable_with(&table, SerdeOptions::new().unsupported(Fallback::Null));
    /// assert_eq!(serde_json::to_string(&lenient).unwrap(), "[null]");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn serializable_with<'a, T: Serialize + ?Sized>(
        &'a self,
        value: &'a T,
        options: SerdeOptions,
    ) -> impl Serialize + use<'a, T> {
        serializable::Serializable { lua: self, value, options }
    }
}

impl serde::ser::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Error::with_text(ErrorKind::Conversion, message)
    }
}
