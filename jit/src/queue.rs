//! One state's graphs on their way to machine code, by the engine's threads or by its own.

use crate::pipeline::{Compiler, Finished, Job};
use crate::tuning;
use perilune_engine::{self as engine, Client, Engine};
use std::collections::VecDeque;

/// A job for a compiler thread, which serves states with and without verification.
struct PoolJob {
    job: Job,
    verify: bool,
}

impl engine::Job for PoolJob {
    type Output = Finished;
    type Workspace = [Option<Compiler>; 2];

    fn run(self, compilers: &mut Self::Workspace) -> Finished {
        compilers[usize::from(self.verify)].get_or_insert_with(|| Compiler::new(self.verify)).run(self.job)
    }
}

pub struct Queue {
    /// Whether to use the engine's threads where that is possible.
    is_background: bool,
    verify: bool,
    /// Made at the first job.
    client: Option<Client<PoolJob>>,
    /// For compiling on the state's own thread.
    compiler: Compiler,
    /// What that has made, each with the looks for which it is yet to be held back.
    compiled: VecDeque<(u64, Finished)>,
    /// The jobs that have been submitted and not yet taken.
    in_flight: usize,
}

impl Queue {
    pub fn new(is_background: bool, verify: bool) -> Self {
        let compiler = Compiler::new(verify);
        Self { is_background, verify, client: None, compiler, compiled: VecDeque::new(), in_flight: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.in_flight == 0
    }

    /// Whether another graph would have to wait too long. Until it would not, the hottest code asks most
    /// often, and so is likeliest to get the next place.
    pub fn is_full(&mut self, engine: &Engine) -> bool {
        self.is_background && (self.in_flight >= tuning::MAX_IN_FLIGHT || self.client(engine).is_backlogged())
    }

    fn client(&mut self, engine: &Engine) -> &Client<PoolJob> {
        self.client.get_or_insert_with(|| engine.client())
    }

    /// Without a thread the job is done at once, and its result is held back for `delay` looks.
    pub fn submit(&mut self, engine: &Engine, job: Job, delay: u64) {
        self.in_flight += 1;
        let job = PoolJob { job, verify: self.verify };
        let submitted = if self.is_background { self.client(engine).submit(job) } else { Err(job) };
        if let Err(PoolJob { job, .. }) = submitted {
            self.compiled.push_back((delay, self.compiler.run(job)));
        }
    }

    /// Does a job on the state's own thread, apart from the queue.
    pub fn run_now(&mut self, job: Job) -> Finished {
        self.compiler.run(job)
    }

    pub fn take_finished(&mut self) -> Option<Finished> {
        let finished = match self.compiled.front_mut() {
            Some((0, _)) => self.compiled.pop_front()?.1,
            Some((delay, _)) => {
                *delay -= 1;
                return None;
            }
            None => self.client.as_ref()?.take_output()?,
        };
        self.in_flight -= 1;
        Some(finished)
    }

    /// True once in a forked child, which will never get what its parent was compiling. The queue is then empty.
    pub fn notice_fork(&mut self) -> bool {
        let has_forked = self.client.as_mut().is_some_and(Client::notice_fork);
        if has_forked {
            self.compiled.clear();
            self.in_flight = 0;
        }
        has_forked
    }
}
