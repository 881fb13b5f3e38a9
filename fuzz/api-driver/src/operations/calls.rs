//! Calls that pass values and errors along, borrow from a scope, or meet a limit or a hook.

use super::Driver;
use crate::model::{Item, Token, identify};
use perilune::{AnyUserData, ErrorKind, HookTriggers, MultiValue, Result, Stop, Value};

const STEP_LIMIT: u64 = 2000;

impl Driver<'_> {
    pub(super) fn relay(&mut self) -> Result<()> {
        let values = (0..self.below(40)).map(|_| self.any_value()).collect::<Result<Vec<_>>>()?;
        let (mut values, mut items): (Vec<Value>, Vec<Item>) = values.into_iter().unzip();
        values.push(Value::Boolean(true));
        items.push(Item::Boolean(true));
        let identity = self.lua.create_function(|_, values: MultiValue| Ok(values))?;
        let results = self.routed(identity, values).0?;
        assert_eq!(
            results.iter().map(|value| identify(&mut self.lua, value)).collect::<Result<Vec<_>>>()?,
            items
        );
        Ok(())
    }

    pub(super) fn raise(&mut self) -> Result<()> {
        let raise = self.helper("raise")?;
        let (value, item) = self.any_value()?;
        let (result, wraps) = self.routed(raise, vec![value]);
        let value = result.unwrap_err().value().unwrap().clone();
        if wraps && matches!(item, Item::Text(_)) { Ok(()) } else { self.hold(value, item) }
    }

    pub(super) fn lend(&mut self) -> Result<()> {
        let token = self.model.new_token();
        let mut calls = Box::new(0);
        let (userdata, function) = self.lua.scope(|lua, scope| {
            let userdata = scope.create_userdata_ref(lua, &token)?;
            let function = scope.create_function_mut(lua, |lua, lent: AnyUserData| {
                *calls += 1;
                lent.get::<usize>(lua, "number")
            })?;
            assert_eq!(function.call::<usize>(lua, &userdata)?, token.number);
            Ok((userdata, function))
        })?;
        assert_eq!(*calls, 1);
        drop((token, calls));
        assert_eq!(userdata.borrow::<Token>(&self.lua).err().unwrap().kind(), ErrorKind::Borrow);
        assert!(self.routed(function, vec![Value::UserData(userdata)]).0.is_err());
        Ok(())
    }

    /// Erases the stack slot of a token whose method is running.
    pub(super) fn tamper(&mut self) -> Result<()> {
        let erase = self.helper("erase")?;
        let token = self.any_token();
        assert!(erase.call::<bool>(&mut self.lua, token)?);
        Ok(())
    }

    pub(super) fn hit_limit(&mut self) -> Result<()> {
        let spin = self.helper("spin")?;
        let steps = u64::from(self.choose::<u16>()) % STEP_LIMIT;
        self.lua.collect_garbage()?;
        self.lua.set_step_limit(Some(steps))?;
        assert_eq!(self.routed(spin, Vec::new()).0.unwrap_err().kind(), ErrorKind::Stopped(Stop::Steps));
        self.lua.set_step_limit(None)
    }

    pub(super) fn switch_hook(&mut self) -> Result<()> {
        let triggers =
            HookTriggers::default().on_calls().on_returns().every_nth_instruction(self.below(50) as u32);
        match self.below(3) {
            0 => self.lua.set_hook(triggers, |lua, _| lua.create_table().map(drop)),
            _ => self.lua.remove_hook(),
        }
        Ok(())
    }
}
