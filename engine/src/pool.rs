//! The compiler threads and their queue.
//!
//! The jobs of one client run one at a time and in order. So a lone state keeps just one thread busy
//! beside its own, and no state can hold up the others on every thread.

use crate::fork::{PerProcess, Process};
use crate::threads::{ThreadSlot, lock, wait};
use std::any::Any;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

/// The jobs that may wait for each thread. A waiting job holds memory, and the profile that it was built
/// from grows stale.
const WAITING_PER_THREAD: usize = 8;
/// More threads than this are never started, whatever is asked for.
const MAX_THREADS: usize = 256;
const STACK_SIZE: usize = 2 << 20;
/// Under a limit on address space that leaves less, no thread is started. `malloc` reserves most of this
/// for a new thread, and without it maps a page for each block.
const THREAD_ADDRESS_SPACE: usize = 192 << 20;

/// Work for a compiler thread. It may outlive the state that submitted it.
pub trait Job: Send + 'static {
    /// What the client gets back.
    type Output: Send + 'static;
    /// What a thread keeps from one job to the next, until it ends.
    type Workspace: Default + 'static;

    /// Does the work. If it panics there is no output, and the thread goes on with a fresh workspace.
    fn run(self, workspace: &mut Self::Workspace) -> Self::Output;
}

/// A thread's workspace, of the type that its last job needed.
type AnyWorkspace = Box<dyn Any>;

struct Task {
    client: u64,
    run: Box<dyn FnOnce(&mut AnyWorkspace) + Send>,
}

#[derive(Default)]
struct Worker {
    thread: ThreadSlot,
    /// The client whose job it is running.
    client: Option<u64>,
}

#[derive(Default)]
struct Schedule {
    queue: VecDeque<Task>,
    workers: Vec<Worker>,
    is_closing: bool,
}

impl Schedule {
    fn is_serving(&self, client: u64) -> bool {
        self.workers.iter().any(|worker| worker.client == Some(client))
    }

    fn take_next(&mut self) -> Option<Task> {
        let index = self.queue.iter().position(|task| !self.is_serving(task.client))?;
        self.queue.remove(index)
    }

    fn running_threads(&self) -> usize {
        self.workers.iter().filter(|worker| worker.thread.is_running()).count()
    }

    /// The threads that could be busy once `client` has a job too: one for each client with work.
    fn useful_threads(&self, client: u64) -> usize {
        let served = self.workers.iter().filter_map(|worker| worker.client);
        let mut clients: Vec<_> =
            self.queue.iter().map(|task| task.client).chain(served).chain([client]).collect();
        clients.sort_unstable();
        clients.dedup();
        clients.len()
    }
}

/// What the threads of one process share.
#[derive(Default)]
struct Shared {
    schedule: Mutex<Schedule>,
    has_work: Condvar,
    /// The queue's length, for those who only want to know whether it is full.
    waiting: AtomicUsize,
}

impl Shared {
    fn work(&self, index: usize, idle_time: Duration) {
        let mut workspace: AnyWorkspace = Box::new(());
        while let Some(task) = self.next_task(index, idle_time) {
            if catch_unwind(AssertUnwindSafe(|| (task.run)(&mut workspace))).is_err() {
                workspace = Box::new(());
            }
        }
    }

    /// None when the thread is to end.
    fn next_task(&self, index: usize, idle_time: Duration) -> Option<Task> {
        let idle_since = Instant::now();
        let mut schedule = lock(&self.schedule);
        schedule.workers[index].client = None;
        while !schedule.is_closing {
            if let Some(task) = schedule.take_next() {
                schedule.workers[index].client = Some(task.client);
                self.waiting.store(schedule.queue.len(), Relaxed);
                return Some(task);
            }
            let Some(left) = idle_time.checked_sub(idle_since.elapsed()) else { break };
            schedule = wait(&self.has_work, schedule, left);
        }
        schedule.workers[index].thread.retire();
        None
    }
}

pub(crate) struct Pool {
    shared: PerProcess<Arc<Shared>>,
    max_threads: usize,
    idle_time: Duration,
    clients: AtomicU64,
}

impl Pool {
    pub fn new(max_threads: usize, idle_time: Duration) -> Self {
        let max_threads = max_threads.min(MAX_THREADS);
        Self { shared: PerProcess::new(), max_threads, idle_time, clients: AtomicU64::new(0) }
    }

