//! Tasks that stay suspended while other operations go on: in library functions, in coroutines, in inner
//! async calls, and at the ends of time slices.

use super::Driver;
use super::tasks::drive;
use crate::model::Item;
use perilune::{ErrorKind, Function, Limits, MultiValue, Result, Stop, Task, TimeSlice, Value, Variadic};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

const MAX_SUSPENDED: usize = 6;

/// Gives a function that calls its last argument but one with the last, by way of the places before those.
pub(super) const PLACES: &str = "
local call, count = ...
local function first(run) local result run(function(value) result = value end) return result end
local places = {
  function(f) return coroutine.wrap(f)() end,
  function(f) return select(2, assert(coroutine.resume(coroutine.create(f)))) end,
  function(f) return first(function(give) ('x'):gsub('x', function() give(f()) end) end) end,
  function(f) return first(function(give) table.sort({1, 2}, function() give(f()) end) end) end,
  function(f)
    return first(function(give) tostring(setmetatable({}, {__tostring = function() give(f()) return '' end})) end)
  end,
  function(f) return first(function(give) assert(load(function() give(f()) end)) end) end,
  function(f) return select(2, xpcall(error, function() return f() end)) end,
  function(f)
    return first(function(give) local _ <close> = setmetatable({}, {__close = function() give(f()) end}) end)
  end,
  function(f) return call(f) end,
  function(f) for i = 1, 20 do local _ = {i} end return (f()) end,
}
return function(route, wait, value)
  count(1)
  local _ <close> = setmetatable({}, {__close = function() count(-1) end})
  local function go(n)
    if n > #route then return (wait(value)) end
    return (places[route[n]](function() return go(n + 1) end))
  end
  return (go(1))
end";
const PLACE_COUNT: usize = 10;

pub(super) struct Suspended {
    task: Task<Value>,
    /// What it keeps alive, and will give.
    pub item: Item,
    /// Whether a limit may stop it.
    is_limited: bool,
    /// The variables that it has open.
    open: Arc<AtomicIsize>,
}

impl Driver<'_> {
    pub(super) fn suspend_task(&mut self) -> Result<()> {
        if self.suspended.len() == MAX_SUSPENDED {
            return self.cancel_task();
        }
        let route: Vec<usize> = (0..self.below(4)).map(|_| 1 + self.below(PLACE_COUNT)).collect();
        let (value, item) = self.any_value()?;
        let open = Arc::new(AtomicIsize::new(0));
        let counted = open.clone();
        let lua = &mut self.lua;
        let count = lua.bind(move |change: isize| _ = counted.fetch_add(change, Relaxed))?;
        let call =
            lua.create_async_function_with(|lua, (function, rest): (Function, MultiValue)| async move {
                lua.call::<MultiValue>(&function, rest).await
            })?;
        let wait = lua.create_async_function_with(|lua, value: Value| async move {
            lua.with(|lua| lua.create_sequence_from([value])?.raw_get::<Value>(lua, 1)).await
        })?;
        let body: Function = self.places.call(lua, (call, count))?;
        let mut task = body.start(lua, (route, wait, value))?;
        if self.choose() {
            task.set_time_slice(Some(TimeSlice::Steps(self.below(12) as u64)));
        }
        let is_limited = self.below(4) == 0;
        if is_limited {
            task.set_limits(Limits::new().steps(self.below(40) as u64));
        }
        self.suspended.push(Suspended { task, item, is_limited, open });
        self.poll_task_at(self.suspended.len() - 1)
    }

    pub(super) fn poll_task(&mut self) -> Result<()> {
        if self.suspended.is_empty() {
            return Ok(());
        }
        let index = self.below(self.suspended.len());
        self.poll_task_at(index)
    }

    fn poll_task_at(&mut self, index: usize) -> Result<()> {
        let polls = 1 + self.below(8);
        let task = &mut self.suspended[index].task;
        let Some(result) = drive(polls, |context| task.poll(&mut self.lua, context)) else { return Ok(()) };
        let Suspended { item, is_limited, open, .. } = self.suspended.swap_remove(index);
        match result {
            Err(error) if is_limited && error.kind() == ErrorKind::Stopped(Stop::Steps) => Ok(()),
            result => {
                assert_eq!(open.load(Relaxed), 0);
                self.hold(result?, item)
            }
        }
    }

    pub(super) fn cancel_task(&mut self) -> Result<()> {
        if self.suspended.is_empty() {
            return Ok(());
        }
        let index = self.below(self.suspended.len());
        let Suspended { task, open, is_limited, .. } = self.suspended.swap_remove(index);
        if self.choose() {
            drop(task);
            return Ok(());
        }
        let result = task.close(&mut self.lua);
        // A slice may end between the count and the variable, or within the handler.
        assert!((0..=1).contains(&open.load(Relaxed)));
        // The place that waits in a handler cannot do so now.
        let is_expected = |error: &perilune::Error| match error.kind() {
            ErrorKind::Stopped(Stop::Steps) => is_limited,
            _ => error.to_string().contains("only where its task can yield"),
        };
        assert!(result.as_ref().err().is_none_or(is_expected), "{result:?}");
        Ok(())
    }

    /// Resumes a coroutine as a task, for each of the values that it yields after a wait.
    pub(super) fn resume_as_task(&mut self) -> Result<()> {
        let values = (0..self.below(4)).map(|_| self.any_value()).collect::<Result<Vec<_>>>()?;
        let echo = self.lua.create_async_function(|_, value: Value| async { Ok(value) })?;
        let body = self.helper("emit")?;
        let coroutine = self.lua.create_thread(&body)?;
        let mut arguments =
            Some((echo, values.iter().map(|(value, _)| value.clone()).collect::<Variadic<_>>()));
        for (value, _) in values {
            let mut task = match arguments.take() {
                Some(arguments) => coroutine.start::<Value>(&mut self.lua, arguments)?,
                None => coroutine.start(&mut self.lua, ())?,
            };
            let result = drive(4, |context| task.poll(&mut self.lua, context));
            assert_eq!(result.unwrap()?, value);
        }
        Ok(())
    }
}
