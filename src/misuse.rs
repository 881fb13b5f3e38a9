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
