//! Operations in which the host's code fails or panics.

use super::Driver;
use crate::model::Panic;
use perilune::{Error, FromLua, Result, State, UserData, UserDataMembers, Value};
use std::cell::Cell;

/// Where registering a type panics.
#[derive(Clone, Copy)]
enum Mishap {
    InRegister(Panic),
    InMember(Panic),
}

thread_local! {
    /// For the next registration, which is given nothing else to go by.
    static MISHAP: Cell<Option<Mishap>> = const { Cell::new(None) };
}

/// One of several types, so that a run can meet a new one more than once.
struct Numbered<const NUMBER: usize>;

impl<const NUMBER: usize> UserData for Numbered<NUMBER> {
    fn register(members: &mut UserDataMembers<Self>) {
        let mishap = MISHAP.take();
        if let Some(Mishap::InRegister(panic)) = mishap {
            panic.begin();
        }
        members.add_value("number", move |_| match mishap {
            Some(Mishap::InMember(panic)) => panic.begin(),
            _ => Ok(NUMBER),
        });
        members.add_method("twice", |_, _, ()| Ok(2 * NUMBER));
    }
}

/// Makes a value of a type, and uses its members.
fn use_type<const NUMBER: usize>(lua: &mut State) -> Result<(usize, usize)> {
    let userdata = lua.create_userdata(Numbered::<NUMBER>)?;
    Ok((userdata.get(lua, "number")?, userdata.call_method(lua, "twice", ())?))
}

/// Its conversion panics.
struct Unconvertible;

impl FromLua for Unconvertible {
    fn from_lua(_: Value, _: &mut State) -> Result<Self> {
        Panic::Repeating.begin()
    }
}

impl Driver<'_> {
    pub(super) fn fail_in_rust(&mut self) -> Result<()> {
        let panic = Panic::ALL.get(self.below(4)).copied();
        let fail = self.lua.create_function(move |_, ()| match panic {
            Some(panic) => panic.begin(),
            None => Err::<(), _>(Error::external(std::fmt::Error)),
        })?;
        let outcome = Panic::catch(|| self.routed(fail, Vec::new()).0);
        assert_eq!(outcome.as_ref().err(), panic.as_ref());
        if let Ok(result) = outcome {
            assert!(result.unwrap_err().downcast_ref::<std::fmt::Error>().is_some());
        }
        Ok(())
    }

    pub(super) fn panic_in_conversion(&mut self) -> Result<()> {
        let list = Value::Table(self.lua.create_sequence_from([1])?);
        let take = self.lua.create_function(|_, _: Vec<Unconvertible>| Ok(()))?;
        let outcome = match self.choose() {
            true => Panic::catch(|| self.routed(take, vec![list]).0.is_ok()),
            false => Panic::catch(|| Vec::<Unconvertible>::from_lua(list, &mut self.lua).is_ok()),
        };
        assert_eq!(outcome, Err(Panic::Repeating));
        Ok(())
    }

    /// Uses a type whose registration may panic, if it has yet to succeed.
    pub(super) fn meet_type(&mut self) -> Result<()> {
        let types = [use_type::<0>, use_type::<1>, use_type::<2>];
        let number = self.below(types.len());
        let is_new = !self.model.registered.contains(&number);
        let panic = Panic::ALL.get(self.below(4)).copied().filter(|_| is_new);
        MISHAP.set(panic.map(if self.choose() { Mishap::InRegister } else { Mishap::InMember }));
        let outcome = Panic::catch(|| types[number](&mut self.lua));
        assert_eq!(outcome.as_ref().err(), panic.as_ref());
        if let Ok(members) = outcome {
            assert_eq!(members?, (number, 2 * number));
            self.model.registered.insert(number);
        }
        Ok(())
    }
}
