//! Borrowed arguments, guards, the host's data, a call's own limits, environments and definitions.

use super::Driver;
use crate::model::{Item, Token};
use perilune::{ErrorKind, Function, Limits, Result, State, Stop, UserDataMut, UserDataRef, Value};

impl Driver<'_> {
    /// A bound function collects while it has references to its arguments and to the host's data.
    pub(super) fn borrow_arguments(&mut self) -> Result<()> {
        let (value, item) = self.any_value()?;
        let token = self.any_token();
        let number = token.number;
        let read = self.lua.bind(|lua: &mut State, token: &mut Token, text: Option<&[u8]>| {
            lua.with_app_data(|lua, calls: &mut usize| {
                *calls += 1;
                lua.collect_garbage()?;
                Ok((token.number, text.map(|text| lua.create_string(text)).transpose()?))
            })
        })?;
        let mut calls = 0usize;
        let result =
            self.lua.lend_app_data(&mut calls, |lua| read.call::<(usize, Value)>(lua, (token, value)));
        let expected = match item {
            Item::Nil | Item::Text(_) => item,
            Item::Integer(integer) => Item::Text(integer.to_string().into()),
            Item::Half(integer) => Item::Text(format!("{integer}.5").into()),
            _ => {
                assert_eq!((result.unwrap_err().kind(), calls), (ErrorKind::Conversion, 0));
                return Ok(());
            }
        };
        let (seen, text) = result?;
        assert_eq!((seen, calls), (number, 1));
        self.hold(text, expected)
    }

    /// Holds a guard of a token across a collection.
    pub(super) fn guard_token(&mut self) -> Result<()> {
        let Some((token, number)) = self.pick_token() else { return Ok(()) };
        let is_exclusive = self.choose();
        let lua = &mut self.lua;
        let exclusive: Option<UserDataMut<Token>> = lua.repack(Some(&token).filter(|_| is_exclusive))?;
        let shared: Result<UserDataRef<Token>> = lua.repack(&token);
        lua.collect_garbage()?;
        assert_eq!(token.get::<usize>(lua, "number").is_err(), is_exclusive);
        assert_eq!(shared.is_err(), is_exclusive);
        assert!(token.take::<Token>(lua).is_err() && lua.repack::<UserDataMut<Token>>(&token).is_err());
        assert_eq!(exclusive.as_deref().or(shared.as_deref().ok()).map(|token| token.number), Some(number));
        Ok(())
    }

    /// A limit of its own stops an inner call, and leaves the outer one running.
    pub(super) fn hit_own_limit(&mut self) -> Result<()> {
        let amount = usize::from(self.choose::<u8>());
        let (name, limits, stop) = match self.choose() {
            true => ("spin", Limits::new().steps(amount as u64), Stop::Steps),
            false => ("hoard", Limits::new().memory(amount << 7), Stop::Memory),
        };
        let runaway = self.helper(name)?;
        let limited = self.lua.bind(move |lua: &mut State, runaway: Function| {
            let kind = lua.with_limits(limits, |lua| runaway.call::<()>(lua, ())).0.unwrap_err().kind();
            // Memory may run out before Lua has been entered.
            kind == ErrorKind::Stopped(stop) || (stop == Stop::Memory && kind == ErrorKind::Memory)
        })?;
        assert_eq!(self.routed(limited, vec![Value::Function(runaway)]).0?.0, [Value::Boolean(true)]);
        Ok(())
    }

    /// Offers a table to a tenant, who cannot change it, and writes the definitions that have it.
    pub(super) fn share_table(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let lua = &mut self.lua;
        lua.set_global("shared", table)?;
        let environment = lua.create_environment()?;
        let definitions = lua.definitions();
        lua.set_global("shared", Value::Nil)?;
        let script = "local count = 0
            for key, value in pairs(shared) do
              count = count + 1
              assert(not pcall(function() shared[key] = nil end))
              assert(type(value) ~= 'table' or not pcall(function() value.x = 1 end))
            end
            return count";
        let count: usize = lua.load(script).set_environment(&environment).call(())?;
        assert_eq!(count, self.model.tables[number].len() + 1);
        match definitions {
            Ok(text) => self.lua.load(text).into_function().map(drop),
            Err(error) if error.kind() == ErrorKind::Configuration => Ok(()),
            Err(error) => Err(error),
        }
    }
}
