//! A state, and what every use of it passes through.
//!
//! | File | Holds |
//! |---|---|
//! | `owner` | [`Lua`], which makes a state and closes it |
//! | `values` | making handles, and reading through them |
//! | `boundary` | entering Lua and being called back, with panics |
//! | `raising` | errors on their way through Lua |
//! | `limits`, `budget`, `costs` | the limits, what one call may spend, and what conversions spend |
//! | `account` | the limits of one call, and what it has used |
//! | `app_data` | the host's own data |
//! | `tasks`, `fibers`, `slices` | what the state keeps for its tasks, their native stacks, and their time slices |
//!
//! These are one subject because each crossing involves them all. Three rare events call methods of
//! later modules: a host's error becomes a userdata (`wrapped_error`), dropped tasks are closed
//! (`task`), and workers are cancelled (`workers`).

mod account;
mod app_data;
mod boundary;
mod budget;
mod costs;
#[cfg(feature = "async")]
mod fibers;
mod limits;
mod owner;
mod raising;
#[cfg(feature = "async")]
mod slices;
#[cfg(feature = "async")]
pub(crate) mod tasks;
mod values;

#[cfg(feature = "async")]
pub(crate) use account::Account;
pub use account::{Limits, Usage};
pub(crate) use boundary::callback;
pub(crate) use budget::{Budget, until};
pub(crate) use costs::{BLOCK_OVERHEAD, Tally};
pub use limits::InterruptHandle;
pub use owner::Lua;
pub(crate) use raising::DESCRIBE;
#[cfg(feature = "async")]
pub use slices::TimeSlice;
pub(crate) use values::{utf8, utf8_error};

use crate::handle::Handles;
use crate::{Result, Table};
use boundary::HeldPanic;
use budget::Meter;
use costs::Costs;
use perilune_vm::{self as vm, Collection, Vm, gc::OutOfMemory};
use raising::Errors;
use rustc_hash::FxHashMap;
use std::any::{Any, TypeId};
use std::rc::Rc;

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
    pub types: Types,
    pub hook: Option<HookCallback>,
    /// Its place among workers, if it may have any. Only the module `workers` knows the type.
    pub workers: Option<Rc<dyn Any>>,
    /// Whether the types of the host's functions are kept, for a definitions file.
    pub records_definitions: bool,
    #[cfg(feature = "serde")]
    pub marks: Marks,
    #[cfg(feature = "async")]
    pub tasks: tasks::Tasks,
}

/// The metatables of userdata types. Once listed, each stays in one of the maps for the life of the state.
#[derive(Default)]
pub(crate) struct Types {
    /// Those that are filled, or are being filled.
    pub registered: FxHashMap<TypeId, Table>,
    /// Those whose filling failed. The next attempt fills the same table, because values that were
    /// made during the last one have it.
    pub failed: FxHashMap<TypeId, Table>,
    /// The tables of static members.
    pub classes: FxHashMap<TypeId, Table>,
    /// For the types that hold memory outside the state: how much a given userdata does.
    pub measures: FxHashMap<TypeId, Measure>,
}

/// It gives nothing for a value that is in use.
pub(crate) type Measure = Rc<dyn Fn(vm::Value) -> Option<usize>>;

/// The metatables by which serde tells what a table stands for. Each is made when first needed.
#[cfg(feature = "serde")]
pub(crate) type Marks = [Option<Table>; 3];

pub(crate) type HookCallback = Rc<dyn Fn(&mut State, vm::HookEvent) -> Result<()>>;

#[inline(always)]
fn as_state(vm: *mut Vm) -> *mut State {
    std::ptr::slice_from_raw_parts_mut(vm.cast::<()>(), 0) as *mut State
}

impl std::fmt::Debug for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("State").field("used_memory", &self.used_memory()).finish_non_exhaustive()
    }
}

impl State {
    /// The state around a VM that has called one of this crate's functions.
    #[inline(always)]
    pub(crate) fn of(vm: &mut Vm) -> &mut State {
        assert!(!vm.embedder.is_null(), "the VM does not belong to a `Lua`");
        // SAFETY: a `State` is laid out as a `Vm`, and only `Lua::bare` sets `embedder`, to a `Host`.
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

    #[inline(always)]
    fn handles_and_vm(&mut self) -> (&mut Handles, &mut Vm) {
        // SAFETY: as for `host`. The VM reaches the host only when it collects or runs code, and
        // `Handles` has it do neither.
        (unsafe { &mut (*self.vm.embedder.cast::<Host>()).handles }, &mut self.vm)
    }

    /// Keeps `value` alive while `body` runs.
    #[inline(always)]
    pub(crate) fn pinning<T>(&mut self, value: vm::Value, body: impl FnOnce(&mut State) -> T) -> T {
        self.vm.pinning(
            value,
            #[inline(always)]
            // SAFETY: the VM is this state's.
            |vm| body(unsafe { &mut *as_state(vm) }),
        )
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
            let _ = callback(vm, |lua| {
                if let Some(&mut BeforeExit(hook)) = lua.app_data() {
                    hook(lua);
                }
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

    /// The version of Lua that it runs.
    ///
    /// ```
    /// let lua = perilune::Lua::builder().lua_version("5.5".parse()?).build()?;
    /// assert_eq!(lua.lua_version(), perilune::LuaVersion::Lua55);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn lua_version(&self) -> crate::LuaVersion {
        crate::LuaVersion::of(self.vm.dialect)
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
        let signals = self.vm.signals.clone();
        let host = self.vm.embedder.cast::<Host>();
        self.vm.warn_function = Some(Box::new(move |piece, continues| {
            let call = std::panic::AssertUnwindSafe(|| handler(piece, continues));
            if let Err(payload) = std::panic::catch_unwind(call) {
                // SAFETY: the VM is calling, so the host lives and nothing borrows it.
                unsafe { (*host).panic.hold(&signals, payload) };
            }
        }));
    }

    /// What the JIT has compiled and where compiled code has given up, for people to read.
    /// It needs [`Builder::jit_report`](crate::Builder::jit_report).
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
