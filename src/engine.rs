//! What states share.

use perilune_engine::Settings;

/// What states share: the threads that compile, the thread that keeps time limits, the memory for
/// machine code, and the compiled form of sources that several of them load. It holds no Lua value.
///
/// Unless it is [given another](crate::Builder::engine), every state uses one engine for the whole
/// process, which has at most two compiler threads. An engine's threads start on need, end after a
/// second or two without work, and are gone once its last state and handle have been dropped.
///
/// Clones are the same engine.
///
/// ```
/// use perilune::{Engine, Lua};
///
/// // These states never wait behind the compilations of others.
/// let urgent = Lua::builder().engine(&Engine::new());
/// let states = [urgent.build()?, urgent.build()?];
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine(pub(crate) perilune_engine::Engine);

impl Engine {
    /// An engine apart from that of the process, with as many threads.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().engine(&perilune::Engine::new()).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn new() -> Self {
        Self(perilune_engine::Engine::new(Settings::default()))
    }

    /// An engine with at most this many compiler threads, and never more than 256. One state keeps only
    /// one of them busy. With none, each state compiles on its own thread.
    ///
    /// ```
    /// let engine = perilune::Engine::with_compiler_threads(8);
    /// let lua = perilune::Lua::builder().engine(&engine).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn with_compiler_threads(compiler_threads: usize) -> Self {
        Self(perilune_engine::Engine::new(Settings { compiler_threads, ..Settings::default() }))
    }
}

impl Default for Engine {
    fn default() -> Self {
        Self::new()
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}
