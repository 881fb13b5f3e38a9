//! A state and its owner.

use crate::boundary::HeldPanic;
use crate::budget::Meter;
use crate::convert::Costs;
use crate::handle::{Handles, release_roots};
use crate::raising::Errors;
use crate::{Builder, Error, IntoLua, Result, Table};
use perilune_vm::{self as vm, Collection, Vm, gc::OutOfMemory};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// Owns a Lua state, and dereferences to [`State`], which has the methods.
///
/// States share nothing, so each can run on its own thread. Dropping one runs its finalizers,
/// under its limits.
///
/// ```
/// let mut lua = perilune::Lua::new()?;
/// let worker = std::thread::spawn(move || lua.load("6 * 7").eval::<i64>());
/// assert_eq!(worker.join().unwrap()?, 42);
/// # Ok::<(), perilune::Error>(())
/// ```
pub struct Lua {
    /// From a box. Objects point to it too.
    vm: NonNull<Vm>,
}

// SAFETY: a state owns all that it points to, and every host value in it is `Send`, except those of
// a scope, during which the `Lua` is borrowed.
unsafe impl Send for Lua {}

/// A Lua state, as [`Lua`] lends it and callbacks receive it.
///
/// It has no size, so it cannot be moved or swapped from under the code that is running in it.
///
/// ```
/// use perilune::{Lua, Result, State};
///
/// fn answer(lua: &mut State) -> Result<i64> {
///     lua.load("6 * 7").eval()
/// }
/// let mut lua = Lua::new()?;
/// assert_eq!(answer(&mut lua)?, 42);
/// # Ok::<(), perilune::Error>(())
/// ```
#[repr(C)]
pub struct State {
    pub(crate) vm: Vm,
    _unsized: [()],
}

/// What the API keeps beside the VM.
#[derive(Default)]
pub(crate) struct Host {
    pub handles: Handles,
    pub meter: Meter,
    pub costs: Costs,
    pub errors: Errors,
    pub panic: HeldPanic,
    pub types: crate::userdata::Types,
    pub hook: Option<crate::hook::Callback>,
    #[cfg(feature = "async")]
    pub tasks: crate::task::Tasks,
}

impl Lua {
    /// A state with all standard libraries and no limits.
    ///
    /// It fails if memory runs out, or if `PERILUNE_JIT` or `PERILUNE_GC` has an unknown value.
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

    /// A state without libraries.
    pub(crate) fn bare(options: vm::Options) -> Result<Self> {
        let mut vm = Vm::new(options)?;
        vm.embedder = Box::into_raw(Box::<Host>::default()).cast();
        vm.before_collection = Some(release_roots);
        Ok(Self { vm: NonNull::from(Box::leak(vm)) })
    }

    /// Runs the finalizers and frees the state, as dropping it does, and tells whether a limit
    /// stopped them.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().step_limit(1000).build()?;
    /// lua.load("kept = setmetatable({}, {__gc = function() while true do end end})").exec()?;
    /// assert!(lua.close().is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn close(mut self) -> Result<()> {
        self.finalize()
    }

    /// As [`Lua::close`], but leaves the memory to a process that is about to exit.
    #[doc(hidden)]
    pub fn close_at_exit(self) -> Result<()> {
        std::mem::ManuallyDrop::new(self).finalize()
    }

    fn finalize(&mut self) -> Result<()> {
        #[cfg(feature = "async")]
        self.close_abandoned_tasks();
        self.run_unprotected(Vm::close)
    }
}

impl Drop for Lua {
    fn drop(&mut self) {
        #[cfg(feature = "async")]
        self.close_abandoned_tasks();
        // The panic hook has reported a panic in a finalizer, and a stop has no one to go to.
        let _ = self.running_code(|lua| lua.run_limited(Vm::close));
        self.host_mut().panic.discard();
        // The state must be closed even if no timer could be started, but then it runs no code.
        self.deref_mut().vm.signals.stop(vm::Stop::Interrupt);
        self.deref_mut().vm.close();
        // SAFETY: both came from boxes, and a VM that has closed does not use the host. The host
        // is freed even if the `Drop` of application data panics, so that handles learn of the end.
        unsafe {
            let _host = Box::from_raw(self.vm.as_ref().embedder.cast::<Host>());
            drop(Box::from_raw(self.vm.as_ptr()));
        }
    }
}

#[inline(always)]
fn as_state(vm: *mut Vm) -> *mut State {
    std::ptr::slice_from_raw_parts_mut(vm.cast::<()>(), 0) as *mut State
}

impl Deref for Lua {
    type Target = State;

