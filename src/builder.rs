//! Configuring a state.

use crate::libraries::Selection;
use crate::{Engine, Error, ErrorKind, JitMode, Library, Lua, LuaVersion, Result, jit};
use perilune_vm::Options;
use std::sync::Arc;
use std::time::Duration;

/// Configures a state. One builder can make any number.
///
/// The limits on steps and time apply afresh to each call that the host makes from outside Lua, and
/// cover everything that runs within it, conversions included. A script cannot catch a
/// [stop](crate::Stop), and the state can be used afterwards.
///
/// ```
/// use std::time::Duration;
///
/// let mut lua = perilune::Lua::builder()
///     .sandbox()
///     .memory_limit(16 << 20)
///     .time_limit(Duration::from_millis(50))
///     .build()?;
/// assert!(lua.load("while true do end").exec().is_err());
/// # lua.set_time_limit(None);
/// assert_eq!(lua.load("6 * 7").eval::<i64>()?, 42);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a builder does nothing until `build`"]
pub struct Builder {
    version: Option<LuaVersion>,
    libraries: Selection,
    engine: Option<Engine>,
    jit: Option<JitMode>,
    jit_dump: bool,
    jit_dump_passes: Option<String>,
    jit_skip_passes: Option<String>,
    jit_report: bool,
    tracks_allocations: bool,
    preparation: Option<fn(&mut crate::State) -> Result<()>>,
    seed: Option<u64>,
    gc_stress: bool,
    memory: Option<usize>,
    steps: Option<u64>,
    time: Option<Duration>,
    counts_steps: bool,
    #[cfg(feature = "async")]
    slice: Option<crate::TimeSlice>,
    records_definitions: bool,
}

