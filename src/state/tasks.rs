//! What a state keeps for its tasks.

use super::Budget;
use crate::{Result, State, Thread};
use std::pin::Pin;
use std::sync::mpsc::{self, Receiver, Sender};

/// A state's side of its tasks.
#[derive(Default)]
pub(crate) struct Tasks {
    pub exchange: Exchange,
    pub abandoned: Queue,
}

/// Pushes the results of an async function.
pub(crate) type Outcome = Box<dyn FnOnce(&mut State) -> Result<usize> + Send>;

pub(crate) type Awaited = Pin<Box<dyn Future<Output = Outcome> + Send>>;

/// What passes between the running task and its async functions.
#[derive(Default)]
pub(crate) struct Exchange {
    /// The address of the task's coroutine; zero outside a task.
    pub coroutine: u64,
    pub awaited: Option<Awaited>,
    pub outcome: Option<Outcome>,
}

/// A suspended task that will not be resumed.
pub(crate) struct Abandoned {
    pub coroutine: Thread,
    /// What the task had left, which is all that its handlers get.
    pub budget: Budget,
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
