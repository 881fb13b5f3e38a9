//! The types of values as the Lua language server knows them, for a definitions file.

use crate::{Result, State, Table};

/// A type in a [definitions file](State::definitions). Conversions tell theirs, in
/// [`FromLua::accepted_type`](crate::FromLua::accepted_type) and
/// [`IntoLua::produced_type`](crate::IntoLua::produced_type).
///
/// ```
/// use perilune::{FromLua, LuaType, Result, State, Value};
///
/// struct Seconds(f64);
///
/// impl FromLua for Seconds {
///     fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
///         f64::from_lua(value, lua).map(Self)
///     }
///
///     fn accepted_type() -> LuaType {
///         LuaType::NUMBER
///     }
/// }
/// let mut lua = perilune::Lua::builder().record_definitions().build()?;
/// let wait = lua.bind(|_: Seconds| ())?;
/// lua.set_global("wait", wait)?;
/// assert!(lua.definitions()?.contains("---@param arg1 number"));
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LuaType(pub(crate) Shape);

#[derive(Clone, Debug)]
pub(crate) enum Shape {
    Basic(&'static str),
    Literal(String),
    List(Box<LuaType>),
    Map(Box<[LuaType; 2]>),
    Tuple(Vec<LuaType>),
    Union(Vec<LuaType>),
    Record(Vec<Field>),
    Named(Named),
    /// Gives the metatable of a userdata type, if that is known or can be registered.
    UserData(fn(&mut State) -> Result<Option<Table>>),
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: String,
    pub value: LuaType,
    pub text: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Named {
    /// The Rust type's full name, which tells it from others of the same name.
    pub key: &'static str,
    pub name: String,
    pub text: String,
    /// It is called only once the name is known, so that a type can contain itself.
    pub define: fn() -> LuaType,
}

macro_rules! basic_types {
    ($($constant:ident $name:literal,)*) => {$(
        #[doc = concat!("`", $name, "`.")]
        ///
        /// ```
        #[doc = concat!("let list = perilune::LuaType::list(perilune::LuaType::", stringify!($constant), ");")]
        /// ```
        pub const $constant: Self = Self(Shape::Basic($name));
    )*};
}

impl LuaType {
    basic_types! {
        ANY "any", NIL "nil", BOOLEAN "boolean", INTEGER "integer", NUMBER "number", STRING "string",
        TABLE "table", FUNCTION "function", THREAD "thread", USERDATA "userdata",
    }

    /// One string.
    ///
    /// ```
    /// let north = perilune::LuaType::literal("north");
    /// ```
    pub fn literal(text: &str) -> Self {
        Self(Shape::Literal(text.into()))
    }

    /// A sequence.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// let names = LuaType::list(LuaType::STRING);
    /// ```
    pub fn list(element: Self) -> Self {
        Self(Shape::List(Box::new(element)))
    }

    /// A table with any number of such entries.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// let prices = LuaType::map(LuaType::STRING, LuaType::NUMBER);
    /// ```
    pub fn map(key: Self, value: Self) -> Self {
        Self(Shape::Map(Box::new([key, value])))
    }

    /// A sequence with a type for each place.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// let address = LuaType::tuple([LuaType::STRING, LuaType::INTEGER]);
    /// ```
    pub fn tuple(elements: impl IntoIterator<Item = Self>) -> Self {
        Self(Shape::Tuple(Vec::from_iter(elements)))
    }

    /// Any of these. With [`LuaType::NIL`] among them, an argument or a field can be left out.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// let size = LuaType::union([LuaType::INTEGER, LuaType::literal("auto"), LuaType::NIL]);
    /// ```
    pub fn union(choices: impl IntoIterator<Item = Self>) -> Self {
        let flattened = choices.into_iter().flat_map(|choice| match choice.0 {
            Shape::Union(inner) => inner,
            _ => vec![choice],
        });
        Self(Shape::Union(flattened.collect()))
    }

    /// A table with these fields, each of which has a name, a type and a description.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// let point = LuaType::record([("x", LuaType::NUMBER, "From the left."), ("y", LuaType::NUMBER, "")]);
    /// ```
    pub fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Self, &'a str)>) -> Self {
        let fields = fields.into_iter().map(|(name, value, text)| Field {
            name: name.into(),
            value,
            text: text.into(),
        });
        Self(Shape::Record(fields.collect()))
    }

    /// What `define` gives, declared once under a name and with a description, for the Rust type `T`. Only
    /// such a type can contain itself.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// struct Tree(Vec<Tree>);
    ///
    /// fn tree() -> LuaType {
    ///     LuaType::named::<Tree>("Tree", "A list of trees.", || LuaType::list(tree()))
    /// }
    /// let forest = LuaType::list(tree());
    /// ```
    pub fn named<T: ?Sized>(name: &str, description: &str, define: fn() -> Self) -> Self {
        let key = std::any::type_name::<T>();
        Self(Shape::Named(Named { key, name: name.into(), text: description.into(), define }))
    }

    /// Whether `nil` is plainly one of its values.
    pub(crate) fn is_optional(&self) -> bool {
        match &self.0 {
            Shape::Basic(name) => matches!(*name, "nil" | "any"),
            Shape::Union(choices) => choices.iter().any(Self::is_optional),
            _ => false,
        }
    }
}

/// The types of a function's parameters or results.
#[derive(Clone, Debug, Default)]
pub struct TypeList {
    pub(crate) fixed: Vec<LuaType>,
    /// The type of any further values.
    pub(crate) rest: Option<LuaType>,
}

/// What is known of one of the host's functions.
#[derive(Clone, Debug, Default)]
pub struct Signature {
    pub(crate) parameters: TypeList,
    pub(crate) results: TypeList,
    pub(crate) description: Description,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Description {
    pub text: String,
    /// The names of the parameters, after the receiver of a method.
    pub parameters: Vec<String>,
}

impl Description {
    pub fn new(text: &str, parameters: &[&str]) -> Self {
        Self { text: text.into(), parameters: parameters.iter().map(|&name| name.into()).collect() }
    }
}

/// What is known of a userdata type. The functions in its tables have signatures.
#[derive(Clone)]
pub(crate) struct Class {
    pub name: String,
    pub text: String,
    pub metatable: Table,
    /// The methods, values and getters.
    pub readable: Table,
    /// The setters.
    pub writable: Table,
}