impl Lua {
    /// A state with all standard libraries and no limits.
    ///
    /// It fails if memory runs out, or if `PERILUNE_LUA`, `PERILUNE_JIT` or `PERILUNE_GC` has an unknown value.
    ///
    /// ```
    /// let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.load("_VERSION").eval::<String>()?, "Lua 5.4");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn new() -> Result<Self> {
        Builder::default().build()
    }

    /// Starts to configure a state.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().sandbox().build()?;
    /// assert!(lua.load("io == nil").eval::<bool>()?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Sets the version of Lua. The default is what `PERILUNE_LUA` says, or else 5.4.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().lua_version(perilune::LuaVersion::Lua55).build()?;
    /// assert_eq!(lua.load("_VERSION").eval::<String>()?, "Lua 5.5");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn lua_version(self, version: LuaVersion) -> Self {
        Self { version: Some(version), ..self }
    }

    /// Opens only these libraries. The default is all.
    ///
    /// ```
    /// use perilune::{Library, Lua};
    ///
    /// let mut lua = Lua::builder().libraries([Library::Base, Library::Math]).build()?;
    /// assert!(lua.load("math and not string").eval::<bool>()?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn libraries(mut self, libraries: impl IntoIterator<Item = Library>) -> Self {
        self.libraries.only = Some(libraries.into_iter().collect());
        self
    }

    /// Keeps scripts from files, processes, the environment, C modules, workers, the debug library and
    /// binary chunks, whatever else is asked for. It sets no limits.
    ///
    /// They keep `coroutine`, `math`, `string` without `dump`, `table`, `utf8`, the clock and
    /// calendar of `os`, the basic functions without `dofile` and `loadfile`, and a `require` that
    /// finds only the host's modules.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().sandbox().build()?;
    /// assert!(lua.load("os.time and not (os.execute or io or debug)").eval::<bool>()?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn sandbox(mut self) -> Self {
        self.libraries.is_sandbox = true;
        self
    }

    /// Lets `require` and `package.loadlib` load C modules. They need [`export_c_api!`](crate::export_c_api).
    ///
    /// # Safety
    /// A script can then run any native code that it finds, with the rights of the process.
    ///
    /// ```
    /// // SAFETY: the scripts and their modules are the program's own.
    /// let lua = unsafe { perilune::Lua::builder().allow_c_modules() }.build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub unsafe fn allow_c_modules(mut self) -> Self {
        self.libraries.allows_c_modules = true;
        self
    }

    /// Ignores `LUA_PATH`, `LUA_CPATH` and their `_5_4` or `_5_5` forms, as `-E` does.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().ignore_environment().build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn ignore_environment(mut self) -> Self {
        self.libraries.ignores_environment = true;
        self
    }

    /// Has the state share this engine, in place of the one for the whole process.
    ///
    /// ```
    /// let engine = perilune::Engine::with_compiler_threads(1);
    /// let lua = perilune::Lua::builder().engine(&engine).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn engine(self, engine: &Engine) -> Self {
        Self { engine: Some(engine.clone()), ..self }
    }

    /// Sets when code is compiled. The default is what `PERILUNE_JIT` says, or else on.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().jit(perilune::JitMode::Sync).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn jit(self, mode: JitMode) -> Self {
        Self { jit: Some(mode), ..self }
    }

    /// Prints the bytecode, IR and machine code of what is compiled to standard error.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().jit_dump(true).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn jit_dump(self, jit_dump: bool) -> Self {
        Self { jit_dump, ..self }
    }

    /// Prints the IR of what is compiled to standard error, after each of some passes. `passes` is `all`, or
    /// names with commas between. With a name that is no pass's, [`build`](Self::build) fails and lists
    /// those that are. The passes and the form of the IR may change in any release.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().jit_dump_passes("build,dead").build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn jit_dump_passes(self, passes: &str) -> Self {
        Self { jit_dump_passes: Some(passes.into()), ..self }
    }

    /// Leaves out some of the compiler's passes over loops, to measure them or to find one at fault. They are
    /// named as for [`Builder::jit_dump_passes`], and may differ between releases.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().jit_skip_passes("vectorise,unroll").build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn jit_skip_passes(self, passes: &str) -> Self {
        Self { jit_skip_passes: Some(passes.into()), ..self }
    }

    /// Keeps the records for [`State::jit_report`](crate::State::jit_report).
    ///
    /// ```
    /// let lua = perilune::Lua::builder().jit_report(true).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn jit_report(self, jit_report: bool) -> Self {
        Self { jit_report, ..self }
    }

    /// Records the line that allocates each object, for [`State::heap_profile`](crate::State::heap_profile).
    /// Allocation becomes several times slower, and the record takes up to a quarter as much memory as the heap.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().track_allocations().build()?;
    /// lua.load("kept = ('x'):rep(1e6)").set_name("@app.lua").exec()?;
    /// assert_eq!(lua.heap_profile()?.by_line()[0].place, "app.lua:1");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn track_allocations(self) -> Self {
        Self { tracks_allocations: true, ..self }
    }

    /// Runs `prepare` on the new state and on each of its workers, once they have their libraries.
    #[doc(hidden)]
    pub fn prepare_with(self, prepare: fn(&mut crate::State) -> Result<()>) -> Self {
        Self { preparation: Some(prepare), ..self }
    }

    /// Fixes the seed of string hashes. The default is random, so that scripts cannot choose keys
    /// that collide, and is common to the states of an engine. The order of `pairs` does not depend on it.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().hash_seed(1969).build()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn hash_seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// As `PERILUNE_GC=stress,verify`, for this project's tests.
    #[doc(hidden)]
    pub fn gc_stress(self) -> Self {
        Self { gc_stress: true, ..self }
    }

    /// Stops a script that needs more than this many bytes for objects, stacks and code, compiled
    /// code included. What the host's own values hold outside the state counts only if they
    /// [declare it](crate::UserDataMembers::set_external_memory).
    ///
    /// The copies that one conversion makes for the host may take as much again, and no more.
    ///
    /// ```
    /// use perilune::{ErrorKind, Lua, Stop};
    ///
    /// let mut lua = Lua::builder().memory_limit(1 << 20).build()?;
    /// let error = lua.load("local t = {} while true do t = {t} end").exec().unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Memory));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Stops a call after this many steps. A step is a jump back or a call of a Lua function, in
    /// interpreted and compiled code alike; long loops in the libraries and in conversions count too.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().step_limit(1000).build()?;
    /// assert!(lua.load("for i = 1, 900 do end").exec().is_ok());
    /// assert!(lua.load("for i = 1, 1100 do end").exec().is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn step_limit(self, steps: u64) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// Stops a call after this much wall-clock time. A host function or a blocking read is not cut
    /// short; the stop comes when it returns. One thread of the [`Engine`] keeps the time for all its states.
    ///
    /// ```
    /// use perilune::{ErrorKind, Lua, Stop};
    ///
    /// let mut lua = Lua::builder().time_limit(std::time::Duration::from_millis(10)).build()?;
    /// let error = lua.load("while true do end").exec().unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Time));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn time_limit(self, time: Duration) -> Self {
        Self { time: Some(time), ..self }
    }

    /// Counts steps, as a state with a step limit does, so that [calls](crate::State::with_limits) can be
    /// measured and limited by them. Counting makes scripts slower.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().count_steps().build()?;
    /// let (_, usage) = lua.with_limits(Default::default(), |lua| lua.load("for i = 1, 50 do end").exec());
    /// assert_eq!(usage.steps, Some(50));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn count_steps(self) -> Self {
        Self { counts_steps: true, ..self }
    }

    /// Has each [task](crate::Task) give the executor its turn this often, unseen by the script and in
    /// compiled code too. A slice in steps makes the state [count them](Self::count_steps).
    ///
    /// ```
    /// use perilune::{Lua, TimeSlice};
    ///
    /// let mut lua = Lua::builder().time_slice(TimeSlice::Time(std::time::Duration::from_micros(200))).build()?;
    /// let spin = lua.load("while true do end").into_function()?;
    /// let call = std::pin::pin!(spin.call_async::<()>(&mut lua, ()));
    /// let timeout = futures_timer::Delay::new(std::time::Duration::from_millis(5));
    /// // The timeout gets its turn, on the one thread.
    /// futures_executor::block_on(futures_util::future::select(call, timeout));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[cfg(feature = "async")]
    pub fn time_slice(self, slice: crate::TimeSlice) -> Self {
        let counts_steps = self.counts_steps || matches!(slice, crate::TimeSlice::Steps(_));
        Self { slice: Some(slice), counts_steps, ..self }
    }

    /// Keeps the types of the host's functions and userdata, for [`State::definitions`](crate::State::definitions).
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().record_definitions().build()?;
    /// lua.set_global("width", 80)?;
    /// assert!(lua.definitions()?.contains("---@type integer\nwidth = nil"));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn record_definitions(self) -> Self {
        Self { records_definitions: true, ..self }
    }

    /// Makes the state. It fails as [`Lua::new`] does.
    ///
    /// ```
    /// let builder = perilune::Lua::builder().sandbox();
    /// let workers = [builder.build()?, builder.build()?];
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn build(&self) -> Result<Lua> {
        let mut options =
            Options::from_environment().map_err(|why| Error::with_text(ErrorKind::Configuration, why))?;
        let version = self.version.map_or_else(LuaVersion::from_environment, Ok)?;
        options.dialect = version.dialect();
        let mode = self.jit.map_or_else(JitMode::from_environment, Ok)?;
        options.tier = jit::tier(jit::Settings {
            mode,
            dump: self.jit_dump,
            dump_passes: self.jit_dump_passes.as_deref(),
            skipped_passes: self.jit_skip_passes.as_deref(),
            report: self.jit_report,
        })?;
        options.engine = self.engine.clone().map(|engine| engine.0);
        options.seed = self.seed;
        options.count_steps = self.counts_steps || self.steps.is_some();
        options.gc_stress |= self.gc_stress;
        options.gc_verify |= self.gc_stress;
        let mut lua = Lua::bare(options)?;
        if self.tracks_allocations {
            lua.vm.track_allocations();
        }
        self.libraries.open(&mut lua)?;
        if let Some(prepare) = self.preparation {
            prepare(&mut lua)?;
        }
        if self.libraries.has_workers() {
            let builder = self.for_workers().lua_version(version);
            lua.allow_workers(Arc::new(move || builder.build()));
        }
        if self.records_definitions {
            lua.start_recording()?;
        }
        #[cfg(feature = "async")]
        lua.set_time_slice(self.slice)?;
        lua.set_memory_limit(self.memory);
        lua.set_time_limit(self.time);
        lua.set_step_limit(self.steps)?;
        Ok(lua)
    }

    /// A worker gets its limits from the call that starts it.
    fn for_workers(&self) -> Self {
        Self {
            memory: None,
            steps: None,
            time: None,
            counts_steps: self.counts_steps || self.steps.is_some(),
            #[cfg(feature = "async")]
            slice: None,
            jit_report: false,
            tracks_allocations: false,
            records_definitions: false,
            ..self.clone()
        }
    }
}
