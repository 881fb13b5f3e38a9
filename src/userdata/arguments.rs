//! References to userdata as the parameters of bound functions.

use super::{UserData, argument};
use crate::bind::{Argument, Borrowed};
use crate::typing::TypeList;
use crate::{LuaType, Result, State};

impl<T: UserData> Argument<Borrowed> for &T {
    type Lent<'a> = &'a T;

    #[inline(always)]
    fn lend<R>(
        lua: &mut State,
        position: usize,
        body: impl for<'a> FnOnce(&mut State, Self::Lent<'a>) -> Result<R>,
    ) -> Result<R> {
        let userdata = argument(lua, position)?;
        lua.lend(userdata, body)
    }

    fn describe(parameters: &mut TypeList) {
        parameters.fixed.push(LuaType::userdata::<T>());
    }
}

impl<T: UserData> Argument<Borrowed> for &mut T {
    type Lent<'a> = &'a mut T;

    #[inline(always)]
    fn lend<R>(
        lua: &mut State,
        position: usize,
        body: impl for<'a> FnOnce(&mut State, Self::Lent<'a>) -> Result<R>,
    ) -> Result<R> {
        let userdata = argument(lua, position)?;
        lua.lend_mut(userdata, body)
    }

    fn describe(parameters: &mut TypeList) {
        <&T>::describe(parameters);
    }
}
