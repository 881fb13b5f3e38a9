//! The state's compiler thread.

use crate::pipeline::{Compiler, Finished, Job};
use crate::tuning;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

/// The compiler thread. It ends, after the graph in hand, when this is dropped.
pub struct Worker {
    jobs: Option<Sender<Job>>,
    finished: Receiver<Finished>,
    /// About how many results are waiting.
    unread: Arc<AtomicUsize>,
    looks: Cell<u32>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    /// A forked child has the state but not the thread.
    process: u32,
}

impl Worker {
    pub fn start(verify: bool) -> Option<Self> {
        let ((jobs, queue), (results, finished)) = (channel::<Job>(), channel());
        let (stop, unread) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
        let (stopped, sent) = (stop.clone(), unread.clone());
        let work = move || {
            let mut compiler = Compiler::new(verify);
            for job in queue.into_iter().take_while(|_| !stopped.load(Relaxed)) {
                if results.send(compiler.run(job)).is_err() {
                    break;
                }
                sent.fetch_add(1, Relaxed);
            }
        };
        let thread =
            with_signals_blocked(|| std::thread::Builder::new().name("perilune-jit".into()).spawn(work))
                .ok()?;
        let (jobs, thread, process) = (Some(jobs), Some(thread), std::process::id());
        Some(Self { jobs, finished, unread, looks: Cell::new(0), stop, thread, process })
    }

    /// Whether to look for results now. A look begins by asking the system which process this is, so
    /// without a result it is made only often enough to notice a fork.
    pub fn is_worth_a_look(&self) -> bool {
        self.looks.update(|looks| looks.wrapping_add(1));
        self.unread.load(Relaxed) != 0 || self.looks.get().is_multiple_of(tuning::LOOKS_PER_FORK_CHECK)
    }

    pub fn is_in_this_process(&self) -> bool {
        self.process == std::process::id()
    }

    /// False if the thread has ended.
    pub fn submit(&self, job: Job) -> bool {
        self.jobs.as_ref().is_some_and(|jobs| jobs.send(job).is_ok())
    }

    pub fn take_finished(&self) -> Option<Finished> {
        let finished = self.finished.try_recv().ok()?;
        self.unread.fetch_sub(1, Relaxed);
        Some(finished)
    }
}

/// A thread inherits its maker's mask. The compiler's must never take a signal that the host means
/// to handle, or to wait for, on its own threads.
fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
    // SAFETY: zeros are a valid set, and the calls only fill the sets and change this thread's mask.
    #[cfg(unix)]
    unsafe {
        let (mut all, mut previous) = std::mem::zeroed();
        libc::sigfillset(&raw mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const all, &raw mut previous);
        let spawned = spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const previous, std::ptr::null_mut());
        spawned
    }
    #[cfg(not(unix))]
    spawn()
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        let (jobs, thread) = (self.jobs.take(), self.thread.take());
        if !self.is_in_this_process() {
            return std::mem::forget((jobs, thread));
        }
        drop(jobs);
        // A panic there has been reported, and has only left its graphs uncompiled.
        let _ = thread.map(JoinHandle::join);
    }
}
