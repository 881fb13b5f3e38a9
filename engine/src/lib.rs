//! What perilune's states share. Internal: nothing here is a stable interface.
//!
//! An [`Engine`] has five parts, none of which ever looks at a Lua object:
//!
//! | Part | A state's hold on it | For |
//! |---|---|---|
//! | a pool of compiler threads with one queue | [`Client`] | compiling while the script runs on |
//! | a timer | [`Alarm`] | time limits |
//! | an arena of executable memory | [`CodeBlock`] | machine code |
//! | a cache of prototypes | [`PrototypeCache`] | loading a source that other states have loaded |
//! | a list of images | an `Arc` | the names and tables of the libraries |
//!
//! Threads start on need and end when they have been idle for a while. Each hold keeps its part alive,
//! and dropping a part joins its threads. So once the last state is closed no thread is left, and a
//! host may unload the library. The module `fork` tells how a forked child goes on.

mod arch;
mod arena;
mod fork;
mod images;
mod pool;
mod prototypes;
mod system;
mod threads;
mod timer;

pub use arena::{CodeBlock, WritableBlock};
pub use pool::{Client, Job};
pub use prototypes::{PrototypeCache, SourceKey};
pub use system::thread_time;
pub use timer::Alarm;

use arena::Arena;
use fork::PerProcess;
use images::Images;
use pool::Pool;
use prototypes::Prototypes;
use std::any::Any;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use threads::lock;
use timer::Timer;

/// How an engine uses threads.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The most compiler threads. With none, each state compiles on its own thread.
    pub compiler_threads: usize,
    /// How long a thread waits for work before it ends.
    pub idle_time: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { compiler_threads: 2, idle_time: Duration::from_secs(1) }
    }
}

struct Parts {
    pool: Arc<Pool>,
    timer: Arc<Timer>,
    arena: Arc<Arena>,
    prototypes: Arc<Prototypes>,
    images: Images,
    /// The bytes that its states have allocated, as of the last collection of each.
    allocated: AtomicU64,
}

/// A handle to what states share. Its clones are the same engine.
#[derive(Clone)]
pub struct Engine(Arc<Parts>);

impl Engine {
    /// An engine of its own. It starts no thread yet.
    pub fn new(settings: Settings) -> Self {
        Self(Arc::new(Parts {
            pool: Arc::new(Pool::new(settings.compiler_threads, settings.idle_time)),
            timer: Arc::new(Timer::new(settings.idle_time)),
            arena: Arena::for_engine(),
            prototypes: Arc::default(),
            images: Images::default(),
            allocated: AtomicU64::new(0),
        }))
    }

    /// The engine of all states that were not given another. It lives only as long as they do.
    pub fn of_process() -> Self {
        static CURRENT: PerProcess<Mutex<Weak<Parts>>> = PerProcess::new();
        let mut current = lock(CURRENT.get());
        current.upgrade().map(Self).unwrap_or_else(|| {
            let engine = Self::new(Settings::default());
            *current = Arc::downgrade(&engine.0);
            engine
        })
    }

    /// About how many states it has: each holds one handle, and hosts hold few.
    pub fn states(&self) -> usize {
        Arc::strong_count(&self.0)
    }

    /// Counts bytes that one of its states has allocated, and gives the sum for all of them.
    pub fn count_allocation(&self, bytes: usize) -> u64 {
        self.0.allocated.fetch_add(bytes as u64, Relaxed) + bytes as u64
    }

    /// One state's way into the pool of compiler threads.
    pub fn client<J: Job>(&self) -> Client<J> {
        Client::new(self.0.pool.clone())
    }

    /// An alarm that calls `ring`, which must not block, when its time is up.
    pub fn alarm(&self, ring: impl Fn() + Send + Sync + 'static) -> Alarm {
        Alarm::new(self.0.timer.clone(), timer::SHORTEST_SLEEP, Box::new(ring))
    }

    /// As [`Engine::alarm`], for times below a millisecond. The thread wakes for each one.
    pub fn precise_alarm(&self, ring: impl Fn() + Send + Sync + 'static) -> Alarm {
        Alarm::new(self.0.timer.clone(), timer::PRECISE_SLEEP, Box::new(ring))
    }

    /// Memory for `size` bytes of machine code.
    pub fn allocate_code(&self, size: usize) -> std::io::Result<WritableBlock> {
        self.0.arena.allocate(size)
    }

    /// An image that some state holds and that `is_wanted`, or else a new one.
    pub fn image<T: Any + Send + Sync, E>(
        &self,
        is_wanted: impl Fn(&T) -> bool,
        make: impl FnOnce() -> Result<T, E>,
    ) -> Result<Arc<T>, E> {
        self.0.images.find_or_make(is_wanted, make)
    }

    /// One state's way into the shared prototypes.
    pub fn prototype_cache(&self) -> PrototypeCache {
        PrototypeCache::new(self.0.prototypes.clone())
    }
}
