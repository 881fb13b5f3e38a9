//! Making a state, and closing it.

use super::{Host, State, as_state};
use crate::Result;
use perilune_vm::{self as vm, Vm};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// Owns a Lua state, and dereferences to [`State`], which has the methods.
///
/// States share no values, so each can run on its own thread. Dropping one runs its finalizers,
/// under its limits, and then cancels its [workers](crate::Library::Workers) and waits for them.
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
// a scope, during which the `Lua` is borrowed. Its suspended fibers hold only frames of this project's.
unsafe impl Send for Lua {}

impl Lua {
    /// A state without libraries.
    pub(crate) fn bare(options: vm::Options) -> Result<Self> {
        let mut vm = perilune_stdlib::new_state(options)?;
        vm.embedder = Box::into_raw(Box::<Host>::default()).cast();
        vm.before_collection = Some(before_collection);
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
        let mut lua = std::mem::ManuallyDrop::new(self);
        let result = lua.finalize();
        lua.end_workers(true);
        result
    }

    fn finalize(&mut self) -> Result<()> {
        #[cfg(feature = "async")]
        self.end_tasks();
        self.run_unprotected(Vm::close)
    }

    #[cfg(feature = "async")]
    fn end_tasks(&mut self) {
        self.close_abandoned_tasks();
        self.discard_fibers();
    }
}

impl Drop for Lua {
    fn drop(&mut self) {
        #[cfg(feature = "async")]
        self.end_tasks();
        // The panic hook has reported a panic in a finalizer, and a stop has no one to go to.
        let _ = self.running_code(|lua| lua.run_limited(Vm::close));
        self.end_workers(false);
        self.host_mut().panic.discard();
        // The state must be closed even if no timer could be started, but then it runs no code.
        self.deref_mut().vm.signals.stop(vm::Stop::Interrupt);
        #[cfg(feature = "async")]
        self.discard_fibers();
        self.deref_mut().vm.close();
        // SAFETY: both came from boxes, and a VM that has closed does not use the host. The host
        // is freed even if the `Drop` of application data panics, so that handles learn of the end.
        unsafe {
            let _host = Box::from_raw(self.vm.as_ref().embedder.cast::<Host>());
            drop(Box::from_raw(self.vm.as_ptr()));
        }
    }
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

fn before_collection(vm: &mut Vm) {
    State::of(vm).note_peak_memory();
    let (handles, vm) = State::of(vm).handles_and_vm();
    handles.release_dropped(vm);
}