    /// Starts a thread if one more would have work. Where the system refuses, the others do that work.
    fn grow(&self, schedule: &mut Schedule, client: u64) {
        let wanted = schedule.useful_threads(client).min(self.max_threads);
        if schedule.running_threads() >= wanted || !perilune_gc::can_spare(THREAD_ADDRESS_SPACE) {
            return;
        }
        let index =
            schedule.workers.iter().position(|worker| !worker.thread.is_running()).unwrap_or_else(|| {
                schedule.workers.push(Worker::default());
                schedule.workers.len() - 1
            });
        let shared = self.shared.get().clone();
        let idle_time = self.idle_time;
        let _ = schedule.workers[index]
            .thread
            .start("perilune-jit", STACK_SIZE, move || shared.work(index, idle_time));
    }
}

impl Drop for Pool {
    /// Waits for the jobs in hand, since Cranelift cannot be interrupted.
    fn drop(&mut self) {
        let Some(shared) = self.shared.existing() else { return };
        let mut schedule = lock(&shared.schedule);
        schedule.is_closing = true;
        let threads: Vec<_> = schedule.workers.iter_mut().map(|worker| worker.thread.take()).collect();
        drop(schedule);
        shared.has_work.notify_all();
        for mut thread in threads {
            thread.join();
        }
    }
}

/// The outputs that await one client.
struct Mailbox<T> {
    outputs: Mutex<VecDeque<T>>,
    /// Their number, so that finding none takes no lock.
    count: AtomicUsize,
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Self { outputs: Mutex::default(), count: AtomicUsize::new(0) }
    }
}

/// One state's way into the pool. Dropping it withdraws its waiting jobs, and does not wait for one
/// that is running unless the pool goes with it.
pub struct Client<J: Job> {
    pool: Arc<Pool>,
    id: u64,
    mailbox: PerProcess<Arc<Mailbox<J::Output>>>,
    process: Process,
}

impl<J: Job> Client<J> {
    pub(crate) fn new(pool: Arc<Pool>) -> Self {
        let id = pool.clients.fetch_add(1, Relaxed);
        Self { pool, id, mailbox: PerProcess::new(), process: Process::current() }
    }

    /// Whether so many jobs are waiting that another should not be prepared now.
    pub fn is_backlogged(&self) -> bool {
        let most = self.pool.max_threads.max(1) * WAITING_PER_THREAD;
        self.pool.shared.existing().is_some_and(|shared| shared.waiting.load(Relaxed) >= most)
    }

    /// Queues a job, or gives it back if there is no thread and none can be started.
    pub fn submit(&self, job: J) -> Result<(), J> {
        let shared = self.pool.shared.get();
        let mailbox = self.mailbox.get().clone();
        let mut schedule = lock(&shared.schedule);
        self.pool.grow(&mut schedule, self.id);
        if schedule.running_threads() == 0 {
            return Err(job);
        }
        let run = move |workspace: &mut AnyWorkspace| {
            if !workspace.is::<J::Workspace>() {
                *workspace = Box::new(J::Workspace::default());
            }
            let output = job.run(workspace.downcast_mut().expect("it has just been given this type"));
            let mut outputs = lock(&mailbox.outputs);
            outputs.push_back(output);
            mailbox.count.store(outputs.len(), Relaxed);
        };
        schedule.queue.push_back(Task { client: self.id, run: Box::new(run) });
        shared.waiting.store(schedule.queue.len(), Relaxed);
        drop(schedule);
        shared.has_work.notify_one();
        Ok(())
    }

    /// The oldest output that has not been taken.
    pub fn take_output(&self) -> Option<J::Output> {
        let mailbox = self.mailbox.existing().filter(|mailbox| mailbox.count.load(Relaxed) > 0)?;
        let mut outputs = lock(&mailbox.outputs);
        let output = outputs.pop_front();
        mailbox.count.store(outputs.len(), Relaxed);
        output
    }

    /// True once in a forked child: the outputs of the jobs that its parent submitted will never come.
    pub fn notice_fork(&mut self) -> bool {
        let has_forked = !self.process.is_current();
        if has_forked {
            self.process = Process::current();
        }
        has_forked
    }
}

impl<J: Job> Drop for Client<J> {
    fn drop(&mut self) {
        let Some(shared) = self.pool.shared.existing() else { return };
        let mut schedule = lock(&shared.schedule);
        schedule.queue.retain(|task| task.client != self.id);
        shared.waiting.store(schedule.queue.len(), Relaxed);
    }
}
