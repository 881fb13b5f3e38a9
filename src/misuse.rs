//! Misuse that must not compile. Each example fails only for the reason given.
//!
//! A state cannot be shared between threads:
//!
//! ```compile_fail,E0277
//! let lua = perilune::Lua::new().unwrap();
//! std::thread::scope(|threads| drop(threads.spawn(|| lua.used_memory())));
//! ```
//!
//! A callback cannot hand its state to another thread:
//!
//! ```compile_fail,E0277
//! let mut lua = perilune::Lua::new().unwrap();
//! lua.create_function(|lua, ()| std::thread::scope(|t| t.spawn(|| lua.collect_garbage()).join().unwrap()));
//! ```
//!
//! Nor swap it for another:
//!
//! ```compile_fail,E0277
//! let mut lua = perilune::Lua::new().unwrap();
//! lua.create_function(|lua, ()| Ok(std::mem::swap(lua, &mut *perilune::Lua::new()?)));
//! ```
//!
//! Nor keep it:
//!
//! ```compile_fail,E0521
//! let (mut lua, mut kept) = (perilune::Lua::new().unwrap(), Vec::new());
//! lua.scope(|lua, _| Ok(kept.push(lua)));
//! ```
//!
//! A stored callback is `Send`:
//!
//! ```compile_fail,E0277
//! let (mut lua, shared) = (perilune::Lua::new().unwrap(), std::rc::Rc::new(1));
//! lua.create_function(move |_, ()| Ok(*shared));
//! ```
//!
//! So is a stored userdata:
//!
//! ```compile_fail,E0277
//! struct Shared(std::rc::Rc<u8>);
//! impl perilune::UserData for Shared {}
//! perilune::Lua::new().unwrap().create_userdata(Shared(1.into()));
//! ```
//!
//! A stored callback borrows nothing:
//!
//! ```compile_fail,E0373
//! let (mut lua, local) = (perilune::Lua::new().unwrap(), 1);
//! lua.create_function(|_, ()| Ok(local));
//! ```
//!
//! A scope lends only what outlives it:
//!
//! ```compile_fail,E0597
//! struct Tank(u8);
//! impl perilune::UserData for Tank {}
//! perilune::Lua::new().unwrap().scope(|lua, scope| {
//!     let tank = Tank(1);
//!     scope.create_userdata_ref(lua, &tank).map(drop)
//! });
//! ```
//!
//! What it has lent mutably cannot be used meanwhile:
//!
//! ```compile_fail,E0506
//! struct Tank(u8);
//! impl perilune::UserData for Tank {}
//! let mut tank = Tank(1);
//! perilune::Lua::new().unwrap().scope(|lua, scope| {
//!     scope.create_userdata_mut(lua, &mut tank)?;
//!     tank.0 = 2;
//!     Ok(())
//! });
//! ```
//!
//! A string's bytes do not outlive its state:
//!
//! ```compile_fail,E0505
//! let mut lua = perilune::Lua::new().unwrap();
//! let text = lua.create_string("moon").unwrap();
//! let bytes = text.as_bytes(&lua).unwrap();
//! drop(lua);
//! assert_eq!(bytes, b"moon");
//! ```
//!
//! No Lua code runs during an unchecked borrow:
//!
//! ```compile_fail,E0502
//! struct Tank(u8);
//! impl perilune::UserData for Tank {}
//! let mut lua = perilune::Lua::new().unwrap();
//! let userdata = lua.create_userdata(Tank(1)).unwrap();
//! let tank = userdata.borrow::<Tank>(&lua).unwrap();
//! lua.load("x = 1").exec().unwrap();
//! assert_eq!(tank.0, 1);
//! ```
//!
//! Unrooted values stay inside the crate:
//!
//! ```compile_fail,E0061
//! let mut lua = perilune::Lua::new().unwrap();
//! let unrooted = perilune::IntoLua::into_raw("moon", &mut lua);
//! ```
//!
//! Native code takes `unsafe`:
//!
//! ```compile_fail,E0133
//! perilune::Lua::builder().allow_c_modules();
//! ```
//!
//! A borrowed argument lasts only for its call:
//!
//! ```compile_fail
//! let mut lua = perilune::Lua::new().unwrap();
//! lua.bind(|text: &'static str| text.len());
//! ```
//!
//! ```compile_fail
//! struct Tank(u8);
//! impl perilune::UserData for Tank {}
//! perilune::Lua::new().unwrap().bind(|tank: &'static mut Tank| tank.0);
//! ```
//!
//! A shared guard needs a type that two threads can read, since the state may move away from it:
//!
//! ```compile_fail,E0277
//! let mut lua = perilune::Lua::new().unwrap();
//! lua.global::<perilune::UserDataRef<std::cell::Cell<u8>>>("cell");
//! ```
//!
//! The host's data does not outlive its loan:
//!
//! ```compile_fail
//! let mut lua = perilune::Lua::new().unwrap();
//! let kept = lua.lend_app_data(&mut 1u8, |lua| lua.app_data::<u8>());
//! ```

