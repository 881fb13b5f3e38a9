//! What the code of the derive macros calls. It is not a stable interface.

use crate::{Error, ErrorKind, FromLua, IntoLua, LuaType, Result, State, Table, UserDataMembers, Value};

/// The variant of an enum that a Lua value stands for.
pub struct Variant {
    /// Its place among the names.
    pub index: usize,
    name: Value,
    data: Value,
}

impl Variant {
    /// Reads a name, or a table with a name as its only key.
    pub fn read(value: Value, lua: &mut State, names: &[&str]) -> Result<Self> {
        let (name, data) = match value {
            Value::Table(table) => only_entry(lua, &table)?,
            other => (other, Value::Nil),
        };
        let Value::String(text) = &name else { return Err(Error::conversion(&choices(names), &name)) };
        let bytes = text.as_bytes(lua)?;
        match names.iter().position(|name| name.as_bytes() == bytes) {
            Some(index) => Ok(Self { index, name, data }),
            None => Err(Error::mismatch(
                &choices(names),
                &format!("'{}'", bytes[..bytes.len().min(80)].escape_ascii()),
            )),
        }
    }

    /// Has `convert` convert the data, and names the variant in its error.
    pub fn convert<T>(
        self,
        lua: &mut State,
        convert: impl FnOnce(Value, &mut State) -> Result<T>,
    ) -> Result<T> {
        let name = self.name.to_raw(lua)?;
        convert(self.data, lua).map_err(|error| error.under(name))
    }

    /// The type of a variant that has data.
    pub fn lua_type(name: &str, data: LuaType) -> LuaType {
        let alone = data.is_optional().then(|| LuaType::literal(name));
        LuaType::union([LuaType::record([(name, data, "")])].into_iter().chain(alone))
    }

    /// The Lua value for the variant that has this name and data.
    pub fn write(lua: &mut State, name: &str, data: Value) -> Result<Value> {
        // A table cannot hold nil, so the name stands alone.
        if data.is_nil() {
            name.into_lua(lua)
        } else {
            lua.create_table_from([(name, data)]).map(Value::Table)
        }
    }
}

fn only_entry(lua: &mut State, table: &Table) -> Result<(Value, Value)> {
    let mut entries = table.pairs(lua);
    match (entries.next(), entries.next()) {
        (Some(entry), None) => entry,
        _ => Err(Error::with_text(ErrorKind::Conversion, "a variant's table must have exactly one key")),
    }
}

fn choices(names: &[&str]) -> String {
    let quoted: Vec<_> = names.iter().map(|name| format!("'{name}'")).collect();
    match quoted.split_last() {
        Some((last, [_, ..])) => format!("{} or {last}", quoted[..quoted.len() - 1].join(", ")),
        _ => quoted.concat(),
    }
}

/// The conversion of a type that has been declared to be a userdata.
pub fn clone_userdata<T: Clone + 'static>(value: Value, lua: &mut State) -> Result<T> {
    match value {
        Value::UserData(userdata) => userdata.borrow::<T>(lua).cloned(),
        other => Err(Error::conversion(crate::userdata::short_name::<T>(), &other)),
    }
}

/// Converts the one field of a newtype, as part of the conversion that is in progress.
pub fn convert<T: FromLua>(value: Value, lua: &mut State) -> Result<T> {
    lua.convert(value.to_raw(lua)?)
}

/// Marks the types whose `register` adds the members of a `#[methods]` block.
#[diagnostic::on_unimplemented(message = "`#[methods]` needs `#[derive(UserData)]` on `{Self}`")]
pub trait DerivesUserData {}

/// Stands in for the function that a `#[methods]` block defines, which takes precedence.
pub trait NoMethods: Sized {
    /// Adds nothing.
    fn __perilune_methods(_: &mut UserDataMembers<Self>) {}
}

impl<T> NoMethods for T {}

/// Chooses how a method's error is converted: by `From` where there is one, and else as an external error.
/// For `(&error).way()`, the compiler tries the traits in that order.
pub mod errors {
    use crate::Error;

    /// The way of `From`.
    pub struct Converted;
    /// The way of [`Error::external`].
    pub struct External;

    /// The first choice.
    pub trait ByFrom {
        /// The way to convert it.
        fn way(&self) -> Converted {
            Converted
        }
    }

    /// The second choice.
    pub trait AsExternal {
        /// The way to convert it.
        fn way(&self) -> External {
            External
        }
    }

    impl<E: Into<Error>> ByFrom for E {}
    impl<E> AsExternal for &E {}

    impl Converted {
        /// Converts it.
        pub fn convert(self, error: impl Into<Error>) -> Error {
            error.into()
        }
    }

    impl External {
        /// Converts it.
        pub fn convert(self, error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
            Error::external(error)
        }
    }
}