    #[inline(always)]
    fn deref(&self) -> &State {
        // SAFETY: the VM is ours, and a `State` is laid out as one.
        unsafe { &*as_state(self.vm.as_ptr()) }
    }
}

impl DerefMut for Lua {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut State {
        // SAFETY: as for `deref`.
        unsafe { &mut *as_state(self.vm.as_ptr()) }
    }
}

impl std::fmt::Debug for Lua {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Lua").field(&&**self).finish()
    }
}

impl std::fmt::Debug for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("State").field("used_memory", &self.used_memory()).finish_non_exhaustive()
    }
}

/// Keeps the host's data apart from the extensions of other layers.
struct AppData<T>(Option<T>);

impl<T> Default for AppData<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl State {
    /// The state around a VM that [`Lua::bare`] made, as is any that calls this crate's functions.
    #[inline(always)]
    pub(crate) fn of(vm: &mut Vm) -> &mut State {
        // SAFETY: a `State` is laid out as a `Vm`.
        unsafe { &mut *as_state(vm) }
    }

    #[inline(always)]
    pub(crate) fn host(&self) -> &Host {
        // SAFETY: it lives as long as the VM, and is reached only through a borrow of the state.
        unsafe { &*self.vm.embedder.cast() }
    }

    #[inline(always)]
    pub(crate) fn host_mut(&mut self) -> &mut Host {
        // SAFETY: as for `host`.
        unsafe { &mut *self.vm.embedder.cast() }
    }

    /// The VM, for this project's own tools. It is not a stable interface.
    ///
    /// # Safety
    /// The caller keeps the VM's rooting rule, and leaves its stacks as they were.
    #[doc(hidden)]
    pub unsafe fn as_vm(&mut self) -> &mut Vm {
        &mut self.vm
    }

    /// Has `os.exit` call `hook` just before the process ends.
    #[doc(hidden)]
    pub fn set_before_exit(&mut self, hook: fn(&mut State)) {
        struct BeforeExit(fn(&mut State));
        self.set_app_data(BeforeExit(hook));
        perilune_stdlib::settings(&mut self.vm).before_exit = Some(|vm| {
            let _ = crate::boundary::callback(vm, |lua| {
                let hook = lua.app_data::<BeforeExit>().map(|hook| hook.0);
                hook.inspect(|hook| hook(lua));
                Ok(0)
            });
        });
    }

    /// A safe point, after which `make` allocates something.
    #[inline]
    pub(crate) fn allocate<T>(&mut self, make: impl FnMut(&mut Vm) -> Result<T, OutOfMemory>) -> Result<T> {
        self.collect_if_due()?;
        self.vm.retrying(make).map_err(|_| OutOfMemory.into())
    }

    /// A safe point. Finalizers are code, so they run under the limits.
    #[inline]
    pub(crate) fn collect_if_due(&mut self) -> Result<()> {
        if self.is_collection_due() { self.run_unprotected(Vm::collect_if_due) } else { Ok(()) }
    }

    #[inline(always)]
    pub(crate) fn is_collection_due(&self) -> bool {
        self.vm.signals.pending() & vm::Signals::COLLECT != 0
    }

    /// Runs `body`, which raises no error but may run finalizers, under the limits.
    #[cold]
    pub(crate) fn run_unprotected<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> Result<T> {
        let result = self.running_code(|lua| lua.run_limited(body));
        self.resume_panic();
        result
    }