/// A future does not keep the state that it is lent:
///
/// ```compile_fail
/// let lua = perilune::Lua::new().unwrap().into_async();
/// let kept = lua.with(|lua| Ok(lua));
/// ```
#[cfg(feature = "async")]
mod futures {}

/// The macros refuse a setting that they do not know:
///
/// ```compile_fail
/// #[derive(perilune::FromLua)]
/// struct Ship {
///     #[lua(flatten)]
///     crew: u8,
/// }
/// ```
///
/// Two fields with one name:
///
/// ```compile_fail
/// #[derive(perilune::IntoLua)]
/// struct Ship {
///     crew: u8,
///     #[lua(rename = "crew")]
///     guests: u8,
/// }
/// ```
///
/// A field that has no conversion:
///
/// ```compile_fail,E0277
/// #[derive(perilune::FromLua)]
/// struct Ship {
///     launch: std::time::Instant,
/// }
/// ```
///
/// A default for a type that has none:
///
/// ```compile_fail,E0277
/// #[derive(perilune::FromLua)]
/// struct Ship {
///     #[lua(default)]
///     cargo: perilune::Table,
/// }
/// ```
///
/// A type that would be both a table and a userdata:
///
/// ```compile_fail,E0119
/// #[derive(perilune::IntoLua, perilune::UserData)]
/// struct Ship {
///     crew: u8,
/// }
/// ```
///
/// A getter of a field that cannot be cloned:
///
/// ```compile_fail,E0277
/// #[derive(perilune::UserData)]
/// struct Tank;
///
/// #[derive(perilune::UserData)]
/// struct Ship {
///     #[lua(get)]
///     tank: Tank,
/// }
/// ```
///
/// Methods that nothing would register:
///
/// ```compile_fail,E0277
/// struct Ship;
/// impl perilune::UserData for Ship {}
///
/// #[perilune::methods]
/// impl Ship {
///     fn land(&self) {}
/// }
/// ```
///
/// A method that a script could not call soundly:
///
/// ```compile_fail
/// #[derive(perilune::UserData)]
/// struct Ship;
///
/// #[perilune::methods]
/// impl Ship {
///     unsafe fn land(&self) {}
/// }
/// ```
///
/// A method that would keep its argument:
///
/// ```compile_fail
/// #[derive(perilune::UserData)]
/// struct Ship(&'static str);
///
/// #[perilune::methods]
/// impl Ship {
///     fn rename(&mut self, name: &'static str) {
///         self.0 = name;
///     }
/// }
/// ```
///
/// A method that takes by value what cannot be cloned, without `take`:
///
/// ```compile_fail,E0277
/// #[derive(perilune::UserData)]
/// struct Ship;
///
/// #[perilune::methods]
/// impl Ship {
///     fn scrap(self) {}
/// }
/// ```
#[cfg(feature = "derive")]
mod macros {}
