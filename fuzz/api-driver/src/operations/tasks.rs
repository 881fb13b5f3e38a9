//! Tasks that have variables to close, and end in every way.

use super::Driver;
use crate::model::{Item, identify};
use perilune::{Error, Result, Value};
use std::sync::mpsc;
use std::task::{Context, Poll, Waker};

/// Enough for any task here to end, or to reach the wait that never does.
const POLLS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Ending {
    Returns,
    Fails,
    FutureIsDropped,
    TaskIsDropped,
    TaskIsClosed,
}

const ENDINGS: [Ending; 5] =
    [Ending::Returns, Ending::Fails, Ending::FutureIsDropped, Ending::TaskIsDropped, Ending::TaskIsClosed];

/// Polls until there is a result, but at most `count` times.
pub(super) fn drive<T>(count: usize, mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>) -> Option<T> {
    (0..count).find_map(|_| match poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => Some(result),
        Poll::Pending => None,
    })
}

impl Driver<'_> {
    /// However a task ends, each variable is closed once, the last first, with its upvalues intact.
    pub(super) fn run_task(&mut self) -> Result<()> {
        let ending = ENDINGS[self.below(ENDINGS.len())];
        let count = self.below(4);
        // The first poll opens all the variables.
        let polls =
            if matches!(ending, Ending::Returns | Ending::Fails) { POLLS } else { 1 + self.below(POLLS) };
        let (value, item) = self.any_value()?;
        let body = self.helper("guarded")?;
        let (sender, closed) = mpsc::channel();
        let lua = &mut self.lua;
        let note = lua.create_function(move |lua, (number, value): (usize, Value)| {
            sender.send((number, identify(lua, &value)?)).map_err(Error::external)
        })?;
        let pause = lua.create_async_function(|_, ()| async { Ok(()) })?;
        let finish = lua.create_async_function(move |_, value: Value| async move {
            match ending {
                Ending::Returns => Ok(value),
                Ending::Fails => Err(Error::external(std::fmt::Error)),
                _ => std::future::pending().await,
            }
        })?;
        let arguments = (count, note, pause, finish, value);
        let result: Option<Result<Value>> = if matches!(ending, Ending::TaskIsDropped | Ending::TaskIsClosed)
        {
            let mut task = body.start(lua, arguments)?;
            let result = drive(polls, |context| task.poll(lua, context));
            if ending == Ending::TaskIsClosed {
                task.close(lua)?;
            } else {
                drop(task);
                lua.collect_garbage()?;
            }
            result
        } else {
            let mut future = std::pin::pin!(body.call_async(lua, arguments));
            drive(polls, |context| future.as_mut().poll(context))
        };
        let expected: Vec<(usize, Item)> = (1..=count).rev().map(|number| (number, item.clone())).collect();
        assert_eq!(closed.try_iter().collect::<Vec<_>>(), expected, "{ending:?}");
        match ending {
            Ending::Returns => return self.hold(result.unwrap()?, item),
            Ending::Fails => {
                assert!(result.unwrap().unwrap_err().downcast_ref::<std::fmt::Error>().is_some())
            }
            _ => assert!(result.is_none()),
        }
        Ok(())
    }
}