    /// The table of global variables.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.load("width = 80").exec()?;
    /// let globals = lua.globals()?;
    /// assert_eq!(globals.get::<u32>(&mut lua, "width")?, 80);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn globals(&mut self) -> Result<Table> {
        self.convert(self.vm.globals())
    }

    /// The value of a global variable.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.global::<Option<i64>>("absent")?, None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn global<V: crate::FromLua>(&mut self, name: &str) -> Result<V> {
        self.globals()?.get(self, name)
    }

    /// Sets a global variable.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_global("primes", vec![2, 3, 5])?;
    /// assert_eq!(lua.load("#primes").eval::<usize>()?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_global(&mut self, name: &str, value: impl IntoLua) -> Result<()> {
        self.globals()?.set(self, name, value)
    }

    /// Makes `require(name)` give `module`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let module = lua.create_table_from([("version", 3)])?;
    /// lua.register_module("game", module)?;
    /// assert_eq!(lua.load("require('game').version").eval::<i64>()?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn register_module(&mut self, name: &str, module: impl IntoLua) -> Result<()> {
        self.one_call(|lua| lua.registry_table(perilune_stdlib::LOADED)?.raw_set(lua, name, module))
    }

    /// Makes the first `require(name)` call `loader`, and give its result.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let loader = lua.load("return {name = ...}").into_function()?;
    /// lua.preload_module("util", &loader)?;
    /// assert_eq!(lua.load("require('util').name").eval::<String>()?, "util");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn preload_module(&mut self, name: &str, loader: &crate::Function) -> Result<()> {
        self.one_call(|lua| lua.registry_table(perilune_stdlib::PRELOAD)?.raw_set(lua, name, loader))
    }

    fn registry(&mut self) -> Result<Table> {
        self.convert(self.vm.registry.into())
    }

    pub(crate) fn registry_table(&mut self, name: &str) -> Result<Table> {
        let registry = self.registry()?;
        if let Some(table) = registry.raw_get(self, name)? {
            return Ok(table);
        }
        let table = self.create_table()?;
        registry.raw_set(self, name, &table)?;
        Ok(table)
    }

    /// Stores the host's one value of type `T`, for callbacks to find, and returns the last one.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(Vec::<String>::new());
    /// let log = lua.create_function(|lua, line: String| {
    ///     lua.app_data::<Vec<String>>().unwrap().push(line);
    ///     Ok(())
    /// })?;
    /// log.call::<()>(&mut lua, "started")?;
    /// assert_eq!(lua.take_app_data::<Vec<String>>().unwrap(), ["started"]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_app_data<T: Send + 'static>(&mut self, data: T) -> Option<T> {
        self.vm.extension::<AppData<T>>().0.replace(data)
    }

    /// The value that [`State::set_app_data`] stored.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(7u8);
    /// assert_eq!(lua.app_data::<u8>(), Some(&mut 7));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn app_data<T: Send + 'static>(&mut self) -> Option<&mut T> {
        self.vm.extension::<AppData<T>>().0.as_mut()
    }

    /// Removes the value that [`State::set_app_data`] stored.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(7u8);
    /// assert_eq!(lua.take_app_data::<u8>(), Some(7));
    /// assert_eq!(lua.take_app_data::<u8>(), None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn take_app_data<T: Send + 'static>(&mut self) -> Option<T> {
        self.vm.extension::<AppData<T>>().0.take()
    }

    /// Frees everything that is dead, and runs the finalizers. It fails if a limit stops one.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.load("setmetatable({}, {__gc = function() freed = true end})").exec()?;
    /// lua.collect_garbage()?;
    /// assert!(lua.global::<bool>("freed")?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn collect_garbage(&mut self) -> Result<()> {
        #[cfg(feature = "async")]
        self.close_abandoned_tasks();
        self.run_unprotected(|vm| vm.collect(Collection::Full))
    }

    /// The bytes in Lua objects, as `collectgarbage("count")` has them.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let _text = lua.create_string(vec![b'x'; 1 << 20])?;
    /// assert!(lua.used_memory() > 1 << 20);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn used_memory(&self) -> usize {
        self.vm.heap.total()
    }

    /// Emits a warning, as Lua's `warn` does. `"@on"` turns on those that go to standard error.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.warn("@on");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn warn(&mut self, message: impl AsRef<[u8]>) {
        self.vm.warn(message.as_ref(), false);
        self.resume_panic();
    }

    /// Sends warnings to `handler`, in pieces. Its second argument says that another piece follows.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let (sender, warnings) = std::sync::mpsc::channel();
    /// lua.set_warning_handler(move |piece, _| sender.send(piece.to_vec()).unwrap());
    /// lua.load("warn('low fuel')").exec()?;
    /// assert_eq!(warnings.recv().unwrap(), b"low fuel");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_warning_handler(&mut self, mut handler: impl FnMut(&[u8], bool) + Send + 'static) {
        let (signals, host) = (self.vm.signals.clone(), self.vm.embedder.cast::<Host>());
        self.vm.warn_function = Some(Box::new(move |piece, continues| {
            let call = std::panic::AssertUnwindSafe(|| handler(piece, continues));
            if let Err(payload) = std::panic::catch_unwind(call) {
                // SAFETY: the VM is calling, so the host lives and nothing borrows it.
                unsafe { (*host).panic.hold(&signals, payload) };
            }
        }));
    }

    /// What the JIT has compiled and where compiled code has given up, for people to read.
    /// It needs [`Builder::jit_report`].
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().jit_report(true).build()?;
    /// lua.load("for i = 1, 1e5 do end").exec()?;
    /// eprint!("{}", lua.jit_report());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn jit_report(&mut self) -> String {
        crate::jit::report(&mut self.vm)
    }
}

impl From<OutOfMemory> for Error {
    #[cold]
    fn from(_: OutOfMemory) -> Self {
        Error::out_of_memory()
    }
}
