//! Optimising and lowering a graph, here or on the state's compiler thread.

use crate::ir::{Graph, Origin};
use crate::lower::{Backend, Lowered, Target};
use crate::opt::PASSES;
use crate::tuning;
use perilune_vm::gc::Reservation;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub struct Job {
    pub graph: Graph,
    pub target: Target,
    /// What profilers call the code.
    pub name: String,
    /// Cranelift keeps the room that its largest function has needed, which no limit counts. So it
    /// starts afresh after a large graph of a state whose memory is limited.
    pub frees_backend: bool,
    /// The memory for compiling it.
    pub reservation: Reservation,
}

pub struct Finished {
    /// The index of the code.
    pub index: usize,
    pub result: Result<Lowered, String>,
    pub origins: Vec<Origin>,
    /// The optimised graph as text, if a listing was asked for.
    pub text: Option<String>,
    /// The names of the operations in it, if they are being counted.
    pub operations: Vec<String>,
    pub time: Duration,
}

/// Compiles graphs one after another.
pub struct Compiler {
    backend: Option<Backend>,
    verify: bool,
}

impl Compiler {
    pub fn new(verify: bool) -> Self {
        Self { backend: None, verify }
    }

    pub fn run(
        &mut self,
        Job { mut graph, target, name, frees_backend, reservation: _reservation }: Job,
    ) -> Finished {
        let started = Instant::now();
        let mut operations = Vec::new();
        for (_, pass) in PASSES {
            if self.verify {
                operations.extend(graph.placed().map(|id| graph[id].op.name()));
                operations.sort_unstable();
                operations.dedup();
            }
            pass(&mut graph);
        }
        self.backend = self.backend.take().or_else(|| Backend::new(self.verify));
        let result = self
            .backend
            .as_mut()
            .ok_or("this processor is not supported".into())
            .and_then(|backend| backend.compile(&graph, target, name));
        if frees_backend {
            self.backend = None;
        }
        let text = (target.wants_listing || (self.verify && result.is_err())).then(|| graph.to_string());
        Finished {
            index: target.code as usize,
            result,
            origins: graph.origins,
            text,
            operations,
            time: started.elapsed(),
        }
    }
}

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
