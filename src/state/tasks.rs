//! What a state keeps for its tasks.

use super::Account;
use super::fibers::Fibers;
use super::slices::Slicing;
use crate::{Lua, Result, State, Thread, Value};
use perilune_vm as vm;
use std::pin::Pin;
use std::sync::Weak;
use std::sync::mpsc::{self, Receiver, Sender};

/// A state's side of its tasks.
#[derive(Default)]
pub(crate) struct Tasks {
    pub exchange: Exchange,
    pub abandoned: Queue,
    pub fibers: Fibers,
    pub slicing: Slicing,
    /// The lock around the state, if it has been put in one.
    pub owner: Weak<async_lock::Mutex<Lua>>,
    /// How many futures of async functions are being polled, one within another.
    pub awaiting: u32,
    /// Set while such a future is using the state: the time slice of its task.
    pub parent_slice: Option<Option<super::TimeSlice>>,
}

/// Pushes the results of an async function.
pub(crate) type Outcome = Box<dyn FnOnce(&mut State) -> Result<usize> + Send>;

pub(crate) type Awaited = Pin<Box<dyn Future<Output = Outcome> + Send>>;

/// What passes between the running task and its async functions.
#[derive(Default)]
pub(crate) struct Exchange {
    /// The task's coroutine, which the task keeps alive; none outside a task.
    pub coroutine: Option<vm::Thread>,
    /// The number of its arguments, until it has been resumed in this poll. Only the first has any.
    pub due_with: Option<usize>,
    /// What it has returned.
    pub results: Option<Vec<Value>>,
    pub awaited: Option<Awaited>,
    pub outcome: Option<Outcome>,
}

/// A suspended task that will not be resumed.
pub(crate) struct Abandoned {
    pub coroutine: Thread,
    /// What the task had left, which is all that its handlers get.
    pub account: Account,
}

/// The tasks that wait to be closed. Its channel is made for a state's first task.
#[derive(Default)]
pub(crate) struct Queue(Option<(Sender<Abandoned>, Receiver<Abandoned>)>);

impl Queue {
    pub fn sender(&mut self) -> Sender<Abandoned> {
        self.0.get_or_insert_with(mpsc::channel).0.clone()
    }

    pub fn pop(&self) -> Option<Abandoned> {
        self.0.as_ref()?.1.try_recv().ok()
    }
}
