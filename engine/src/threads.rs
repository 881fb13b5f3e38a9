//! What the pool and the timer have in common: threads that come and go, and their locks.

use crate::system;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

/// No lock here is held across work that can panic half way, so poison is ignored.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn wait<'a, T>(condition: &Condvar, guard: MutexGuard<'a, T>, time: Duration) -> MutexGuard<'a, T> {
    condition.wait_timeout(guard, time).unwrap_or_else(PoisonError::into_inner).0
}

/// A place for one thread, kept under the lock that the thread works by.
#[derive(Default)]
pub struct ThreadSlot {
    handle: Option<JoinHandle<()>>,
    is_running: bool,
}

impl ThreadSlot {
    pub fn is_running(&self) -> bool {
        self.is_running
    }

    /// The slot's last thread is joined first, so a slot never stands for two.
    pub fn start(
        &mut self,
        name: &str,
        stack_size: usize,
        work: impl FnOnce() + Send + 'static,
    ) -> io::Result<()> {
        self.join();
        let builder = Builder::new().name(name.into()).stack_size(stack_size);
        self.handle = Some(system::with_signals_blocked(|| builder.spawn(work))?);
        self.is_running = true;
        Ok(())
    }

    /// The thread says that it is ending. It must not take the lock again.
    pub fn retire(&mut self) {
        self.is_running = false;
    }

    /// Moves the handle out, so that the thread can be joined without the lock.
    pub fn take(&mut self) -> Self {
        std::mem::take(self)
    }

    pub fn join(&mut self) {
        if let Some(handle) = self.handle.take() {
            // The panic hook has reported whatever went wrong there.
            let _ = handle.join();
        }
    }
}
