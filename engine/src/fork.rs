//! Going on in a forked child.
//!
//! A child has its parent's memory but only the thread that forked. Any of our locks may be held there
//! by a thread that no longer exists, over data that it had half changed. So a child never touches what
//! its parent shared between threads. It leaves that where it is, and starts each part afresh.

use crate::system;
use once_cell::race::OnceBox;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

static FORKS: AtomicU32 = AtomicU32::new(0);

/// Tells this process from its ancestors. Unlike a process id, it takes no system call to find.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Process(u32);

impl Process {
    pub fn current() -> Self {
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Ordering::Relaxed);
        }
        // A `Once` could itself be caught by a fork. Threads that race here only make a fork count twice.
        static IS_COUNTING: AtomicBool = AtomicBool::new(false);
        // SAFETY: the function only changes an atomic word.
        if !IS_COUNTING.load(Ordering::Acquire) && unsafe { system::on_fork(count_fork) } {
            IS_COUNTING.store(true, Ordering::Release);
        }
        Self(FORKS.load(Ordering::Relaxed))
    }

    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == FORKS.load(Ordering::Relaxed)
    }
}

/// A value that each process makes for itself. Those of its ancestors are neither used nor dropped.
pub struct PerProcess<T>(OnceBox<Version<T>>);

/// The versions form a list that only grows, so finding the current one takes no lock.
struct Version<T> {
    process: Process,
    /// None only while it is dropped.
    value: Option<T>,
    next: PerProcess<T>,
}

impl<T> PerProcess<T> {
    pub const fn new() -> Self {
        Self(OnceBox::new())
    }

    /// This process's value, if it has made one.
    pub fn existing(&self) -> Option<&T> {
        let mut versions = std::iter::successors(self.0.get(), |version| version.next.0.get());
        versions.find(|version| version.process.is_current())?.value.as_ref()
    }
}

impl<T: Default> PerProcess<T> {
    pub fn get(&self) -> &T {
        let new = || {
            Box::new(Version { process: Process::current(), value: Some(T::default()), next: Self::new() })
        };
        let mut list = self;
        loop {
            let version = list.0.get_or_init(new);
            match &version.value {
                Some(value) if version.process.is_current() => return value,
                _ => list = &version.next,
            }
        }
    }
}

impl<T> Default for PerProcess<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for Version<T> {
    fn drop(&mut self) {
        if !self.process.is_current() {
            std::mem::forget(self.value.take());
        }
    }
}
