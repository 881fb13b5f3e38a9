//! The derive macros, with their documentation, whose examples need this crate.

/// Converts a table, a name or a userdata to a struct or an enum.
///
/// | Rust | Lua |
/// |---|---|
/// | a struct with named fields | a table with those keys, which may have others too |
/// | a struct with one unnamed field | what that field is |
/// | a struct with several | a sequence |
/// | a variant without data | its name |
/// | any other variant | a table with its name as the one key, and its data as a struct's |
///
/// | `#[lua(...)]` | On | Effect |
/// |---|---|---|
/// | `rename = "name"` | a type, a variant or a field | sets its name in Lua |
/// | `rename_all = "snake_case"` | a type or a variant | renames its variants or fields, in the cases that serde has |
/// | `default` | a field | `nil` gives `Default::default()` |
/// | `skip` | a field | it is not in Lua, and is the default in Rust |
/// | `userdata` | a type | the value is a clone of what a userdata holds |
///
/// It implements the trait for a `Box` of the type too. Doc comments go into a
/// [definitions file](crate::State::definitions).
///
/// ```
/// use perilune::FromLua;
///
/// #[derive(FromLua, PartialEq, Debug)]
/// #[lua(rename_all = "lowercase")]
/// enum Engine {
///     Sail,
///     Ion { thrust: f64 },
/// }
///
/// #[derive(FromLua, Debug)]
/// struct Ship {
///     engines: Vec<Engine>,
///     #[lua(default)]
///     crew: u8,
/// }
///
/// # let mut lua = perilune::Lua::new()?;
/// let ship: Ship = lua.load("{engines = {'sail', {ion = {thrust = 0.5}}}}").eval()?;
/// assert_eq!((ship.engines, ship.crew), (vec![Engine::Sail, Engine::Ion { thrust: 0.5 }], 0));
/// let error = lua.load("{engines = {{ion = {}}}}").eval::<Ship>().unwrap_err();
/// assert_eq!(error.to_string(), "field 'engines[1].ion.thrust': number expected, got nil");
/// # Ok::<(), perilune::Error>(())
/// ```
///
pub use perilune_derive::FromLua;

/// Converts a struct or an enum to a table or a name, in the forms and with the settings of
/// [`FromLua`](macro@FromLua).
///
/// ```
/// #[derive(perilune::IntoLua)]
/// #[lua(rename_all = "camelCase")]
/// struct Moon {
///     mean_radius: f64,
/// }
///
/// # let mut lua = perilune::Lua::new()?;
/// assert_eq!(lua.load("return (...).meanRadius").call::<f64>(Moon { mean_radius: 1821.6 })?, 1821.6);
/// # Ok::<(), perilune::Error>(())
/// ```
///
pub use perilune_derive::IntoLua;

/// Makes a userdata type of one that is not generic, with the members of its [`methods`] block.
///
/// A script can read a clone of each field that has `#[lua(get)]`, and assign each that has `#[lua(set)]`.
/// `rename` and `rename_all` are as for [`FromLua`](macro@FromLua).
///
/// ```
/// #[derive(perilune::UserData)]
/// struct Tank {
///     #[lua(get, set)]
///     fuel: u32,
///     serial: u64,
/// }
///
/// # let mut lua = perilune::Lua::new()?;
/// lua.set_global("tank", Tank { fuel: 5, serial: 1969 })?;
/// assert!(lua.load("tank.fuel = tank.fuel + 1 return tank.fuel == 6 and not tank.serial").eval::<bool>()?);
/// # Ok::<(), perilune::Error>(())
/// ```
///
pub use perilune_derive::UserData;

/// Makes members of the items in one `impl` block of a type that derives [`UserData`](macro@UserData).
///
/// | Item | In Lua |
/// |---|---|
/// | a function with `&self` or `&mut self` | a method |
/// | with `self` | a method that is given a clone; or with `#[lua(take)]` the value, which Lua then loses |
/// | `new` | the constructor of the [class](crate::State::class) |
/// | any other without a receiver, and a constant | a member of the class |
/// | a function whose name starts with two underscores | a metamethod |
/// | with `#[lua(getter)]` or `#[lua(setter)]` | a field, without a setter's `set_` |
/// | with `#[lua(rename = "name")]` | the same under that name |
/// | with `#[lua(skip)]` | nothing |
///
/// Parameters are as for a [`Callback`](crate::Callback). An `async fn` may take an `AsyncLua` first, and owns
/// its arguments. A function may return a reference, which is copied, and a `Result` with any error.
///
/// ```
/// #[derive(perilune::UserData)]
/// struct Tank {
///     fuel: u32,
/// }
///
/// #[perilune::methods]
/// impl Tank {
///     const CAPACITY: u32 = 100;
///
///     fn new(fuel: &str) -> Result<Self, std::num::ParseIntError> {
///         Ok(Self { fuel: fuel.parse()? })
///     }
///
///     fn pump(&mut self, to: &mut Tank) {
///         to.fuel += std::mem::take(&mut self.fuel);
///     }
///
///     #[lua(getter)]
///     fn room(&self) -> u32 {
///         Self::CAPACITY - self.fuel
///     }
/// }
///
/// # let mut lua = perilune::Lua::new()?;
/// let class = lua.class::<Tank>()?;
/// lua.set_global("Tank", class)?;
/// assert_eq!(lua.load("local t = Tank('5') Tank('7'):pump(t) return t.room").eval::<u32>()?, 88);
/// # Ok::<(), perilune::Error>(())
/// ```
///
pub use perilune_derive::methods;
